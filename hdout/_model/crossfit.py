"""Scores every reference row with a fit that has not seen it."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hdout._model.columns.scaling import mostly_tied
from hdout._model.combination import Combination
from hdout._model.folds import Folds, Training, cross_fit, striped
from hdout._model.scorer import Scorer
from hdout._model.tails import ColumnTails
from hdout._plugins.declaration import RESIDUALS

_LEAST_CELLS_FOR_THREADS = 50_000
# Not text, so that no method's detail has the same key.
_MOVEMENT: Any = object()
_HAS_MOVED: Any = object()


@dataclass(frozen=True)
class HeldOut:
    """Each row's `statistics`, and its `movement` in columns that its fit found constant.

    `tests` are the method's, with their weights. Residuals are in the columns' own units, and
    `has_moved` marks those of constant columns. `X` is the rows themselves.
    """

    tests: dict[str, float]
    statistics: dict[str, Any]
    movement: np.ndarray
    has_moved: np.ndarray
    X: np.ndarray
    threads: int
    _by_mask: dict[bytes, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls,
        search: Scorer,
        X: np.ndarray,
        training: Training,
        folds: Folds,
        rng: np.random.Generator,
    ) -> Self:
        """From refits to the fitted rows outside each block."""
        method = search.settings.plugin.method
        seed = rng.integers(2**62)

        def score_block(outside: np.ndarray, held: np.ndarray) -> dict[str, Any]:
            own_rng = np.random.default_rng([seed, held[0]])
            return _statistics(search.refit(X, training.within(outside), own_rng), X[held])

        threads = search.settings.threads if X.size > _LEAST_CELLS_FOR_THREADS else 1
        splits = folds.split(training.fitted, X.shape[1])
        found = cross_fit(score_block, splits, threads if method.thread_safe else 1)
        movement = found.pop(_MOVEMENT)
        has_moved = found.pop(_HAS_MOVED, np.zeros((len(X), 0), bool))
        return cls(dict(method.tests), found, movement, has_moved, X, threads)

    def by_test(self, rows: np.ndarray) -> np.ndarray:
        """One test's statistics a row, with the columns' tails fitted to the masked `rows`."""
        # If no row is set aside, the selection and the calibration ask for the same mask.
        if (key := rows.tobytes()) not in self._by_mask:
            self._by_mask[key] = self._by_test(rows)
        return self._by_mask[key]

    def calibrated(self, scorer: Scorer, rows: np.ndarray) -> tuple[Scorer, dict[str, Any]]:
        """`scorer` calibrated on the masked `rows`, and all rows' statistics on its scale."""
        found = self.statistics
        if self.tests and scorer.state is not None:
            statistics = self.by_test(rows)
            combination = self._combination(scorer, rows, statistics)
            scorer = scorer.replaced(combination=combination)
            declared = scorer.settings.plugin.method.tests
            found = {key: value for key, value in found.items() if key not in declared}
            found["score"] = combination.cross_fitted(statistics, rows)
        elif self.tests:
            found = {"score": found["score"]}
        step = _movement_step(found["score"][rows], self.movement[rows])
        return scorer.replaced(step=step), found | {"score": found["score"] + step * self.movement}

    @property
    def is_in_logs(self) -> list[bool]:
        """For each row of `by_test`. Only the worst cell's rarity is a log already."""
        of_cells = [True, False] if RESIDUALS in self.tests else []
        return [False] * len(self._names) + of_cells

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(name for name in self.tests or ["score"] if name != RESIDUALS)

    def _by_test(self, rows: np.ndarray) -> np.ndarray:
        of_rows = [self.statistics[name] for name in self._names]
        if RESIDUALS not in self.tests:
            return np.array(of_rows)
        residuals = self.statistics[RESIDUALS]
        tied = np.flatnonzero(mostly_tied(self.X))

        def score_block(outside: np.ndarray, held: np.ndarray) -> dict[str, Any]:
            tails = ColumnTails.fit(residuals, rows & outside)
            # A constant column that moves is scored apart, here as in new rows. A column whose
            # rare values lie in this block alone is left out too.
            own = residuals[held]
            own[self.has_moved[held]] = 0
            seen = self.X[np.ix_(rows & outside, tied)]
            own[:, tied[np.equal(seen, seen[:1]).all(axis=0)]] = 0
            return {"cells": tails.statistics(own).T}

        of_cells = cross_fit(score_block, striped(rows), self.threads)["cells"]
        return np.array([*of_rows, *of_cells.T])

    def _combination(self, scorer: Scorer, rows: np.ndarray, statistics: np.ndarray) -> Combination:
        weights = [self.tests[name] for name in self._names]
        tails = None
        if RESIDUALS in self.tests:
            varying = scorer.scaler.varying
            tails = ColumnTails.fit(self.statistics[RESIDUALS], rows)
            tails = tails.of_scaled(varying, scorer.scaler.spread[varying])
            weights += [self.tests[RESIDUALS]] * 2
        return Combination.of(self._names, tails, np.array(weights, float), statistics[:, rows])


def scores_by(fit: Scorer, final: Scorer, X: np.ndarray) -> np.ndarray:
    """The scores of the complete rows `X` by one fold's `fit`, on the scale of the `final` one."""
    found = _statistics(fit, X)
    if final.combination is None:
        return found["score"] + final.step * found[_MOVEMENT]
    if final.combination.tails:
        varying = final.scaler.varying
        found[RESIDUALS][found[_HAS_MOVED]] = 0
        found[RESIDUALS] = found[RESIDUALS][:, varying] / final.scaler.spread[varying]
    return final.combination.score(found) + final.step * found[_MOVEMENT]


def _statistics(scorer: Scorer, X: np.ndarray) -> dict[str, Any]:
    """One block's statistics. The residuals cover all columns, so that the blocks line up."""
    scaler = scorer.scaler
    plugin = scorer.settings.plugin
    found = scorer.method_statistics(X)
    shape = len(X), len(scaler.varying)
    if scorer.state is None:
        found |= dict.fromkeys(plugin.method.tests, found["score"]) | {RESIDUALS: np.empty(shape)}
        found = {key: found[key] for key in ("score", *plugin.method.tests)}
    found |= plugin.checked_tests(found, shape)
    movement = scaler.movement(X)
    found[_MOVEMENT] = movement.sum(axis=1)
    if RESIDUALS in plugin.method.tests:
        found[_HAS_MOVED] = np.zeros(X.shape, bool)
        found[_HAS_MOVED][:, scaler.constant] = movement > 0
        with np.errstate(over="ignore"):
            residuals = found[RESIDUALS] * scaler.spread[scaler.varying]
            if len(scaler.constant):
                of_varying = residuals
                residuals = np.where(found[_HAS_MOVED], X - scaler.center, 0)
                residuals[:, scaler.varying] = of_varying
        found[RESIDUALS] = residuals if np.isfinite(residuals).all() else np.nan_to_num(residuals)
    return found


def _movement_step(scores: np.ndarray, movement: np.ndarray) -> float:
    """What a constant column adds by moving: more, the less often clean rows move one.

    If movement is geometric, each unit of it is 1 + 1 / mean times as rare. The step is as far as
    the score's own tail takes to get that much rarer.
    """
    if not movement.any():
        return 3 * float(np.ptp(scores)) or 1.0
    middle, upper = np.quantile(scores, [0.5, 0.9])
    return float((upper - middle) / np.log(0.5 / 0.1) * np.log1p(1 / movement.mean())) or 1.0
