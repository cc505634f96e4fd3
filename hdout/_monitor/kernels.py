"""The per-sensor steps of one update, compiled, since they run for every row."""

import numpy as np

from hdout._model.columns.scaling import ROUNDING
from hdout._model.columns.standardize import bounded
from hdout._monitor.dynamics import (
    BOUND,
    CENTER,
    DIFFERENCED,
    ELAPSED,
    FILTER,
    PREVIOUS,
    SMOOTHING,
    WATCHED,
)
from hdout._monitor.health import MISSING, STUCK
from hdout.compute import kernel

# A remnant under this share of the bound has died away.
_FADED = 1e-3

OUTAGES_CHANGED, HAS_INFINITY, IS_IRREGULAR = 1, 2, 4


@kernel
def prepare_row(
    row: np.ndarray,
    last: np.ndarray,
    runs: np.ndarray,
    limits: np.ndarray,
    shaping: np.ndarray,
    past: np.ndarray,
    age: int,
    scaling: np.ndarray,
    results: np.ndarray,
) -> int:
    """Check the sensors, advance the filter and scale, in one call; returns the flags above.

    The rows of `scaling` are each feature's centre and inverse spread, or 0 if it is constant.
    Those of `results` get the features, and the scaled ones that vary. If the row is irregular (a
    gap, or a constant that moved), the scaled features are not enough to score it.
    """
    features, scaled = results[0], results[1]
    usable = scaled[: len(row)]
    changed, has_infinity = check_sensors(row, last, runs, limits, usable)
    advance(usable, shaping, past, age, features)
    is_irregular, n_varying = False, 0
    for j in range(len(features)):
        deviation = features[j] - scaling[0, j]
        is_irregular |= not abs(deviation) < np.inf or (scaling[1, j] == 0 and deviation != 0)
        scaled[n_varying] = bounded(deviation * scaling[1, j])
        n_varying += scaling[1, j] != 0
    return OUTAGES_CHANGED * changed + HAS_INFINITY * has_infinity + IS_IRREGULAR * is_irregular


@kernel
def check_sensors(
    row: np.ndarray, last: np.ndarray, runs: np.ndarray, limits: np.ndarray, usable: np.ndarray
) -> tuple[bool, bool]:
    """Count runs of held and of missing values; copy `row` to `usable` with dead cells as NaN.

    Returns whether any sensor died or revived, and whether any cell is infinite.
    """
    changed = has_infinity = False
    for j in range(len(row)):
        was_stuck = runs[STUCK, j] > limits[STUCK, j]
        was_missing = runs[MISSING, j] > limits[MISSING, j]
        if np.isnan(row[j]):
            runs[MISSING, j] += 1
            if runs[MISSING, j] > limits[MISSING, j]:
                runs[STUCK, j] = 0
        else:
            runs[STUCK, j] = runs[STUCK, j] + 1 if row[j] == last[j] else 1
            runs[MISSING, j], last[j] = 0, row[j]
        is_stuck = runs[STUCK, j] > limits[STUCK, j]
        changed |= is_stuck != was_stuck or (runs[MISSING, j] > limits[MISSING, j]) != was_missing
        has_infinity |= np.isinf(row[j])
        usable[j] = np.nan if is_stuck or np.isinf(row[j]) else row[j]
    return changed, has_infinity


@kernel
def advance(
    row: np.ndarray,
    shaping: np.ndarray,
    past: np.ndarray,
    age: int,
    features: np.ndarray,
) -> None:
    """Turn `row` into `features` (now, then each lag) and move `past` on."""
    p, lags = len(row), len(past) - 1 - FILTER
    for j in range(p):
        value = row[j] - shaping[CENTER, j] if shaping[WATCHED, j] else 0.0
        if shaping[DIFFERENCED, j]:
            # Across a gap, a walk's drift grows with the time and its noise with the root.
            elapsed = past[ELAPSED, j] + 1
            value = (row[j] - past[PREVIOUS, j] - elapsed * shaping[CENTER, j]) / np.sqrt(elapsed)
            value *= not abs(value) <= ROUNDING * abs(row[j])
            past[ELAPSED, j] = elapsed if np.isnan(row[j]) else 0
            past[PREVIOUS, j] = past[PREVIOUS, j] if np.isnan(row[j]) else row[j]
        smoothing, bound = shaping[SMOOTHING, j], shaping[BOUND, j]
        if smoothing and not np.isnan(past[FILTER, j]):
            # A switch that is back at rest must read as at rest, not halve its way there for ever.
            is_over = value == 0 and abs(past[FILTER, j]) < _FADED * bound
            value = 0.0 if is_over else smoothing * past[FILTER, j] + (1 - smoothing) * value
        features[j] = value
        for lag in range(lags, 0, -1):
            features[lag * p + j] = past[FILTER + lag, j]
            past[FILTER + lag, j] = past[FILTER + lag - 1, j]
        # A wild value counts in full once, but must not haunt the filter.
        past[FILTER, j] = np.sign(value) * bound if abs(value) > bound else value
        if lags:
            past[FILTER + 1, j] = past[FILTER, j]
        if smoothing and (age - lags) * (1 - smoothing) < 4:
            # A young filter has averaged less noise away; this brings it to the settled level.
            settled = (1 - smoothing) / (1 + smoothing)
            unsettled = smoothing ** (2.0 * max(age - lags, 0))
            for lag in range(lags + 1):
                features[lag * p + j] *= np.sqrt(settled / (settled + (1 - settled) * unsettled))
