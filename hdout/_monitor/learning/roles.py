"""Finds the columns that are no ordinary sensors: counters and set points."""

from dataclasses import replace

import numpy as np

from hdout._model.columns.adjustment import Adjustment
from hdout._monitor.watching import conversion
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.conversion import Conversion
from hdout._monitor.watching.sensors import is_set_point

_LEAST_RISES = 20
# Falls that are no resets: late rows, and glitches.
_MOST_STRAY_FALLS = 0.05


def fit_conversion(
    X: np.ndarray, intervals: Intervals, inputs: np.ndarray, may_count: np.ndarray
) -> tuple[Conversion, np.ndarray]:
    """For the reference `X`, which it also returns converted. `may_count` masks its columns."""
    found = Conversion.plain(X.shape[1])
    is_silent = np.isnan(X).mean(axis=0) > 0.5
    for j in np.flatnonzero(is_silent):
        if j in inputs or _is_logged_on_change(X[:, j]):
            found.roles[j] = conversion.CARRIED
    # A counter goes against its direction in few rows, which rules out nearly every other column.
    rises = np.count_nonzero(X[1:] > X[:-1], axis=0)
    falls = np.count_nonzero(X[1:] < X[:-1], axis=0)
    is_one_way = 3 * np.minimum(rises, falls) <= np.maximum(rises, falls)
    for j in np.flatnonzero(may_count & is_one_way & (found.roles == conversion.PLAIN)):
        direction = _direction(X[:, j])
        upward = direction * X[:, j]
        # A pressure can sink for days. Only a refill shows that a falling column counts.
        if _is_counter(upward[np.isfinite(upward)], must_reset=direction < 0):
            found.roles[j], resolution = _counter_role(upward, intervals.lengths)
            found.resolutions[j] = direction * resolution
    X = found.apply(X, intervals.lengths, found.fresh_state())
    if not len(inputs):
        return found, X
    adjustment = Adjustment.fit(X, inputs)
    return replace(found, adjustment=adjustment), adjustment.apply(X)


def _is_logged_on_change(column: np.ndarray) -> bool:
    seen = column[np.isfinite(column)]
    return is_set_point(column) and bool(np.mean(seen[1:] != seen[:-1]) > 0.9)


def _direction(column: np.ndarray) -> int:
    """-1 if most of its steps are down, and otherwise 1."""
    seen = column[np.isfinite(column)]
    return -1 if np.sum(seen[1:] < seen[:-1]) > np.sum(seen[1:] > seen[:-1]) else 1


def _is_counter(seen: np.ndarray, *, must_reset: bool) -> bool:
    """Whether it only rises, but for resets to near its lowest value, each in one step."""
    steps = np.diff(seen / 2)
    rises = steps[steps > 0]
    if len(rises) < _LEAST_RISES:
        return False
    falls = np.flatnonzero(steps < 0)
    is_reset = seen[falls + 1] - seen.min() < (seen[falls] - seen.min()) / 2
    is_reset &= -steps[falls] > 2 * np.median(rises)
    if must_reset and not is_reset.any():
        return False
    # A sensor that only rises for a while falls for a while too.
    n_strays = np.sum(~is_reset)
    return bool(n_strays <= _MOST_STRAY_FALLS * len(rises) and not (np.diff(falls) == 1).any())


def _counter_role(column: np.ndarray, lengths: np.ndarray) -> tuple[int, float]:
    """The role and the resolution. Its rate is taken in time, unless the times only jitter."""
    candidates = []
    for role in (conversion.COUNTS_IN_TIME, conversion.COUNTS_BY_ROW):
        trial = Conversion(np.array([role]), np.array([1e-150]))
        rates = trial.apply(column[:, None], lengths, trial.fresh_state())
        rates = rates[np.isfinite(rates) & (rates > 0)]
        if len(rates):
            typical = float(np.median(rates))
            # Jitter is in few rows, so the spread must count those.
            spread = np.minimum(np.abs(rates / typical - 1), 1).mean()
            candidates.append((round(spread, 6), -role, typical))
    if not candidates:
        return conversion.PLAIN, 1.0
    _, role, typical = min(candidates)
    return -role, conversion.RATE_DIGITS * typical
