"""Choosing the least outlying rows."""

import numpy as np


def least(outlyingness: np.ndarray, count: int) -> np.ndarray:
    """The numbers of the `count` least outlying rows, in the rows' order."""
    return np.sort(np.argsort(outlyingness, kind="stable")[:count])


def trimmed(outlyingness: np.ndarray, max_contamination: float) -> np.ndarray:
    """The rows left once the most outlying share is dropped; never fewer than four."""
    n = len(outlyingness)
    return least(outlyingness, max(n - int(max_contamination * n), 4))
