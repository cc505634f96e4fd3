"""Selects a few of many in each row. Unlike partitioning, counting is fast on any processor."""

import numpy as np

from hdout.compute import kernel


@kernel
def select_least(bits: np.ndarray, keys: np.ndarray, chosen: np.ndarray) -> None:
    """Fill each row of `chosen`, but for a spare last place, with the least keys in any order.

    A key is an entry of `bits`, or 0 for a negative one, followed by 32 bits of its column.
    """
    count = chosen.shape[1] - 1
    for i in range(len(bits)):
        for j in range(len(keys)):
            keys[j] = (np.int64(bits[i, j]) << 32 if bits[i, j] > 0 else 0) | j
        # No two keys are equal, so bisection finds a cut with `count` at or under it.
        low, high, cut, under = 0, 2**63 - 1, 0, -1
        while under != count and low <= high:
            cut, under = low + (high - low >> 1), 0
            for j in range(len(keys)):
                under += keys[j] <= cut
            low, high = (cut + 1, high) if under < count else (low, cut - 1)
        kept = 0
        for j in range(len(keys)):
            chosen[i, np.uint64(kept)] = keys[j]
            kept += keys[j] <= cut
