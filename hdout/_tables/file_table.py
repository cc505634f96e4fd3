"""What `read_table` gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa

from hdout._errors import counted
from hdout._names import Label, find_names
from hdout._table import Legend, Table
from hdout._tables.numbers import as_text, to_floats
from hdout._tables.roles import IGNORED, SENSOR


@dataclass(frozen=True, eq=False, repr=False)
class FileTable(Table):
    """A file's rows, which `fit`, `screen`, a `Model` and a `Monitor` take as they are.

    `values` holds the sensors, with NaN for gaps, and `columns` their names, or None if the file
    has no header. `time` is the rows' times or None. `labels` holds every other column as the file
    had it, as Arrow arrays. A slice or a mask gives some of the rows.
    """

    labels: dict[str, pa.Array] = field(default_factory=dict)
    decimal: str = "."
    _is_for_model: bool = False

    @property
    def roles(self) -> dict[Label, str]:
        """What each column was taken for, in the file's order."""
        return dict(self.legend.roles)

    @property
    def units(self) -> dict[Label, str]:
        return dict(self.legend.units)

    @property
    def missing(self) -> dict[Label, tuple[float, ...]]:
        """By column, the numbers that were read as gaps."""
        return self.legend.missing(self.names)

    def to_frame(self) -> Any:
        """The sensors as a pandas frame, with the time as its index."""
        return self.origin.frame(dict(zip(self.names, self.values.T, strict=True)))

    def _with_labels_read(self, readers: Mapping[Label, Callable[[str], float]]) -> Table:
        places = find_names(list(readers), [*self.names, *self.labels])
        width = self.values.shape[1]
        found = [
            (list(self.labels)[j - width], read)
            for j, read in zip(places, readers.values(), strict=True)
            if j is not None and j >= width
        ]
        if not found or self.columns is None:
            return self
        values = np.pad(self.values, ((0, 0), (0, len(found))))
        for j, (name, read) in enumerate(found, width):
            values[:, j], words = to_floats(self.labels[name], self.decimal)
            values[words, j] = list(map(read, as_text(self.labels[name]).take(words).to_pylist()))
        names = [name for name, _ in found]
        return replace(
            self,
            values=values,
            columns=(*self.columns, *names),
            legend=self.legend.widened(values.shape[1]),
            labels={name: cells for name, cells in self.labels.items() if name not in names},
        )

    def in_columns(self, wanted: tuple[Label, ...] | None) -> Table:
        """A model's sensor may have passed for a label here, as when it is empty for a day."""
        if wanted is None or self.columns is None or wanted == self.columns:
            return self
        absent = [
            n for n, j in zip(wanted, find_names(wanted, self.columns), strict=True) if j is None
        ]
        labels = list(self.labels)
        names = [labels[j] for j in find_names(absent, labels) if j is not None]
        extra = [
            np.full(len(self), np.nan)
            if self.legend.roles.get(name) == IGNORED
            else to_floats(self.labels[name], self.decimal)[0]
            for name in names
        ]
        values = np.column_stack([self.values, *extra])
        return Table(values, (*self.columns, *names), self.time).in_columns(wanted)

    def _warn_of_other_units(self, known: Legend) -> None:
        """Unless it was read for that model, and the reader has said so."""
        if not self._is_for_model:
            super()._warn_of_other_units(known)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> Self:
        rows = np.atleast_1d(np.arange(len(self))[rows])
        labels = {name: column.take(rows) for name, column in self.labels.items()}
        time = None if self.time is None else self.time[rows]
        return replace(self, values=self.values[rows], time=time, labels=labels)

    def __repr__(self) -> str:
        sizes = (len(self), "row"), (self.values.shape[1], SENSOR), (len(self.labels), "label")
        return f"<hdout.FileTable: {', '.join(counted(*size) for size in sizes)}>"
