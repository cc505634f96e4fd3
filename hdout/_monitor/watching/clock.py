"""Tells a hole in time from the usual step between rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._errors import warn
from hdout._storage.archive import Tree
from hdout._time import NO_TIME

# In multiples of the step that nine rows in ten keep to.
_HOLE = 1.5
# So many holes in a run are a slower pace.
_SLOWER = 20


@dataclass
class Clock:
    """In microseconds. A repeated or backward time is no hole: the rows still follow each other."""

    step: float | None = None
    longest_step: float = np.inf
    last: int = NO_TIME
    holes_in_a_run: int = 0

    @classmethod
    def learned(cls, micros: np.ndarray) -> Self:
        steps = np.diff(micros[micros != NO_TIME].astype(float))
        if not (steps > 0).any():
            return cls()
        longest = _HOLE * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
        return cls(float(steps[(steps >= 0) & (steps <= longest)].mean()), longest)

    def is_late(self, micros: int) -> bool:
        return self.last != NO_TIME and micros - self.last > self.longest_step

    def follows_hole(self, micros: int) -> bool:
        is_hole, self.last = self.is_late(micros), micros
        if is_hole or self.holes_in_a_run:
            self._count(int(is_hole), is_unbroken=is_hole)
        return is_hole

    def follow_holes(self, micros: np.ndarray) -> np.ndarray:
        """`follows_hole` for each row."""
        before, self.last = np.concatenate([[self.last], micros[:-1]]), int(micros[-1])
        holes = (before != NO_TIME) & (micros != NO_TIME) & (micros - before > self.longest_step)
        if holes[-1] or self.holes_in_a_run:
            is_unbroken = bool(holes.all())
            self._count(len(holes) if is_unbroken else int(holes[::-1].argmin()), is_unbroken)
        return holes

    def _count(self, n_last: int, is_unbroken: bool) -> None:
        before = self.holes_in_a_run * is_unbroken
        self.holes_in_a_run = before + n_last
        if before < _SLOWER <= self.holes_in_a_run:
            warn(
                "The rows come more slowly than the reference's did, so each follows a hole in "
                "time, and lags and wandering sensors go unwatched. Fit on rows of this pace."
            )

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        step = None if tree["step"] is None else max(float(tree["step"]), 1e-3)
        n_holes = int(tree.get("holes_in_a_run", 0))
        return cls(step, float(tree["longest_step"]), int(np.int64(tree["last"])), n_holes)
