"""The stages up to the score in one compiled call. For one row, calls cost more than the work."""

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


class OneRow:
    """Works on the stages' own state, and leaves its results in buffers until the next row."""

    def __init__(self, normal: Normal, surprise: Surprise, checks: SensorChecks, filter: Filter):
        width, self._checks = normal.dynamics.width, checks
        # The row as read and as usable, and its half steps.
        self._cells = np.empty((3, 1, width))
        self._features, self._blame = np.empty((1, filter.past.size)), np.empty((1, 2, width), "f")
        self.row, self.usable = self._cells[0, 0], self._cells[1, 0]
        self._fixed = (
            (self._cells, self._features, self._blame, normal.running_mean.packed),
            normal.rounding.packed,
            (checks.values, checks.runs, checks.limits),
            (normal.dynamics.shaping, filter.trail, filter.past),
            surprise.packed,
        )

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
        return _score(follows_hole, mean, *self._fixed)

    def scored(self, score: float, has_changed: bool) -> Scored:
        X, usable, half_steps = self._cells
        changes = [self._checks.change_at(0)] * has_changed
        return Scored(
            X, half_steps, usable, changes, self._features, np.array([score]), self._blame
        )


@kernel
def _score(
    follows_hole: bool,
    mean: float,
    own: tuple[Any, ...],
    rounding: tuple[Any, ...],
    checks: tuple[Any, ...],
    filter: tuple[Any, ...],
    surprise: tuple[Any, ...],
) -> tuple[float, float, bool]:
    cells, features, blame, running_mean = own
    X, usable, half_steps = cells[0], cells[1], cells[2]
    steps, scores = np.empty(1), np.empty(1)
    is_coarse = find_half_steps(X, *rounding, half_steps, steps)
    end, is_infinite = check_until_change(X, np.int64(0), steps[:is_coarse], *checks, usable)
    find_levels(usable, np.array([follows_hole]), *filter, features)
    score_rows(features, half_steps, *surprise, scores, blame)
    mean = run_mean(scores, running_mean, mean, scores[:0])
    return np.inf if is_infinite else scores[0], mean, end == 0
