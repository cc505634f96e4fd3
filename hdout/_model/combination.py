"""Makes one score of a method's several tests, so that no test's long tail hides another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._model.calibration import Calibration
from hdout._model.folds import cross_fit, striped
from hdout._model.tails import ColumnTails
from hdout._plugins.declaration import RESIDUALS
from hdout._storage.archive import Tree, stored_array

# Half of the usual false-alarm rate, so that the rows that pass the cut cannot set the limit.
_WINSORISED_SHARE = 0.005
# Few beside the rows that a calibration's tail is fitted to.
_MOST_WINSORISED = 5
# The slope of the worst cell's tail is 1 in theory, and about 1.5 for normal noise. A steeper one
# comes from ties, as among rare flags.
_STEEPEST_RARITY = 2.0


@dataclass(frozen=True)
class Combination:
    """The score is 1 - log(p) / 10, for the weighted harmonic mean p of the tests' p-values.

    That mean is near the least p-value times the number of tests, and gains where tests agree
    (Wilson 2019). The score's own calibration is in logs, which this scale keeps nearly linear.

    `names` are the tests with one number a row. With `tails`, the two tests of the residuals follow
    them. For each test, `held_out` has a row of its values on the calibration rows.
    """

    names: tuple[str, ...]
    tails: ColumnTails | None
    weights: np.ndarray
    held_out: np.ndarray

    @classmethod
    def of(
        cls,
        names: tuple[str, ...],
        tails: ColumnTails | None,
        weights: np.ndarray,
        statistics: np.ndarray,
    ) -> Self:
        """From the calibration rows' `statistics`, with the worst cell's highest few winsorised.

        One glitch in some column would else give every lesser fault a p-value of at least 1 / n.
        """
        held_out = np.array(statistics, order="C")
        if tails:
            worst = held_out[len(names)]
            count = min(int(_WINSORISED_SHARE * len(worst)), _MOST_WINSORISED)
            np.minimum(worst, np.sort(worst)[-1 - count], out=worst)
        return cls(names, tails, weights, held_out)

    def score(self, found: dict[str, Any]) -> np.ndarray:
        """From a scoring hook's answer."""
        return self._combined(self._statistics(found))

    def row_scorer(self) -> Callable[[dict[str, Any]], float]:
        """`score` for the answers of a plugin's row scorer. For one thread only."""
        from hdout._model.combination_kernels import combine

        statistics = np.empty((len(self.weights), 1))
        scores = np.empty(1)
        of_cells = self.tails and self.tails.statistics_into(statistics[len(self.names) :])
        places = list(enumerate(self.names))
        knots, tests = self._packed

        def score(found: dict[str, Any]) -> float:
            for place, name in places:
                statistics[place, 0] = found[name]
            if of_cells:
                of_cells(found[RESIDUALS][None])
            combine(statistics, knots, tests, scores)
            return scores.item()

        return score

    def cross_fitted(self, statistics: np.ndarray, calibrated: np.ndarray) -> np.ndarray:
        """The reference's scores, from its `statistics`, one test a row.

        Ranked among themselves, no row would pass a test's largest value, as new rows do.
        """

        def score_block(outside: np.ndarray, held: np.ndarray) -> dict[str, Any]:
            others = self.of(
                self.names, self.tails, self.weights, statistics[:, calibrated & outside]
            )
            return {"score": others._combined(statistics.take(held, axis=1))}

        return cross_fit(score_block, striped(calibrated))["score"]

    def blame(self, found: dict[str, Any], by_method: np.ndarray) -> np.ndarray:
        """The method's own blame and the residuals', each by its tests' part in the score."""
        if self.tails is None:
            return by_method
        log_terms = self._statistics(found)
        self._combined(log_terms)
        terms = np.exp(log_terms - log_terms.max(axis=0))
        part = (terms[len(self.names) :].sum(axis=0) / terms.sum(axis=0))[:, None]
        by_cell = np.nan_to_num(self.tails.log_rarity(found[RESIDUALS]))
        return part * shares(by_cell) + (1 - part) * shares(by_method)

    def to_tree(self) -> Tree:
        tails = self.tails and self.tails.to_tree()
        tree = {"names": self.names, "weights": self.weights, "held_out": self.held_out}
        return tree | {"tails": tails}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        names = tuple(map(str, tree["names"]))
        tails = ColumnTails.from_tree(tree["tails"], width) if tree["tails"] else None
        weights = stored_array(tree, "weights", (len(names) + 2 * bool(tails),))
        held_out = stored_array(tree, "held_out", (len(weights), None))
        is_finite = np.isfinite(held_out).all() and np.isfinite(weights).all()
        if not (is_finite and len(weights) and (weights > 0).all() and held_out.shape[1] > 1):
            raise ValueError("the calibration of the method's tests is not valid")
        return cls(names, tails, weights, held_out)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray]:
        """The `knots` and `tests` of `combine`."""
        calibrations = [Calibration(values, logs=False) for values in self.held_out]
        knots = [calibration.knots for calibration in calibrations]
        ends = np.cumsum([own.shape[1] for own in knots])
        slopes = [calibration.tail_slope for calibration in calibrations]
        if self.tails:
            slopes[len(self.names)] = min(slopes[len(self.names)], _STEEPEST_RARITY)
        log_weights = np.log(self.weights / self.weights.sum())
        return np.hstack(knots), np.column_stack([ends, slopes, log_weights])

    def _statistics(self, found: dict[str, Any]) -> np.ndarray:
        of_cells = list(self.tails.statistics(found[RESIDUALS])) if self.tails else []
        return np.array([*(found[name] for name in self.names), *of_cells])

    def _combined(self, statistics: np.ndarray) -> np.ndarray:
        """It overwrites each of the `statistics` with the log of its weight over its p-value."""
        from hdout._model.combination_kernels import combine

        scores = np.empty(statistics.shape[1])
        combine(statistics, *self._packed, scores)
        return scores


def shares(blame: np.ndarray) -> np.ndarray:
    """Each row over its sum."""
    return blame / np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)
