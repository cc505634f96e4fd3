"""Tells a hole in time from the usual step between rows."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hdout._errors import warn
from hdout._monitor.spans import leading_run
from hdout._storage.archive import Tree
from hdout._time import NO_TIME

# A row is late past this multiple of the 90% quantile of the steps.
_LATE = 1.5
# A hole is this many times as long again. Across a skipped row or two, the lags still hold.
_HOLE = 2.5
# So many late rows in a run are a slower pace.
_SLOWER = 20


class Intervals(NamedTuple):
    """For each row, whether it follows a hole, and the time since the last row in usual steps.

    That is NaN if rows were skipped or came out of order, and 1 if it is not known.
    """

    holes: np.ndarray
    lengths: np.ndarray

    @classmethod
    def even(cls, n: int) -> Self:
        return cls(np.zeros(n, bool), np.ones(n))

    def mark_restarts(self, rows: int | slice | np.ndarray) -> None:
        """These rows follow a stop of the machine, which is a hole of unknown length."""
        self.holes[rows] = True
        self.lengths[rows] = np.nan

    def of_rows(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.holes[rows], self.lengths[rows])


_USUAL = Intervals.even(1)


@dataclass
class Clock:
    """In microseconds. A repeated or backward time is no hole: the rows still follow each other.

    `was_off` is whether the last row came while the machine was off.
    """

    step: float | None = None
    longest_step: float = np.inf
    last: int = NO_TIME
    late_in_a_run: int = 0
    last_step: float = 0.0
    was_off: bool = False

    @classmethod
    def learned(cls, micros: np.ndarray) -> Self:
        steps = np.diff(micros[micros != NO_TIME].astype(float))
        if not (steps > 0).any():
            return cls()
        longest = _LATE * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
        return cls(float(steps[(steps >= 0) & (steps <= longest)].mean()), longest)

    def intervals(self, micros: np.ndarray) -> Intervals:
        """Of these next rows, without taking them."""
        steps = self._steps(micros)
        holes = steps > _HOLE * self.longest_step
        # A step like the one before it is a new pace, and no skip.
        before = np.concatenate([[self.last_step], steps[:-1]])
        is_uneven = (steps < 0) | (steps > np.maximum(_LATE * before, self.longest_step))
        lengths = np.where(is_uneven, np.nan, steps / (self.step or 1))
        intervals = Intervals(holes, lengths)
        if self.was_off:
            intervals.mark_restarts(slice(1))
        return intervals

    def take(self, micros: np.ndarray) -> Intervals:
        intervals = self.intervals(micros)
        if len(micros):
            steps = self._steps(micros)
            is_late = steps > self.longest_step
            n_before = self.late_in_a_run if is_late.all() else 0
            self.late_in_a_run = n_before + leading_run(is_late[::-1])
            self.last = int(micros[-1])
            self.last_step = float(steps[-1])
            self.was_off = False
            if n_before < _SLOWER <= self.late_in_a_run:
                warn(
                    "The rows come more slowly than the reference's did, so their lags and "
                    "wandering sensors are misjudged or go unwatched. Fit on rows of this pace."
                )
        return intervals

    def next_interval(self, micros: int) -> Intervals:
        """`intervals` for one row, without the cost of arrays while the rows keep their pace."""
        if (step := self._ordinary_step(micros)) is None:
            return self.intervals(np.array([micros]))
        length = step / (self.step or 1)
        return _USUAL if length == 1 else Intervals(_USUAL.holes, np.array([length]))

    def take_one(self, micros: int) -> Intervals:
        if (step := self._ordinary_step(micros)) is None:
            return self.take(np.array([micros]))
        interval = self.next_interval(micros)
        self.last = micros
        self.last_step = step
        self.late_in_a_run = 0
        return interval

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            None if tree["step"] is None else max(float(tree["step"]), 1e-3),
            float(tree["longest_step"]),
            int(np.int64(tree["last"])),
            int(tree.get("late_in_a_run", 0)),
            float(tree.get("last_step", 0)),
            bool(tree.get("was_off")),
        )

    def _ordinary_step(self, micros: int) -> float | None:
        is_timed = self.step is not None and NO_TIME not in (micros, self.last)
        step = float(micros - self.last if is_timed else self.step or 1)
        return step if 0 <= step <= self.longest_step and not self.was_off else None

    def _steps(self, micros: np.ndarray) -> np.ndarray:
        """The usual one where a time is not known."""
        before = np.concatenate([[self.last], micros[:-1]])
        is_timed = (before != NO_TIME) & (micros != NO_TIME) & (self.step is not None)
        return np.where(is_timed, micros - before, float(self.step or 1))
