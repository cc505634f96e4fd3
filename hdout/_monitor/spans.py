"""Runs of True in a mask."""

import numpy as np


def spans(mask: np.ndarray) -> np.ndarray:
    """A row for each run: where it starts, and where it has ended."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def longest_run(mask: np.ndarray) -> int:
    return int(np.diff(spans(mask)).max(initial=0))
