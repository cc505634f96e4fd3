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
from hdout.compute import kernel
from hdout.stats import ShrunkGaussian

# No relation is trusted to less than a hundredth of a standard deviation.
RIDGE = 1e-4
_MOST_DENSE = 1024
_MOST_CELLS = 2**22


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
            return normal.times_precision(np.eye(normal.axes.shape[1])).astype(np.float32), 0.0
        weights = np.sqrt(np.maximum(normal.relief * normal.floor, 0))
        return (normal.axes * weights[:, None]).astype(np.float32), normal.floor

    def to_tree(self) -> Tree:
        return normal_to_tree(self.normal)

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(stored_normal(tree, width))


@kernel
def find_pull(matrix: np.ndarray, floor: float, x: np.ndarray, pull: np.ndarray) -> None:
    """P x, where NaN counts as 0."""
    n = len(x)
    known = np.zeros(n + 3, np.float32)
    for j in range(n):
        known[j] = 0 if np.isnan(x[j]) else x[j]
        pull[j] = known[j] / floor if floor else 0
    if floor:
        for k in range(len(matrix)):
            along = np.float32(0)
            for j in range(n):
                along += matrix[k, j] * known[j]
            along /= np.float32(floor)
            for j in range(n):
                pull[j] -= along * matrix[k, j]
        return
    # Four rows a pass share each load and store of the sum.
    for i in range(0, n, 4):
        a, b, c, d = known[i], known[i + 1], known[i + 2], known[i + 3]
        k, m, o = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        for j in range(n):
            pull[j] += a * matrix[i, j] + b * matrix[k, j] + c * matrix[m, j] + d * matrix[o, j]


@kernel
def take_out(
    matrix: np.ndarray,
    floor: float,
    cell: int,
    trust: float,
    factors: np.ndarray,
    count: int,
    pull: np.ndarray,
) -> tuple[float, float]:
    """Add noise of variance 1 / `trust` to a cell: with 0 it is a gap.

    P loses the outer square of `factors[count]`, and `pull` follows. Returns the pivot's root, and
    the cell's pull over that root.
    """
    factor = factors[count]
    for j in range(len(pull)):
        factor[j] = j == cell if floor else matrix[cell, j]
    if floor:
        find_pull(matrix, floor, factor, factor)
    least = 1e-5 * factor[cell]
    for earlier in range(count):
        share = factors[earlier, cell]
        for j in range(len(pull)):
            factor[j] -= share * factors[earlier, j]
    root = np.float32(np.sqrt(max(factor[cell], least) + trust))
    inverse, shift = np.float32(1) / root, pull[cell] / root
    for j in range(len(pull)):
        factor[j] *= inverse
        pull[j] -= shift * factor[j]
    return root, shift


@kernel
def trust_in(value: float, blur: float, precision: float) -> float:
    """What `take_out` needs for a cell with this variance of rounding; or -1 to leave it alone."""
    if np.isnan(value):
        return 0.0
    return 1 / blur if blur * precision > 0.1 else -1.0
