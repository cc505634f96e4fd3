"""Runs of True in a mask."""

import numpy as np


def spans(mask: np.ndarray) -> list[list[int]]:
    """Where each run starts, and where it has ended."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def leading_run(mask: np.ndarray) -> int:
    """How many entries come before the first False."""
    return int(np.logical_and.accumulate(mask).sum())


def longest_run(mask: np.ndarray) -> int:
    return max((end - start for start, end in spans(mask)), default=0)
