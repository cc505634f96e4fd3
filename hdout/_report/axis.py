"""Where each row stands on the page's horizontal axis: at its time, or else at its number."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._errors import counted
from hdout._report.wording import duration
from hdout._time import NO_TIME, Times, as_moment

_QUARTER_HOUR = 900_000_000
# In usual steps. A line is broken there, and that time is not counted as in or out of alarm.
_HOLE = 5
# On an axis of time, a stray date would squeeze rows that cover less of it into a few pixels.
_LEAST_COVER = 0.02


@dataclass(frozen=True)
class Axis:
    """`places` never fall: microseconds on the wall clock if `is_time`, or row numbers from 1.

    `wall` is each row's own time or `NO_TIME`, and `elapsed` is the same in UTC. `period` is their
    usual step, or 0. They are written to the `unit`, and `zone` names theirs.
    """

    places: np.ndarray
    is_time: bool
    period: float
    wall: np.ndarray
    elapsed: np.ndarray
    unit: Any
    zone: str

    @classmethod
    def of(cls, n: int, times: Times | None) -> Self:
        micros = times.micros if times else np.full(n, NO_TIME)
        wall, known = _on_the_wall(times) if times else micros, micros != NO_TIME
        unit = next(
            (u for u, size in (("m", 60_000_000), ("s", 10**6)) if not (wall[known] % size).any()),
            "ms",
        )
        zone = f" ({times.zone})" if times and times.zone else ""
        steps = np.diff(micros[known])
        period = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
        if period:
            places = np.maximum.accumulate(np.where(known, wall, wall[known][0]))
            in_order = np.mean(places == wall) >= 0.9
            if in_order and period * n >= _LEAST_COVER * (places[-1] - places[0]):
                return cls(places, True, period, wall, micros, unit, zone)
        return cls(np.arange(1, n + 1), False, period, wall, micros, unit, zone)

    def __len__(self) -> int:
        return len(self.places)

    @property
    def step(self) -> float:
        """The usual one between `places`."""
        return self.period if self.is_time else 1.0

    @property
    def hole(self) -> float:
        return _HOLE * self.step

    @property
    def weights(self) -> np.ndarray:
        """How long each row stands for."""
        steps = np.diff(self.places, append=self.places[-1] + self.step)
        return np.where(steps > self.hole, self.step, steps)

    def plotted(self, places: Any) -> list[Any]:
        """Times go as text, which Plotly does not move to the reader's time zone."""
        if not self.is_time:
            return np.round(places, 2).tolist()
        return _as_text(np.asarray(places).astype(np.int64), "ms" if self.step < 6e7 else "s")

    def label(self, row: int) -> str:
        if self.wall[row] == NO_TIME:
            return f"row {row + 1:,}"
        return _as_text(self.wall[[row]], self.unit)[0]

    def length(self, first: int, last: int) -> str:
        """Of the rows from `first` to `last`."""
        start, end = self.elapsed[[first, last]].tolist()
        is_regular = (last - first + 1) * self.period / 2 <= end - start + self.period
        is_regular &= end - start <= 2 * (last - first) * self.period
        if self.period and NO_TIME < start <= end and (self.is_time or is_regular):
            return duration((end - start + self.period) / 1e6)
        return counted(last - first + 1, "row")

    def cells(self, most: int, rows: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """Even cells of whole steps over these rows: their edges, and the cell of each row."""
        places = self.places[rows]
        first, span = places[0] - self.step / 2, places[-1] - places[0] + self.step
        width = self.step * np.ceil(span / self.step / most)
        cell = ((places - first) // width).astype(np.int64)
        return first + width * np.arange(cell[-1] + 2), cell


def extremes(cell: np.ndarray, *series: np.ndarray) -> np.ndarray:
    """The rows that a line needs to lose no peak: in each cell, each series' lowest and highest.

    A cell that has only gaps gives its first row, which breaks the line.
    """
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    sizes, kept = np.diff(starts, append=len(cell)), [np.array([0, len(cell) - 1])]
    for values in series:
        for best in (np.fmin, np.fmax):
            top = np.repeat(best.reduceat(values, starts), sizes)
            hits = np.flatnonzero((values == top) | np.isnan(top))
            kept.append(hits[np.searchsorted(hits, starts)])
    return np.unique(np.concatenate(kept))


def _as_text(micros: np.ndarray, unit: Any) -> list[str]:
    texts = np.datetime_as_string(micros.astype("datetime64[us]"), unit)
    return [text.replace("T", " ") for text in texts.tolist()]


def _on_the_wall(times: Times) -> np.ndarray:
    known = times.micros != NO_TIME
    if times.zone is None or not known.any():
        return times.micros
    # Clocks change on a quarter of an hour.
    quarters, which = np.unique(times.micros[known] // _QUARTER_HOUR, return_inverse=True)
    moments: Any = (as_moment(q * _QUARTER_HOUR, times.zone) for q in quarters.tolist())
    offsets = np.array([round(1e6 * moment.utcoffset().total_seconds()) for moment in moments])
    wall = times.micros.copy()
    wall[known] += offsets[which]
    return wall
