"""The stages up to the score for one row, in few compiled calls, which cost more than the work."""

from typing import Any, Self

import numpy as np

from hdout._model.columns.rounding_kernels import find_half_steps
from hdout._monitor.normal import Normal
from hdout._monitor.watching.features import Filter, find_levels
from hdout._monitor.watching.running_mean import run_mean
from hdout._monitor.watching.scored import Scored
from hdout._monitor.watching.sensors import SensorChecks, check_until_change
from hdout._monitor.watching.surprise import Surprise, score_rows
from hdout.compute import kernel

_NO_MEANS = np.empty(0)


class OneRow:
    """Works on the stages' own state, and leaves its results in buffers until the next row."""

    def __init__(self, normal: Normal, surprise: Surprise, checks: SensorChecks, filter: Filter):
        width, self._checks = normal.dynamics.width, checks
        # The row as read and as usable, and its half steps.
        self._cells = np.empty((3, 1, width))
        self._features, self._blame = np.empty((1, filter.past.size)), np.empty((1, 2, width), "f")
        self.row, self.usable = self._cells[0, 0], self._cells[1, 0]
        self._scores, self._running_mean = np.empty(1), normal.running_mean.packed
        state = checks.values, checks.runs, checks.limits, normal.dynamics.shaping
        self._before = normal.rounding.packed, *state, filter.trail, filter.past
        self._scoring = self._features, self._cells[2], *surprise.packed, self._scores, self._blame

    @classmethod
    def of(cls, normal: Normal, checks: SensorChecks, filter: Filter) -> Self | None:
        """None if some stage needs Python."""
        score, dynamics = normal.row_score, normal.dynamics
        if isinstance(score, Surprise) and score.precision.is_dense:
            return (
                None if dynamics.smoothing or dynamics.kinds else cls(normal, score, checks, filter)
            )
        return None

    def score(self, follows_hole: bool, mean: float) -> tuple[float, float, bool]:
        """Of `row`: its score, the new mean, and whether a sensor died or revived."""
        has_changed, is_infinite = _prepare(
            self._cells, follows_hole, *self._before, self._features
        )
        score_rows(*self._scoring)
        mean = run_mean(self._scores, self._running_mean, mean, _NO_MEANS)
        return np.inf if is_infinite else self._scores.item(), mean, has_changed

    def scored(self, score: float, has_changed: bool) -> Scored:
        X, usable, half_steps = self._cells
        changes = [self._checks.change_at(0)] * has_changed
        return Scored(
            X, half_steps, usable, changes, self._features, np.array([score]), self._blame
        )


@kernel
def _prepare(
    cells: np.ndarray,
    follows_hole: bool,
    rounding: tuple[Any, ...],
    values: np.ndarray,
    runs: np.ndarray,
    limits: np.ndarray,
    shaping: np.ndarray,
    trail: np.ndarray,
    past: np.ndarray,
    features: np.ndarray,
) -> tuple[bool, bool]:
    """sensor checks -> features. Says if a sensor died or revived, and if a cell is infinite."""
    X, usable, steps = cells[0], cells[1], np.empty(1)
    for j in range(X.shape[1]):
        cells[2, 0, j] = 0
    if not find_half_steps(X, *rounding, cells[2], steps):
        steps[0] = 0
    end, is_infinite = check_until_change(X, np.int64(0), steps, values, runs, limits, usable)
    find_levels(usable, np.array([follows_hole]), shaping, trail, past, features)
    return end == 0, is_infinite
