"""Nearest rows, in Euclidean distance."""

from functools import cached_property, reduce

import numpy as np

from hdout.compute import row_blocks


class NeighborIndex:
    """Finds the nearest of the finite `rows`, by brute force.

    Rows are chosen in single precision, and their distances then measured in double. So rounding
    can only exchange two rows that are equally near to about seven digits.

    With a few orthonormal `axes`, the products are taken with the rows' projections on them. That
    is quicker, and the rows that are found are then only among the nearest.
    """

    def __init__(self, rows: np.ndarray, axes: np.ndarray | None = None) -> None:
        self.rows = np.ascontiguousarray(rows, float)
        self._center = self.rows.mean(axis=0)
        centered = self.rows - self._center
        self._extent = float(max(centered.max(initial=0), -centered.min(initial=0))) or 1.0
        self._single = np.divide(centered, self._extent, out=centered).astype(np.float32)
        self._half_norms = np.vecdot(self._single, self._single) / 2
        self._factors = [self._single.T]
        if axes is not None:
            self._factors = [axes.T, axes @ centered.T]

    def query(self, X: np.ndarray, count: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The distances from each row of `X` to its `count` nearest, and their numbers.

        The nearest comes first. A row with NaN is compared on its other cells.
        """
        from hdout.stats._selection import measure_pairs, select_nearest

        X = np.ascontiguousarray(X, float)
        if X.shape[1:] != self.rows.shape[1:] or not 0 < count <= len(self.rows):
            raise ValueError(
                f"Cannot find {count} of {self.rows.shape} rows for a matrix of shape {X.shape}."
            )
        nearest = np.empty((len(X), count), np.int64)
        # Blocks that stay in cache, unless packing the rows anew for each would cost more.
        for part in row_blocks(len(X), len(self.rows), max(2**17, self.rows.size)):
            select_nearest(self._products(X[part]), self._half_norms, nearest[part])
        squared = np.empty(nearest.shape)
        measure_pairs(X, self.rows, nearest, squared)
        return np.sqrt(squared), nearest

    def _products(self, X: np.ndarray) -> np.ndarray:
        """With the stored rows. A gap gives back its cell's part of their half norms."""
        from hdout.stats._selection import add_for_gaps, to_single

        single = np.empty(X.shape, np.float32)
        n_gaps = np.empty(len(X), np.int64)
        to_single(X, self._center, self._extent, single, n_gaps)
        products = reduce(np.matmul, self._factors, single).astype(np.float32, copy=False)
        if not n_gaps.any():
            return products
        add_for_gaps(X, self._half_squares, products)
        # By a few cells many rows are equally near, and rounding must not choose among them.
        if len(sparse := np.flatnonzero(2 * n_gaps > X.shape[1])):
            exact = single[sparse].astype(float) @ self._single.T
            products[sparse] = exact + np.isnan(X[sparse]).astype(float) @ self._half_squares
        return products

    @cached_property
    def _half_squares(self) -> np.ndarray:
        """Columns by stored rows."""
        return np.square(self._single.T, order="C") / 2


def nearest_row(X: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """For each row of `X`, the number of the nearest of `examples`, by its observed cells."""
    return NeighborIndex(examples).query(X)[1][:, 0]


def squared_distances(X: np.ndarray) -> np.ndarray:
    """Between all pairs of rows. Centre `X` first, or their differences are lost in rounding."""
    squared = X @ X.T
    norms = squared.diagonal().copy()
    # In place, since fresh memory costs more than the sums.
    for rows in row_blocks(len(X), len(X), 2**15):
        np.maximum(norms + norms[rows, None] - 2 * squared[rows], 0, out=squared[rows])
    return squared


def nearest_in_order(squared: np.ndarray, count: int) -> np.ndarray:
    """For each row, the columns of its `count` least entries, least first.

    Entries that differ only by rounding are in the columns' order, and so alike in any units.
    """
    width = squared.shape[1]
    if not 0 <= count <= width:
        raise ValueError(f"count must lie between 0 and the {width} columns, not {count}.")
    nearest = np.empty((len(squared), count), np.int64)
    for rows in row_blocks(len(squared) if count else 0, width, 2**15):
        # A positive float orders as its bits do, so one integer holds an entry and its column.
        single = np.clip(squared[rows], 0, np.finfo(np.float32).max).astype(np.float32)
        keys = single.view(np.int32).astype(np.int64) << 32 | np.arange(width)
        keys.partition(count - 1)
        nearest[rows] = np.sort(keys[:, :count]) & 0xFFFFFFFF
    return nearest
