"""Tells a hole in time from the usual step between rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._storage.archive import Tree
from hdout._time import NO_TIME

# In multiples of the step that nine rows in ten keep to.
_HOLE = 1.5


@dataclass
class Clock:
    """In microseconds. A repeated or backward time is no hole: the rows still follow each other."""

    step: float | None = None
    longest_step: float = np.inf
    last: int = NO_TIME

    @classmethod
    def learned(cls, micros: np.ndarray) -> Self:
        steps = np.diff(micros[micros != NO_TIME].astype(float))
        if not (steps > 0).any():
            return cls()
        longest = _HOLE * float(np.quantile(steps[steps > 0], 0.9, method="lower"))
        return cls(float(steps[(steps >= 0) & (steps <= longest)].mean()), longest)

    def follows_hole(self, micros: int) -> bool:
        last, self.last = self.last, micros
        return last != NO_TIME and micros - last > self.longest_step

    def follow_holes(self, micros: np.ndarray) -> np.ndarray:
        """`follows_hole` for each row."""
        before, self.last = np.r_[self.last, micros[:-1]], int(micros[-1])
        return (before != NO_TIME) & (micros != NO_TIME) & (micros - before > self.longest_step)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        step = None if tree["step"] is None else max(float(tree["step"]), 1e-3)
        return cls(step, float(tree["longest_step"]), int(np.int64(tree["last"])))
