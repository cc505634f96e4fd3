"""In what way a sensor is at fault, by the shape of its error."""

import math

import numpy as np

from hdout._monitor.readings import Kind

_SIGNIFICANT = 4.0
_LEAST_ROWS = 8


def fault_kind(error: np.ndarray, expected: np.ndarray) -> Kind | None:
    """From a sensor's error and its expected value over the rows of an event."""
    is_seen = np.isfinite(error)
    if not is_seen.any():
        return None
    error, expected = _while_faulty(error[is_seen], expected[is_seen])
    n = len(error)
    size = np.abs(error)
    is_sparse = n <= 2 or np.count_nonzero(size > size.max() / 3) <= 0.25 * n
    if n < _LEAST_ROWS:
        return "spike" if is_sparse else None
    mean, spread, (with_time, with_signal) = _moments(error, np.arange(n), expected)
    strongest = max(abs(with_time), abs(with_signal))
    # The t-test of a correlation, squared.
    is_significant = strongest**2 * (n - 2) > _SIGNIFICANT**2 * (1 - strongest**2)
    if strongest > 0.55 and is_significant:
        # The expected value's own noise is in the error too, so the part explained must be large.
        explained = strongest * spread * n / size.sum()
        if abs(with_signal) > abs(with_time) and explained > 1 / 3:
            return "gain"
        # A ramp's rise is sqrt(12) times its standard deviation.
        if with_time * np.sign(mean) > 0.55 and explained * math.sqrt(12) > 1 / 2:
            return "drift"
    if is_sparse:
        return "spike"
    if abs(mean) > 1.5 * spread:
        return "bias"
    if abs(mean) < 0.6 * spread:
        _, _, (autocorrelation,) = _moments(error[1:], error[:-1])
        if autocorrelation < 0.5:
            return "noise"
    return None


def _while_faulty(error: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An event may open with a chance outlier, and lags keep it going after the fault."""
    size = np.abs(error)
    large = (size >= size.max() / 3).nonzero()[0]
    return error[large[0] : large[-1] + 1], expected[large[0] : large[-1] + 1]


def _moments(*series: np.ndarray) -> tuple[float, float, list[float]]:
    """The mean and standard deviation of the first, and its correlation with each other one."""
    rows = np.array(series, float)
    n = len(series[0])
    means = rows.sum(axis=1) / n
    rows -= means[:, None]
    own, *others = np.sqrt(np.vecdot(rows, rows)).tolist()
    products = np.vecdot(rows[1:], rows[0]).tolist()
    correlations = [p / (own * other or 1) for p, other in zip(products, others, strict=True)]
    return float(means[0]), own / math.sqrt(n), correlations
