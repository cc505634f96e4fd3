"""The times of rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Any, Self

import numpy as np

# NumPy's NaT.
NO_TIME = np.iinfo(np.int64).min
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=UTC)
# A day inside the years that `datetime` can hold, so that any zone can be applied.
_EARLIEST, _LATEST = (
    (day - _EPOCH) // _MICROSECOND for day in (datetime(1, 1, 2), datetime(9999, 12, 30))
)


@dataclass(frozen=True, eq=False)
class Times:
    """Microseconds since 1970, or `NO_TIME`: in UTC if there is a `zone`, or else as on the wall.

    `name` is the column's, or None for an index. An item is a `datetime` or None, and
    `np.asarray` gives `datetime64`.
    """

    micros: np.ndarray
    zone: tzinfo | None = None
    name: str | int | None = None

    @classmethod
    def of(cls, cells: Any, name: str | int | None = None) -> Self:
        """From an array of `datetime64`, or from any moments and gaps."""
        if isinstance(cells, np.ndarray) and cells.dtype.kind == "M":
            return cls(cells.astype("datetime64[us]").view(np.int64), None, name)
        zone = next((cell.tzinfo for cell in cells if getattr(cell, "tzinfo", None)), None)
        return cls(np.array([as_micros(cell) for cell in cells], np.int64), zone, name)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return replace(parts[-1], micros=np.concatenate([part.micros for part in parts]))

    @property
    def runs_backward(self) -> bool:
        """Whether the newest row comes first."""
        steps = np.diff(self.micros[self.micros != NO_TIME])
        return int(np.sum(steps < 0)) > 9 * max(int(np.sum(steps > 0)), 1)

    def __len__(self) -> int:
        return len(self.micros)

    def __getitem__(self, rows: Any) -> Any:
        if isinstance(rows, int | np.integer):
            return as_moment(self.micros[rows], self.zone)
        return replace(self, micros=self.micros[rows])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.micros.view("datetime64[us]"), dtype, copy=copy)


def filled_times(micros: np.ndarray) -> np.ndarray:
    """A row with no time goes with the one before it, or else with the first that has one."""
    known = np.flatnonzero(micros != NO_TIME)
    before = np.searchsorted(known, np.arange(len(micros)), "right") - 1
    return micros[known[np.maximum(before, 0)]] if len(known) else micros


def is_moment(cell: Any) -> bool:
    return isinstance(cell, date | np.datetime64)


def is_gap(cell: Any) -> bool:
    return cell is None or type(cell).__name__ in ("NAType", "MaskedConstant") or cell != cell


def holds_moments(cells: Iterable[Any]) -> bool:
    """Whether there is a moment, and nothing else but gaps."""
    has_any = False
    for cell in cells:
        if is_moment(cell):
            has_any = True
        elif np.ndim(cell) or not is_gap(cell):
            return False
    return has_any


def as_micros(cell: Any) -> int:
    if isinstance(cell, np.datetime64):
        return int(cell.astype("datetime64[us]").view(np.int64))
    if is_gap(cell):
        return NO_TIME
    if not isinstance(cell, datetime):
        cell = datetime(cell.year, cell.month, cell.day)
    # The plain subtraction is many times quicker than that of a pandas Timestamp.
    return datetime.__sub__(cell, _EPOCH if cell.tzinfo is None else _UTC_EPOCH) // _MICROSECOND


def as_moment(micros: int, zone: tzinfo | None) -> datetime | None:
    if not _EARLIEST <= micros <= _LATEST:
        return None
    moment = _EPOCH + int(micros) * _MICROSECOND
    return moment if zone is None else moment.replace(tzinfo=UTC).astimezone(zone)
