"""Reads a stream's rows into the monitor's columns."""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._errors import InputError, listing
from hdout._input import is_series, read_batch, read_reference
from hdout._inputs import TextReaders
from hdout._limits import MAX_COLUMNS
from hdout._missing import Codes
from hdout._names import Label, as_label, find_names
from hdout._records import as_record
from hdout._table import Legend, Table
from hdout._time import Times, is_moment

_ABSENT = object()
_MOST_LAYOUTS = 64


class _Layout(NamedTuple):
    """A row's own key for each sensor, and its other keys."""

    keys: list[Any]
    pick: Any
    others: list[Any]


@dataclass(frozen=True)
class Columns:
    """`names` is None for rows given by position. A `width` of 0 is not known yet.

    They are final once a monitor has learned them.
    """

    names: tuple[Label, ...] | None = None
    width: int = 0
    is_final: bool = False
    legend: Legend = field(default_factory=Legend)

    @classmethod
    def of(cls, table: Table, *, is_final: bool = False) -> Self:
        return cls(table.columns, table.values.shape[1], is_final, table.legend)

    @cached_property
    def labels(self) -> tuple[Label, ...]:
        return self.names or tuple(range(self.width))

    def read_row(self, row: Any, readers: TextReaders) -> tuple[np.ndarray, Times | None]:
        """A new vector, and its time. An absent key is a gap, and an unknown one is ignored."""
        if type(row) is dict and self.width > 1:
            try:
                return self._read_plain(row)
            except (KeyError, struct.error):
                pass
        row = as_record(row, self.names) if self.names else row
        is_by_name = isinstance(row, Mapping) or (self.names is not None and is_series(row))
        table = self.read_rows([dict(row.items())] if is_by_name else row, readers)
        if len(table.values) != 1:
            raise InputError(
                f"Expected one row, not {len(table.values)}. Use update_many for a batch."
            )
        is_indexed = is_series(row) and is_moment(row.name)
        time = Times.of([row.name]) if is_indexed else table.time
        return self.legend.as_gaps(table.values[0].copy()), time

    def read_rows(self, batch: Any, readers: TextReaders | None = None) -> Table:
        """As they came, with any codes still in them."""
        if is_records(batch):
            batch = [self._in_order(as_record(row, self.names)) for row in batch]
        return read_batch(batch, self.names, self.width, self.legend, readers)

    def widened_by_row(self, row: Any, readers: TextReaders) -> Self:
        """While the monitor warms up, a new key is a new column."""
        if self.names or not self.width:
            row = as_record(row, None)
        if isinstance(row, Mapping) or is_series(row):
            return self.widened(as_label(key) for key, cell in row.items() if not is_moment(cell))
        if self.width:
            return self
        return self.of(read_reference(row if np.ndim(row) == 2 else [row], readers))

    def widened(self, keys: Iterable[Label]) -> Self:
        if self.width and self.names is None:
            return self
        keys = list(dict.fromkeys(keys))
        known = set(find_names(self.labels, keys))
        names = (*self.labels, *(key for j, key in enumerate(keys) if j not in known))
        if len(names) > MAX_COLUMNS:
            raise InputError(f"The stream has more than {MAX_COLUMNS:,} columns.")
        if len(names) == self.width:
            return self
        codes = self.legend.codes
        legend = replace(self.legend, codes=codes | Codes.none(len(names)) if codes else None)
        return type(self)(names, len(names), legend=legend)

    def _read_plain(self, row: dict[Any, Any]) -> tuple[np.ndarray, Times | None]:
        pick = self._pick
        time = None
        if len(row) != self.width or self.labels[0] not in row:
            _, pick, others = self._layout(row)
            for key in others:
                if is_moment(row[key]):
                    time = Times.of([row[key]], key)
                    break
        # Unlike NumPy, this refuses text, which then gets its message on the slow path.
        values = np.frombuffer(bytearray(self._pack(*pick(row))))
        return self.legend.as_gaps(values), time

    @cached_property
    def _pick(self) -> Any:
        return itemgetter(*self.labels)

    @cached_property
    def _pack(self) -> Any:
        return struct.Struct(f"{self.width}d").pack

    @cached_property
    def _layouts(self) -> dict[tuple[Any, ...], _Layout]:
        return {}

    def _layout(self, row: Mapping[Any, Any]) -> _Layout:
        keys = tuple(row)
        if (layout := self._layouts.get(keys)) is not None:
            return layout
        places = find_names(self.labels, [as_label(key) for key in keys])
        if keys and all(place is None for place in places):
            raise InputError(
                f"The row has none of the monitor's columns: it has {listing(keys)}, "
                f"and they are {listing(self.labels)}."
            )
        if len(self._layouts) >= _MOST_LAYOUTS:
            self._layouts.clear()
        own = [_ABSENT if j is None else keys[j] for j in places]
        taken = set(places)
        others = [key for j, key in enumerate(keys) if j not in taken]
        return self._layouts.setdefault(keys, _Layout(own, itemgetter(*own), others))

    def _in_order(self, row: Mapping[Any, Any]) -> dict[Any, Any]:
        keys, _, others = self._layout(row)
        times = {key: row[key] for key in others if is_moment(row[key])}
        cells = (None if key is _ABSENT else row[key] for key in keys)
        return dict(zip(self.labels, cells, strict=True)) | times


def is_records(batch: Any) -> bool:
    return isinstance(batch, list | tuple) and all(isinstance(row, Mapping) for row in batch)
