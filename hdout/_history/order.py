"""Tells rows in time order from samples that have none."""

from collections.abc import Container

import numpy as np
from scipy.stats import rankdata

from hdout._monitor.config import OPTIONS
from hdout._table import Table
from hdout._time import NO_TIME

MONITOR_OPTIONS = {*OPTIONS, "wandering", "accept_after"}
LEAST_SPECTRUM_COLUMNS = 20
# Samples that were sorted by group depend on each other too, but far less than sensors do. At this
# autocorrelation, rows are worth a quarter of as many independent ones.
_SERIAL = 0.6
_MOST_ROWS = 10_000


def is_ordered(rows: Table, reference: Table | None, options: Container[str]) -> bool:
    """By the first of these that says: the options, the columns' names, the times, the values."""
    if any(name in options for name in MONITOR_OPTIONS):
        return True
    names = rows.columns or ()
    is_wide = len(names) >= LEAST_SPECTRUM_COLUMNS and isinstance(names[0], str)
    if is_wide and wavelengths(names) is not None:
        return False
    if rows.time is not None and len(set(rows.time.micros[:1000].tolist()) - {NO_TIME}) > 1:
        return True
    X = (rows if reference is None else reference).values[:_MOST_ROWS]
    if len(X) <= X.shape[1]:
        return False
    columns = (column[np.isfinite(column)] for column in X.T)
    correlations = [_autocorrelation(own) for own in columns if len(own) and np.ptp(own / 2)]
    return bool(correlations and np.quantile(correlations, 0.75) > _SERIAL)


def wavelengths(columns: tuple[object, ...] | None) -> np.ndarray | None:
    """The columns' names as numbers, if they are such and are in order."""
    try:
        numbers = np.array([float(label) for label in columns or ()])  # type: ignore[arg-type]
    except ValueError:
        return None
    steps = np.diff(numbers)
    is_sorted = np.isfinite(numbers).all() and ((steps > 0).all() or (steps < 0).all())
    return numbers if len(steps) and is_sorted else None


def _autocorrelation(values: np.ndarray) -> float:
    """Of the ranks, at lag 1, so that no outlier decides it."""
    ranks = rankdata(values) - (len(values) + 1) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks))
