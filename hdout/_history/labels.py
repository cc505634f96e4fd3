"""Which rows are labelled as faulty: by a column, by a cell for each row, or by periods."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, listing
from hdout._history.periods import Period, as_items, covered, is_period, periods_of
from hdout._history.tables import has_label, label_column
from hdout._names import Label, as_label
from hdout._tables.chunk import as_array
from hdout._tables.dates import is_moment_text
from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text, to_floats
from hdout._time import is_moment

_HEALTHY = {"normal", "healthy", "ok", "okay", "good", "no", "n", "off", "nominal", "benign"}
_HEALTHY |= {"inlier", "clean", "pass", "no fault", "f"}


@dataclass(frozen=True)
class Labels:
    """Only one of the fields is set."""

    column: Label | None = None
    cells: pa.Array | None = None
    periods: tuple[Period, ...] = ()

    @classmethod
    def of(cls, given: Any) -> Self:
        if isinstance(given, str | int | np.integer) and not is_period(given):
            return cls(column=as_label(given))
        if isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "biuf":
            return cls(cells=pa.array(np.asarray(given, float)))
        items = as_items(given.to_pylist() if hasattr(given, "to_pylist") else given)
        if all(map(is_period, items)) or (len(items) == 2 and all(map(_is_time, items))):
            return cls(periods=periods_of(items, "labels"))
        if all(np.shape(item) == (1,) for item in items):
            items = [item[0] for item in items]
        if any(np.ndim(item) for item in items):
            raise InputError(
                "labels must be a column's name, one label for each row, or a list of periods."
            )
        return cls(cells=as_array([i.item() if isinstance(i, np.generic) else i for i in items]))

    def faulty(self, rows: FileTable, reference: FileTable | None = None) -> list[np.ndarray]:
        """A mask of `rows`, and one of the `reference` if that is a table of its own."""
        others = [] if reference is None else [reference]
        if self.column is not None:
            return [
                _is_fault(label_column(table, self.column, "labels"), table.decimal)
                if table is rows or has_label(table, self.column)
                else np.zeros(len(table), bool)
                for table in (rows, *others)
            ]
        if self.cells is None:
            timed = [table for table in others if table.time]
            masks = covered(self.periods, rows, *timed)
            return masks + [np.zeros(len(table), bool) for table in others if not table.time]
        if len(self.cells) != len(rows):
            raise InputError(
                f"There are {len(self.cells):,} labels for {len(rows):,} rows. Give one for each "
                "row, the name of a column, or a list of periods."
            )
        return [_is_fault(self.cells, "."), *(np.zeros(len(table), bool) for table in others)]


def _is_time(item: Any) -> bool:
    return is_moment(item) or (isinstance(item, str) and is_moment_text(item))


def _is_fault(cells: pa.Array, decimal: str) -> np.ndarray:
    """Anything but 0, false, a gap, or a word such as "normal"."""
    values, words = to_floats(cells, decimal)
    is_fault = np.nan_to_num(values) != 0
    if len(words):
        coded = as_text(cells).take(words).dictionary_encode()
        kinds = coded.dictionary.to_pylist()
        is_bad = np.array([kind.strip().casefold() not in _HEALTHY for kind in kinds])
        is_fault[words] = is_bad[coded.indices.to_numpy()]
    kinds = as_text(cells).unique().to_pylist() if is_fault.all() else []
    if len(kinds) > 1:
        raise InputError(
            f"The labels are {listing(kinds)}, and none of those marks a healthy row. Use 0, "
            "false, 'normal' or an empty cell for a healthy row, and anything else for a fault."
        )
    return is_fault
