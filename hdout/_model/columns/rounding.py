"""Rows with fewer decimals than their reference. A value's last digit bounds its precision."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian, median

_SAMPLED_ROWS = 64
_MOST_DECIMALS = 12
_LEAST_WEIGHT = 1e-10
# In spreads, the coarsest step that counts as rounding. One cell may be round by chance, and a
# whole row may have been typed.
_COARSEST_CELL_STEP = 0.1
_COARSEST_ROW_STEP = 1 / 3


@dataclass(frozen=True)
class Rounding:
    """Powers of ten, as numbers of decimals.

    A column is coarse with `most` decimals or fewer. One cell is not believed to have fewer than
    `fewest`, nor a row fewer than `fewest_in_a_row`. `shown` is what the reference had.
    """

    shown: np.ndarray
    most: np.ndarray
    fewest: np.ndarray
    fewest_in_a_row: int

    @classmethod
    def of(cls, X: np.ndarray, spread: np.ndarray, noise: np.ndarray) -> Self:
        """For the reference `X`, which may have gaps. Steps under half of `noise` do no harm."""
        shown = _decimals(X)
        with np.errstate(divide="ignore"):
            most = np.floor(-np.log10(noise / 2))
            fewest = np.ceil(-np.log10(_COARSEST_CELL_STEP * spread))
        typical = median(spread[spread > 0]) if spread.any() else 1.0
        most = np.clip(np.minimum(most, shown - 1), -1, 99).astype(np.int64)
        fewest = np.maximum(np.clip(fewest, -1, 99).astype(np.int64), 0)
        in_a_row = max(int(np.ceil(-np.log10(_COARSEST_ROW_STEP * typical))), 0)
        return cls(shown, most, fewest, in_a_row)

    @classmethod
    def none(cls, width: int) -> Self:
        zeros = np.zeros(width, np.int64)
        return cls(zeros, zeros - 1, zeros, 0)

    def half_steps(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """How far each cell may be off by rounding, and each whole row's step; None if none is."""
        if not self._can_matter:
            return None
        find, *fixed = self._finder
        halves = np.zeros(X.shape)
        steps = np.empty(len(X))
        return (halves, steps) if find(X, *fixed, halves, steps) else None

    def to_tree(self) -> Tree:
        decimals = np.array([self.shown, self.most, self.fewest])
        return {"decimals": decimals, "fewest_in_a_row": self.fewest_in_a_row}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        shown, most, fewest = np.clip(stored_array(tree, "decimals", (3, width), np.int64), -1, 99)
        most = np.minimum(most, _MOST_DECIMALS)
        in_a_row = int(tree["fewest_in_a_row"])
        return cls(shown, most, np.maximum(fewest, 0), min(max(in_a_row, 0), 99))

    @cached_property
    def _can_matter(self) -> bool:
        return bool((np.minimum(self.fewest, self.fewest_in_a_row) <= self.most).any())

    @cached_property
    def _finder(self) -> tuple[Any, ...]:
        from hdout._model.columns.rounding_kernels import find_half_steps

        decimals = np.array([self.shown, self.most, self.fewest])
        by_cell = np.flatnonzero(self.fewest <= self.most)
        return find_half_steps, decimals, self.fewest_in_a_row, int(self.most.max()), by_cell


class Unrounding:
    """Finds the rows within bounds that best keep the relations of a `normal` model."""

    def __init__(self, scaler: Scaler, normal: ShrunkGaussian) -> None:
        from hdout._model.columns.rounding_kernels import descend

        self._descend = descend
        self._scaler = scaler
        self._normal = normal
        # With the precision squared, or a tight relation is bent to bring the row to the mean.
        kept = 1 - np.square(np.minimum(normal.floor / normal.variances, 1)).clip(_LEAST_WEIGHT)
        self._loadings = np.zeros((len(scaler.center), len(kept)))
        self._loadings[scaler.varying] = normal.axes.T * np.sqrt(kept)
        self._units = np.array([scaler.center, np.zeros(len(scaler.center))])
        self._units[1, scaler.varying] = 1 / scaler.spread[scaler.varying]

    def __call__(self, X: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A gap has NaN for its bounds, and stays a gap."""
        moved = X.copy()
        if self._descend(moved, lower, upper, self._units, self._loadings):
            return moved
        is_finite = np.isfinite(X)
        scaler = self._scaler
        moved = np.where(is_finite, X, scaler.center)
        Z = self._normal.fill(scaler.transform(np.where(is_finite, X, np.nan))[0])
        expected = scaler.center[scaler.varying] + Z * scaler.spread[scaler.varying]
        moved[:, scaler.varying] = np.where(
            is_finite[:, scaler.varying], moved[:, scaler.varying], expected
        )
        self._descend(moved, lower, upper, self._units, self._loadings)
        return np.where(is_finite & ~np.isinf(X).any(axis=1, keepdims=True), moved, X)


def _decimals(X: np.ndarray) -> np.ndarray:
    """Of each column. Its extremes are sampled too, in case it is mostly 0."""
    step = math.ceil(len(X) / _SAMPLED_ROWS)
    sample = np.vstack([X[::step], np.fmin.reduce(X), np.fmax.reduce(X)])
    # A column that mostly holds one other value has that value's decimals: it was not rounded.
    middle = np.sort(sample, axis=0)[len(sample) // 2]
    is_tied = (middle != 0) & (np.equal(sample, middle).mean(axis=0) > 0.5)
    sample[:, is_tied] = middle[is_tied]
    decimals = np.full(X.shape[1], _MOST_DECIMALS, np.int64)
    for count in range(_MOST_DECIMALS):
        columns = np.flatnonzero(decimals > count)
        # The first rows rule out nearly every column that was not rounded.
        for rows in (sample[:4], sample):
            with np.errstate(all="ignore"):
                steps = rows[:, columns] * 10.0**count
                is_off = np.abs(steps - np.rint(steps)) > np.minimum(1.2e-7 * np.abs(steps), 0.01)
            columns = columns[~is_off.any(axis=0)]
        decimals[columns] = count
    return decimals
