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


def mean_cluster_size(mask: np.ndarray) -> float:
    """One over the extremal index, by the intervals estimator (Ferro and Segers 2003).

    It sees the runs that belong together. It is at least the mean run, which it misses if few are.
    """
    if not mask.any():
        return 1.0
    gaps = np.diff(np.flatnonzero(mask)) - 1.0
    by_intervals = len(gaps) * (gaps @ (gaps - 1)) / max(2 * gaps.sum() ** 2, 1)
    return float(max(by_intervals, mask.sum() / len(spans(mask))))
