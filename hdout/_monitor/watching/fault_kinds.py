"""In what way a sensor is at fault, by the shape of its error."""

import numpy as np

_SIGNIFICANT = 4.0
_LEAST_ROWS = 8


def fault_kind(error: np.ndarray, expected: np.ndarray) -> str | None:
    """From a sensor's error and its expected value over the rows of an event."""
    is_seen = np.isfinite(error)
    if not is_seen.any():
        return None
    error, expected = _while_faulty(error[is_seen], expected[is_seen])
    size = np.abs(error)
    is_sparse = len(error) <= 2 or np.mean(size > size.max() / 3) <= 0.25
    if len(error) < _LEAST_ROWS:
        return "spike" if is_sparse else None
    with_time = _correlation(error, np.arange(len(error)))
    with_signal = _correlation(error, expected)
    strongest = max(abs(with_time), abs(with_signal))
    if strongest > 0.55 and strongest**2 * (len(error) - 2) > _SIGNIFICANT**2 * (1 - strongest**2):
        # The expected value's own noise is in the error too, so the part explained must be large.
        explained = strongest * error.std() / size.mean()
        if abs(with_signal) > abs(with_time) and explained > 1 / 3:
            return "gain"
        # A ramp's rise is sqrt(12) times its standard deviation.
        if with_time * np.sign(error.mean()) > 0.55 and explained * np.sqrt(12) > 1 / 2:
            return "drift"
    if is_sparse:
        return "spike"
    if abs(error.mean()) > 1.5 * error.std():
        return "bias"
    is_erratic = _correlation(error[1:], error[:-1]) < 0.5
    return "noise" if is_erratic and abs(error.mean()) < 0.6 * error.std() else None


def _while_faulty(error: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An event may open with a chance outlier, and lags keep it going after the fault."""
    large = np.flatnonzero(~(np.abs(error) < np.abs(error).max() / 3))
    return error[large[0] : large[-1] + 1], expected[large[0] : large[-1] + 1]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1))
