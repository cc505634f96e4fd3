"""The rows in which the machine is running."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from hdout._errors import warn
from hdout._history.tables import has_label, label_column
from hdout._inputs import is_on, running_state
from hdout._names import Label
from hdout._table import Legend
from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text, to_floats

# The role of the column that says so.
RUNNING = "running"


def is_running(table: FileTable, column: Label | None, was_on: bool = True) -> np.ndarray:
    """A mask. A gap keeps the state of the row before it."""
    if column is None:
        return np.ones(len(table), bool)
    cells = label_column(table, column, "running")
    states, words = to_floats(cells, table.decimal)
    states = states.copy()
    states[words] = list(map(running_state, as_text(cells).take(words).to_pylist()))
    return is_on(states, was_on)


def running_column(legend: Legend) -> Label | None:
    """The one that a reference was chosen by."""
    return next((name for name, role in legend.roles.items() if role == RUNNING), None)


def blanked_while_off(tables: Iterable[FileTable], column: Label | None) -> Iterator[FileTable]:
    """Consecutive tables, with only gaps in the rows in which the machine is off."""
    was_on = True
    for table in tables:
        if column is not None and not has_label(table, column):
            warn(f"There is no column {column!r} to say when the machine is off. All rows count.")
            column = None
        runs = is_running(table, column, was_on)
        was_on = bool(runs[-1]) if len(runs) else was_on
        values = table.values if runs.all() else np.where(runs[:, None], table.values, np.nan)
        yield replace(table, values=values)
