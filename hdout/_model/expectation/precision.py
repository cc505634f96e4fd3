"""A normal model's precision matrix, and how cells are taken out of it one by one.

The pull of a row x is P x. Cell j's residual given the others is pull[j] / P[j, j]. Taking a cell
out is a step of Cholesky's elimination, which leaves the precision and the pull of the rest.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._model.expectation.lanes import LANES, as_bits, is_nan, load, splat, store, where
from hdout._model.expectation.padding import Step, in_panels, padded, padded_width, room
from hdout._model.stand_in import normal_to_tree, stored_normal
from hdout._storage.archive import Tree
from hdout.compute import _bare_kernel, subkernel
from hdout.stats import ShrunkGaussian

# No relation is trusted to less than a hundredth of a standard deviation.
RIDGE = 1e-4
_MOST_DENSE = 1024
_MOST_CELLS = 2**22


class PackedPrecision(NamedTuple):
    """P and 0; or W, the floor and W', where P is (I - W'W) / floor.

    They are in panels. Rows of data, and the `n_rows` of P or W, consist of parts of `width` cells
    that are each padded.
    """

    width: int
    n_rows: int
    matrix: np.ndarray
    floor: float = 0.0
    transposed: np.ndarray | None = None

    def step(self, Z: np.ndarray, pulls: np.ndarray) -> Step:
        """To find the `pulls` of the rows `Z`, where NaN counts as 0."""
        if self.transposed is None:
            return partial(_multiply, Z, self.width, self.matrix, pulls)

        def through_the_axes() -> None:
            along = room(len(Z), padded_width(self.n_rows))
            _multiply(Z, self.width, self.transposed, along)
            _multiply(along, self.n_rows, self.matrix, pulls)
            pulls[:] = (np.where(np.isnan(Z), 0, Z) - pulls) / np.float32(self.floor)

        return through_the_axes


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

    def packed(self, slots: int) -> PackedPrecision:
        """For rows that consist of this many equal parts, each of which is padded."""
        normal, n = self.normal, self.normal.axes.shape[1]

        def by_slot(rows: np.ndarray) -> np.ndarray:
            cells = padded(rows.reshape(len(rows), slots, n // slots))
            return in_panels(cells.reshape(len(rows), slots * cells.shape[2]))

        if self.is_dense:
            return PackedPrecision(n // slots, n, by_slot(normal.times_precision(np.eye(n))))
        axes = normal.axes * np.sqrt(np.maximum(normal.relief * normal.floor, 0))[:, None]
        return PackedPrecision(
            n // slots, len(axes), by_slot(axes), normal.floor, in_panels(axes.T)
        )

    def to_tree(self) -> Tree:
        return normal_to_tree(self.normal)

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(stored_normal(tree, width))


@_bare_kernel
def _multiply(X: np.ndarray, width: int, matrix: np.ndarray, products: np.ndarray) -> None:
    """The cells of `X`, in padded parts of this `width` and with 0 for NaN, times `matrix`."""
    n_panels = products.shape[1] // LANES
    # Two rows by two panels share their loads. An odd one is done twice.
    for left in range(0, n_panels, 2):
        right, height = left + (left + 1 < n_panels), len(matrix) // n_panels
        for upper in range(0, len(X), 2):
            lower, k = upper + (upper + 1 < len(X)), 0
            a = b = c = d = splat(0)
            for start in range(0, X.shape[1], padded_width(width) if width else 1):
                for j in range(width):
                    x, y = X[upper, np.uint64(start + j)], X[lower, np.uint64(start + j)]
                    x, y = where(is_nan(x), 0, x), where(is_nan(y), 0, y)
                    first = load(matrix, left * height + k, 0)
                    second = load(matrix, right * height + k, 0)
                    a, b, c, d = a + x * first, b + x * second, c + y * first, d + y * second
                    k += 1
            store(products, upper, left * LANES, a)
            store(products, upper, right * LANES, b)
            store(products, lower, left * LANES, c)
            store(products, lower, right * LANES, d)


@subkernel
def take_out(
    matrix: np.ndarray,
    row: int,
    cell: int,
    trust: float,
    factors: np.ndarray,
    count: int,
    pulls: np.ndarray,
    i: int,
) -> tuple[np.float32, np.float32]:
    """Add noise of variance 1 / `trust` to a cell: with 0 it is a gap.

    Its row of P is that `row` of `matrix`. P loses the outer square of `factors[count]`, and
    `pulls[i]` follows. Returns the pivot's root, and the cell's pull over that root.
    """
    height = len(matrix) * LANES // factors.shape[1]
    least = 1e-5 * matrix[cell // LANES * height + row, cell % LANES]
    for j in range(0, factors.shape[1], LANES):
        factor = load(matrix, j // LANES * height + row, 0)
        for earlier in range(count):
            factor -= factors[earlier, cell] * load(factors, earlier, j)
        store(factors, count, j, factor)
    root = np.float32(np.sqrt(max(np.float64(factors[count, cell]), least) + trust))
    inverse, shift = np.float32(1) / root, pulls[i, cell] / root
    for j in range(0, factors.shape[1], LANES):
        factor = load(factors, count, j) * inverse
        store(factors, count, j, factor)
        store(pulls, i, j, load(pulls, i, j) - shift * factor)
    return root, shift


@subkernel
def doubtful(values: Any, blur: Any, precision: Any) -> int:
    """A bit for each lane that is a gap, or has a variance of rounding that counts beside noise."""
    return as_bits(is_nan(values) | (splat(0.1) < blur * precision))


@subkernel
def trust_in(value: float, blur: float) -> float:
    """What `take_out` needs for a doubtful cell."""
    return 0.0 if np.isnan(value) else 1 / blur
