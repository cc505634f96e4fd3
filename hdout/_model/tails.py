"""Judges each cell's residual against the tail of its own column.

The largest tenth of a column's squared residuals follows a generalised Pareto distribution
(Pickands 1975). Its shape is 0 for normal noise, and 2 / nu for Student's t with nu degrees of
freedom.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from hdout._storage.archive import Tree, stored_array
from hdout.compute import row_blocks

TAIL_SHARE = 0.1
_LEAST_TAIL_ROWS = 3
# From normal noise to a column that rests but for a few peaks.
_SHAPES = np.array([0.001, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3])
# Student's t with 20 degrees of freedom. Real noise is never normal far out, and a small drift in a
# column that looked so would outrank a gross fault in any other.
_LEAST_SHAPE = 0.1
_EM_STEPS = 20
# Of the largest residual. A column that rests has no noise to set its threshold.
_LEAST_THRESHOLD = 1e-9
# Three standard deviations of normal noise, as a squared ratio to the threshold. Stored models rest
# on this and on the tail's share.
LARGEST_TERM = (3 / 1.645) ** 2
_CACHED_CELLS = 2**16
_KEYS = ("threshold", "shape", "scale", "shift", "mean_term")


@dataclass(frozen=True)
class ColumnTails:
    """One number a column in each array.

    `shape` and `scale` describe how far (residual / `threshold`)^2 exceeds 1. `shift` makes the
    largest residual that was seen no rarer than one in n. `mean_term` stands in for a gap.
    """

    threshold: np.ndarray
    shape: np.ndarray
    scale: np.ndarray
    shift: np.ndarray
    mean_term: np.ndarray

    @classmethod
    def fit(cls, residuals: np.ndarray, rows: np.ndarray | None = None) -> Self:
        """To finite residuals of rows that the fit had not seen; or only to the masked `rows`."""
        chosen = np.arange(len(residuals))[slice(None) if rows is None else rows]
        n = len(chosen)
        count = min(max(int(TAIL_SHARE * n), _LEAST_TAIL_ROWS), n - 1)
        blocks = row_blocks(residuals.shape[1], n, max(_CACHED_CELLS, 8 * n)) or [slice(0)]
        parts = [_exceedances(residuals[chosen, columns], count) for columns in blocks]
        threshold, mean_term, excess = map(np.concatenate, zip(*parts, strict=True))
        scales = _student_scales(TAIL_SHARE)
        shape = np.maximum(_posterior_shapes(excess, scales), _LEAST_SHAPE)
        scale = np.interp(shape, _SHAPES, scales)
        of_largest = np.log1p(shape / scale * excess.max(axis=1, initial=0)) / shape
        # By all rows, or a flag's rare value would be rarer in the final fit than in any fold.
        shift = np.maximum(of_largest - np.log(max(TAIL_SHARE * len(residuals), count, 1)), 0)
        return cls(threshold, shape, scale, shift, mean_term)

    def of_scaled(self, columns: np.ndarray, spread: np.ndarray) -> Self:
        """For only these `columns`, each divided by its `spread`."""
        own = type(self)(*(array[columns] for array in self.to_tree().values()))
        with np.errstate(over="ignore"):
            return replace(own, threshold=np.clip(own.threshold / spread, 1e-100, 1e100))

    def statistics(self, residuals: np.ndarray) -> np.ndarray:
        """Two rows: each row's worst `log_rarity`, and the sum of its bounded squares."""
        found = np.empty((2, len(residuals)))
        self.statistics_into(found)(residuals)
        return found

    def statistics_into(self, found: np.ndarray) -> Callable[[np.ndarray], None]:
        """A function that writes the `statistics` of as many rows as `found` has room for."""
        from hdout._model.tail_kernels import worst_and_sum

        packed = self._packed
        shape = found.shape[1], len(self.shape)

        def write(residuals: np.ndarray) -> None:
            if residuals.shape != shape:
                raise ValueError(f"residuals have the shape {residuals.shape}, not {shape}")
            worst_and_sum(np.ascontiguousarray(residuals, float), packed, found)

        return write

    def log_rarity(self, residuals: np.ndarray) -> np.ndarray:
        """Minus the log of each cell's tail probability; interpolated under the threshold."""
        from hdout._model.tail_kernels import each_rarity

        found = np.empty(residuals.shape)
        each_rarity(np.ascontiguousarray(residuals, float), self._packed, found)
        return found

    def to_tree(self) -> Tree:
        return {key: getattr(self, key) for key in _KEYS}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        arrays = np.array([stored_array(tree, key, (width,)) for key in _KEYS])
        if not (np.isfinite(arrays).all() and (arrays[:3] > 0).all()):
            raise ValueError("the columns' tails are not valid")
        return cls(*arrays)

    @cached_property
    def _packed(self) -> np.ndarray:
        slope = self.shape / self.scale
        return np.array([1 / self.threshold, slope, self.shape, self.shift, self.mean_term])


def _exceedances(residuals: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column: its threshold, its mean term, and the excess of its `count` largest."""
    n = len(residuals)
    sizes = np.abs(residuals.T, order="C")
    sizes.partition(n - count - 1, axis=1)
    largest = sizes[:, n - count - 1 :].max(axis=1)
    threshold = np.maximum(sizes[:, -count - 1], _LEAST_THRESHOLD * largest)
    threshold[threshold == 0] = 1
    squares = np.square(np.divide(sizes, threshold[:, None], out=sizes), dtype=np.float32)
    excess = np.maximum(squares[:, n - count :] - 1, 0)
    mean_term = np.minimum(squares, LARGEST_TERM, out=squares).mean(axis=1, dtype=float)
    return threshold, mean_term, excess


def _student_scales(share: float) -> np.ndarray:
    """The scale that Student's t has with each shape. Tying the two leaves one to estimate."""
    degrees = 2 / _SHAPES
    quantile = -scipy.special.stdtrit(degrees, share / 2)
    log_density = -(degrees + 1) / 2 * np.log1p(quantile**2 / degrees)
    log_density -= np.log(degrees) / 2 + scipy.special.betaln(degrees / 2, 0.5)
    return share / (quantile * np.exp(log_density))


def _posterior_shapes(excess: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For each row of `excess`, by empirical Bayes: the prior is fitted to all columns, by EM.

    Judged alone, some of a thousand normal columns look long-tailed, and would lose their power.
    """
    log_likelihoods = np.array(
        [
            -excess.shape[1] * np.log(scale)
            - (1 + 1 / shape) * np.log(1 + np.float32(shape / scale) * excess).sum(axis=1)
            for shape, scale in zip(_SHAPES, scales, strict=True)
        ]
    )
    likelihoods = np.exp(log_likelihoods - log_likelihoods.max(axis=0))
    prior = np.ones(len(_SHAPES))
    for _ in range(_EM_STEPS):
        # One more column, spread over all shapes, rules none of them out.
        prior = prior * (likelihoods @ (1 / (prior @ likelihoods))) + 1 / len(_SHAPES)
    return (_SHAPES * prior) @ likelihoods / (prior @ likelihoods)
