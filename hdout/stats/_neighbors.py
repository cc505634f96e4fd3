"""Nearest rows, in Euclidean distance."""

import numpy as np

from hdout.compute import row_blocks


def nearest_row(X: np.ndarray, examples: np.ndarray) -> np.ndarray:
    """For each row of `X`, the number of the nearest of `examples`, by its cells that are not NaN."""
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
    # The bits of a float that is not negative order as the float does, so one key holds both.
    keys = np.maximum(squared, 0).astype(np.float32).view(np.int32).astype(np.int64)
    keys <<= 32
    keys |= np.arange(squared.shape[1])
    keys.partition(count - 1, axis=1)
    return np.sort(keys[:, :count], axis=1) & 0xFFFFFFFF
