"""Reads a stream's rows into the monitor's columns."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, Self

import numpy as np

from hdout._errors import InputError, listing
from hdout._input import Label, Table, as_label, is_series, read_batch, read_reference
from hdout._limits import MAX_COLUMNS


@dataclass(frozen=True)
class Columns:
    """`names` is None for rows given by position. A `width` of 0 is not known yet.

    They are final once a monitor has learned them.
    """

    names: tuple[Label, ...] | None = None
    width: int = 0
    is_final: bool = False

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls(table.columns, table.values.shape[1])

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        return self.names or tuple(range(self.width))

    def read_row(self, row: Any) -> np.ndarray:
        """A new vector. A key that is absent is a gap, and one that is unknown is ignored."""
        if type(row) is dict and self.width > 1:
            try:
                # Unlike NumPy, this refuses text, which then gets its message below.
                return np.frombuffer(bytearray(self._pack(*self._pick(row))))
            except (KeyError, struct.error):
                pass
        is_by_name = isinstance(row, Mapping) or (self.names is not None and is_series(row))
        rows = self.read_rows([dict(row.items())] if is_by_name else row)
        if len(rows) != 1:
            raise InputError(f"Expected one row, not {len(rows)}. Use update_many for a batch.")
        return rows[0].copy()

    def read_rows(self, batch: Any) -> np.ndarray:
        if is_records(batch):
            batch = [self._in_order(row) for row in batch]
        return read_batch(batch, self.names, self.width)

    def widened_by_row(self, row: Any) -> Self:
        """While the monitor warms up, a new key is a new column."""
        if not _is_named(row):
            return (
                self if self.width else self.of(read_reference(row if np.ndim(row) == 2 else [row]))
            )
        if self.width and self.names is None:
            return self
        names = tuple(dict.fromkeys([*self.labels, *(as_label(key) for key, _ in row.items())]))
        if len(names) > MAX_COLUMNS:
            raise InputError(f"The stream has more than {MAX_COLUMNS:,} columns.")
        return self if len(names) == self.width else type(self)(names, len(names))

    @cached_property
    def _pick(self) -> Any:
        return itemgetter(*self.labels)

    @cached_property
    def _pack(self) -> Any:
        return struct.Struct(f"{self.width}d").pack

    def _in_order(self, row: Mapping[Any, Any]) -> dict[Label, Any]:
        by_label = {as_label(key): value for key, value in row.items()}
        if by_label and by_label.keys().isdisjoint(self.labels):
            raise InputError(
                f"The row has none of the monitor's columns: it has {listing(list(by_label))}, "
                f"and they are {listing(self.labels)}."
            )
        return {label: by_label.get(label) for label in self.labels}


def is_records(batch: Any) -> bool:
    return isinstance(batch, list | tuple) and all(isinstance(row, Mapping) for row in batch)


def _is_named(row: Any) -> bool:
    return isinstance(row, Mapping) or is_series(row)
