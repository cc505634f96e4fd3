"""Nearest rows from a matrix of squared distances."""

import numpy as np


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
