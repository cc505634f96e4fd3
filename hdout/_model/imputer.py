"""A Gaussian model of the trusted rows. It fills gaps and assigns blame if a method cannot."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian

# On wide data the axes and the example rows each get 16 MB, or 32 rows if that is more.
_MOST_CELLS = 2**21
_MOST_EXAMPLES = 128


@dataclass(frozen=True)
class GaussianImputer:
    """A normal model of scaled rows, and a few of those rows."""

    normal: ShrunkGaussian
    examples: np.ndarray

    @classmethod
    def empty(cls) -> Self:
        return cls(ShrunkGaussian(np.empty((0, 0)), np.empty(0), 1.0), np.empty((0, 0)))

    def score_gaps(
        self, Z: np.ndarray, statistics: Callable[[np.ndarray], dict[str, Any]]
    ) -> dict[str, Any]:
        """Score rows with gaps by a method that can only score complete ones."""
        # Conditional means alone would make the score too low. So each gap also gets its standard
        # error, once with each sign, so that the error cannot cancel or imitate a fault.
        expected = self.normal.fill(Z)
        error = np.isnan(Z) * self._usual_error
        above = statistics(expected + error)
        below = statistics(expected - error)
        score = above["score"] / 2 + below["score"] / 2
        if len(self.examples):
            score = np.minimum(score, statistics(self.normal.fill_near(Z, self.examples))["score"])
        return above | {"score": score}

    def to_tree(self) -> Tree:
        return normal_to_tree(self.normal) | {"examples": self.examples}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(stored_normal(tree, width), stored_array(tree, "examples", (None, width)))

    @cached_property
    def _usual_error(self) -> np.ndarray:
        precision = self.normal.precision_diagonal
        # Signs with no period, which therefore line up with no pattern in the columns.
        return np.where(np.sin(np.arange(len(precision)) ** 2.0) < 0, -1, 1) / np.sqrt(precision)


def fit_normal(Z: np.ndarray) -> ShrunkGaussian:
    return ShrunkGaussian.fit(Z, _affordable(Z.shape[1]))


def example_rows(rows: np.ndarray, width: int, rng: np.random.Generator) -> np.ndarray:
    """A sample of these row numbers."""
    return rows[rng.permutation(len(rows))[: min(_affordable(width), _MOST_EXAMPLES)]]


def _affordable(width: int) -> int:
    return max(32, _MOST_CELLS // width)


def normal_to_tree(normal: ShrunkGaussian) -> Tree:
    return {"axes": normal.axes, "variances": normal.variances, "floor": normal.floor}


def stored_normal(tree: Tree, width: int) -> ShrunkGaussian:
    axes = stored_array(tree, "axes", (None, width))
    variances = stored_array(tree, "variances", (len(axes),))
    floor = float(tree["floor"])
    if not (floor > 0 and (variances > 0).all() and np.isfinite(axes).all()):
        raise ValueError("a normal model is not valid")
    return ShrunkGaussian(axes, variances, floor)
