"""The rows in which the machine is running."""

import numpy as np

from hdout._errors import warn
from hdout._history.tables import has_column, has_label, label_column
from hdout._inputs import is_on, running_state
from hdout._names import Label, find_names
from hdout._table import Table
from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text, to_floats


def is_running(table: Table, column: Label | None, was_on: bool = True) -> np.ndarray:
    """A mask. A gap keeps the state of the row before it."""
    if column is None:
        return np.ones(len(table.values), bool)
    place = find_names([column], table.names)[0]
    if not isinstance(table, FileTable) or (place is not None and not has_label(table, column)):
        return is_on(table.values[:, place], was_on)
    cells = label_column(table, column, "running")
    states, words = to_floats(cells, table.decimal)
    states = states.copy()
    states[words] = list(map(running_state, as_text(cells).take(words).to_pylist()))
    return is_on(states, was_on)


class RunningState:
    """Follows the column through the consecutive tables of a stream. With None, all rows run."""

    def __init__(self, column: Label | None) -> None:
        self._column = column
        self._was_on = True
        self._has_warned = False

    def of(self, table: FileTable) -> np.ndarray:
        """A mask of its rows."""
        if self._column is not None and not has_column(table, self._column):
            if not self._has_warned:
                warn(f"There is no column {self._column!r} to say when the machine is off.")
            self._has_warned = True
            return np.full(len(table), self._was_on)
        runs = is_running(table, self._column, self._was_on)
        self._was_on = bool(runs[-1]) if len(runs) else self._was_on
        return runs
