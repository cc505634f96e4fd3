"""Rows in which the machine is off. What is logged only on a change may still change in them."""

import numpy as np

from hdout._monitor.spans import spans
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.window import Stretch


def last_values(X: np.ndarray) -> np.ndarray:
    """Each column's last that is no gap, or NaN."""
    return X[len(X) - 1 - np.isnan(X[::-1]).argmin(axis=0), np.arange(X.shape[1])]


def without_stops(
    X: np.ndarray, intervals: Intervals, runs: np.ndarray
) -> tuple[np.ndarray, Intervals]:
    """The rows in which the machine `runs`. The first after a stop follows a hole.

    In a column that is mostly silent, that row gets the value that was last logged in the stop.
    """
    if runs.all():
        return X, intervals
    X = X.copy()
    is_silent = 2 * np.isnan(X[runs]).sum(axis=0) > runs.sum()
    for start, end in spans(~runs):
        if end < len(X):
            X[end, is_silent] = last_values(X[start : end + 1, is_silent])
            intervals.mark_restarts(end)
    return X[runs], intervals.of_rows(runs)


def with_short_stops(held: Stretch, runs: np.ndarray) -> Stretch:
    """With one row for each stop, so that a warm-up fills with rows to learn from."""
    rows = held.rows.copy()
    kept = runs.copy()
    for start, end in spans(~runs):
        rows[end - 1] = last_values(rows[start:end])
        kept[end - 1] = True
    return Stretch.of(rows[kept], held.micros[kept])
