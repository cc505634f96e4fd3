"""A normal model's precision matrix, and how cells are taken out of it one by one.

The pull of a row x is P x. Cell j's residual given the others is pull[j] / P[j, j]. Taking a cell
out is a step of Cholesky's elimination, which leaves the precision and the pull of the rest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.stand_in import normal_to_tree, stored_normal
from hdout._storage.archive import Tree
from hdout.compute import subkernel
from hdout.stats import ShrunkGaussian

# No relation is trusted to less than a hundredth of a standard deviation.
RIDGE = 1e-4
_MOST_DENSE = 1024
_MOST_CELLS = 2**22
_LANES = 32


@dataclass(frozen=True)
class Precision:
    normal: ShrunkGaussian

    @classmethod
    def of(cls, normal: ShrunkGaussian, varying: np.ndarray, width: int) -> Self:
        """From a model of the `varying` columns; the others are tied to none."""
        axes = np.zeros((len(normal.axes), width))
        axes[:, varying] = normal.axes
        return cls(ShrunkGaussian(axes, normal.variances + RIDGE, normal.floor + RIDGE))

    @classmethod
    def fit(cls, X: np.ndarray, varying: np.ndarray) -> Self:
        """To rows whose mean is 0."""
        width = X.shape[1]
        if not len(varying):
            return cls.of(ShrunkGaussian(np.empty((0, 0)), np.empty(0), 1.0), varying, width)
        X = (X if len(varying) == width else X[:, varying]).astype(float)
        return cls.of(ShrunkGaussian.fit(X, max(32, _MOST_CELLS // width)), varying, width)

    @property
    def is_dense(self) -> bool:
        """If not, taking a cell out costs as much as a whole row, so gaps are filled instead."""
        return self.normal.axes.shape[1] <= _MOST_DENSE

    @cached_property
    def packed(self) -> tuple[np.ndarray, float]:
        """For the kernels: P and 0; or W and the floor, where P is (I - W'W) / floor."""
        normal = self.normal
        if self.is_dense:
            return _padded(normal.times_precision(np.eye(normal.axes.shape[1]))), 0.0
        weights = np.sqrt(np.maximum(normal.relief * normal.floor, 0))
        return _padded(normal.axes * weights[:, None]), normal.floor

    def to_tree(self) -> Tree:
        return normal_to_tree(self.normal)

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(stored_normal(tree, width))


def _padded(matrix: np.ndarray) -> np.ndarray:
    """With columns of zeros, so that a vectorised loop over a row has no slow remainder."""
    extra = -matrix.shape[1] % _LANES if matrix.shape[1] > _LANES // 2 else 0
    return np.pad(matrix.astype(np.float32, order="C"), ((0, 0), (0, extra)))


@subkernel
def find_pull(
    matrix: np.ndarray, floor: float, x: np.ndarray, known: np.ndarray, pull: np.ndarray
) -> None:
    """P x, where NaN counts as 0. `known` is finite room for a row of `matrix`."""
    n, last = len(x), len(matrix) - 1
    for j in range(n):
        known[j] = np.float32(0) if np.isnan(x[j]) else x[j]
        pull[j] = known[j]
    # Four rows a pass share each load of x.
    for i in range(0, len(matrix), 4):
        k, m, o = min(i + 1, last), min(i + 2, last), min(i + 3, last)
        a = b = c = d = np.float32(0)
        for j in range(matrix.shape[1]):
            a, b = a + matrix[i, j] * known[j], b + matrix[k, j] * known[j]
            c, d = c + matrix[m, j] * known[j], d + matrix[o, j] * known[j]
        if not floor:
            pull[i], pull[k], pull[m], pull[o] = a, b, c, d
            continue
        b, c, d = b * (k > i), c * (m > k), d * (o > m)
        for j in range(n):
            pull[j] -= a * matrix[i, j] + b * matrix[k, j] + c * matrix[m, j] + d * matrix[o, j]
    for j in range(n * (floor > 0)):
        pull[j] /= np.float32(floor)


@subkernel
def take_out(
    matrix: np.ndarray,
    floor: float,
    cell: int,
    trust: float,
    factors: np.ndarray,
    count: int,
    pull: np.ndarray,
) -> tuple[np.float32, np.float32]:
    """Add noise of variance 1 / `trust` to a cell: with 0 it is a gap.

    P loses the outer square of `factors[count]`, and `pull` follows. Returns the pivot's root, and
    the cell's pull over that root.
    """
    factor, n = factors[count], len(pull)
    if floor:
        for j in range(n):
            factor[j] = (j == cell) / floor
        for k in range(len(matrix)):
            share = matrix[k, cell] / np.float32(floor)
            for j in range(n):
                factor[j] -= share * matrix[k, j]
    else:
        for j in range(n):
            factor[j] = matrix[cell, j]
    least = 1e-5 * factor[cell]
    for earlier in range(count):
        share, other = factors[earlier, cell], factors[earlier]
        for j in range(n):
            factor[j] -= share * other[j]
    root = np.float32(np.sqrt(max(factor[cell], least) + trust))
    inverse, shift = np.float32(1) / root, pull[cell] / root
    for j in range(n):
        factor[j] *= inverse
        pull[j] -= shift * factor[j]
    return root, shift


@subkernel
def is_doubtful(value: float, blur: float, precision: float) -> bool:
    """Whether a cell is a gap, or has a variance of rounding that counts beside its noise."""
    return np.isnan(value) | (blur * precision > np.float32(0.1))


@subkernel
def trust_in(value: float, blur: float) -> float:
    """What `take_out` needs for a doubtful cell."""
    return 0.0 if np.isnan(value) else 1 / blur
