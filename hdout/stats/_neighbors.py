"""Nearest rows, in Euclidean distance."""

import numpy as np

from hdout.compute import row_blocks


def squared_distances(X: np.ndarray) -> np.ndarray:
    """Between all pairs of rows. Centre `X` first, or their differences are lost in rounding."""
    squared = X @ X.T
    norms = squared.diagonal().copy()
    # In place, since fresh memory costs more than the sums.
    for rows in row_blocks(len(X), len(X), 2**15):
        np.maximum(norms + norms[rows, None] - 2 * squared[rows], 0, out=squared[rows])
    return squared


def nearest_row(X: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """For each row of `X`, the number of the nearest of `examples`, by its observed cells."""
    # One product gives the squared distances, less the row's own norm.
    if (gaps := np.isnan(X)).any():
        left, squares = np.hstack([np.where(gaps, 0, X), ~gaps]), np.square(examples)
    else:
        left, squares = np.column_stack([X, np.ones(len(X))]), np.vecdot(examples, examples)
    right, nearest = np.column_stack([-2 * examples, squares]).T, np.empty(len(X), np.int64)
    # Blocks that stay in cache, unless packing the examples anew for each would cost more.
    for rows in row_blocks(len(X), len(examples), max(2**16, right.size)):
        nearest[rows] = np.argmin(left[rows] @ right, axis=1)
    return nearest


def nearest_in_order(squared: np.ndarray, count: int) -> np.ndarray:
    """For each row, the columns of its `count` least entries, least first.

    Entries that differ only by rounding are in the columns' order, and so alike in any units.
    """
    from hdout.stats._selection import select_least

    if not 0 <= count <= (width := squared.shape[1]):
        raise ValueError(f"count must lie between 0 and the {width} columns, not {count}.")
    # The bits of a float that is not negative order as the float does.
    bits = np.ascontiguousarray(squared, np.float32).view(np.int32)
    keys = np.empty((len(squared), count + 1), np.int64)
    select_least(bits, np.empty(width, np.int64), keys)
    return np.sort(keys[:, :count], axis=1) & 0xFFFFFFFF
