"""The stages up to the score for one row, as kernels that are bound to buffers."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from numba import typeof

from hdout._model.columns.rounding_kernels import find_half_steps
from hdout._monitor.normal import Normal
from hdout._monitor.watching.features import Filter, find_levels
from hdout._monitor.watching.running_mean import run_mean
from hdout._monitor.watching.scored import Scored
from hdout._monitor.watching.sensors import SensorChecks, check_until_change
from hdout._monitor.watching.surprise import Surprise

_NO_MEANS = np.empty(0)


class OneRow:
    """Works on the stages' own state, and leaves its results in buffers until the next row."""

    def __init__(self, normal: Normal, surprise: Surprise, checks: SensorChecks, filter: Filter):
        width, self._checks = normal.dynamics.width, checks
        X, usable, half_steps = self._cells = np.zeros((3, 1, width))
        self._features, self._blame = np.empty((1, filter.past.size)), np.empty((1, 2, width), "f")
        self.row, self.usable, self._half_steps = X[0], usable[0], half_steps
        (self._scores, self._steps), self._holes = np.zeros((2, 1)), np.zeros(1, bool)
        self._running_mean, self._is_rounded = normal.running_mean.packed, False
        self._round = _bound(find_half_steps, X, *normal.rounding.packed, half_steps, self._steps)
        state = checks.values, checks.runs, checks.limits
        self._check = _bound(check_until_change, X, 0, self._steps, *state, usable)
        filtering = normal.dynamics.shaping, filter.trail, filter.past
        scoring: Any = surprise.steps(self._features, half_steps, self._scores, self._blame)
        self._scoring = [
            _bound(find_levels, usable, self._holes, *filtering, self._features),
            *(_bound(step.func, *step.args) for step in scoring),
        ]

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
        if self._is_rounded:
            self._half_steps.fill(0)
        self._holes[0], self._is_rounded = follows_hole, self._round()
        if not self._is_rounded:
            self._steps[0] = 0
        end, is_infinite = self._check()
        for step in self._scoring:
            step()
        mean = run_mean(self._scores, self._running_mean, mean, _NO_MEANS)
        return np.inf if is_infinite else self._scores.item(), mean, end == 0

    def scored(self, score: float, has_changed: bool) -> Scored:
        X, usable, half_steps = self._cells
        changes = [self._checks.change_at(0)] * has_changed
        return Scored(
            X, half_steps, usable, changes, self._features, np.array([score]), self._blame
        )


def _bound(kernel: Any, *arguments: Any) -> Callable[[], Any]:
    """To the compiled code itself, so that numba need not look at the types for each row."""
    return partial(kernel.compile(tuple(map(typeof, arguments))), *arguments)
