"""Chooses how time enters the features: lags, slow sensors, and sensors that wander."""

import math
from dataclasses import replace

import numpy as np

from hdout._errors import warn
from hdout._input import Table
from hdout._inputs import places_of
from hdout._model.columns.adjustment import Adjustment
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import Scaler
from hdout._model.rows.spikes import SPIKE
from hdout._monitor.config import Config
from hdout._monitor.spans import longest_run
from hdout._monitor.watching import features
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.conversion import Conversion
from hdout._monitor.watching.features import Dynamics, Filter
from hdout.stats import ShrunkGaussian, median

_MOST_LAGS = 2
_ROWS_PER_FEATURE = 3
_MOST_LAGGED_FEATURES = 600
_BLOCKS = 8
# A sensor wanders if more than this share of its variance lies between blocks of rows.
_WANDERS = 0.5
# The same share for its residuals given the other sensors.
_WANDERS_ALONE = 0.3
# The same share without the oddest blocks.
_WANDERS_THROUGHOUT = 0.1
# A straight line has 98% of its variance between the blocks.
_TRENDS = 0.9
# A wandering sensor's steps fade over this share of the reference, which has seen many such spans.
_FADING = 1 / 32
_BOUND_IN_SPREADS = 50
_SUM_BOUND_IN_SPREADS = 10
LEAST_INDEPENDENT_ROWS = 15
# A column is nearly constant if this share of it is one value, and it stays within the dead band,
# which is a share of that value.
_MOSTLY = 0.9
_DEAD_BAND = 0.01
# Spikes that came this often are a sensor's habit, up to this multiple of the largest.
_LEAST_RECURRENCES = 3
_LARGER_SPIKES = 3
# Scattered spikes in more rows than the usual false-alarm rate are the habit of every sensor.
_PLANT_WIDE = 0.01


def interpolated(X: np.ndarray) -> np.ndarray:
    """With each gap on the line between its neighbours in time, or 0 if there are none."""
    X = X.copy()
    is_seen = np.isfinite(X)
    for j in np.flatnonzero(~is_seen.all(axis=0)):
        seen = np.flatnonzero(is_seen[:, j])
        X[:, j] = np.interp(np.arange(len(X)), seen, X[seen, j]) if len(seen) else 0
    return X


def standard_scores(X: np.ndarray) -> np.ndarray:
    """Robust ones, of the finite `X`; 0 for a constant column."""
    scaler = Scaler.fit(X, slice(None), robust=True)
    Z = np.zeros(X.shape)
    Z[:, scaler.varying] = scaler.transform(X)[0]
    return Z


def is_serial(X: np.ndarray, Z: np.ndarray) -> bool:
    """Whether each row says something about the next. `Z` is `X` interpolated and scaled."""
    is_seen = np.isfinite(X)
    correlations = _autocorrelations(Z, is_seen)[Z.any(axis=0) & (is_seen.mean(axis=0) > 0.5)]
    if not len(correlations):
        return bool(Z.any())
    # Of independent rows, n times a squared correlation is chi-squared with one degree.
    chance = (1 + 4 * math.sqrt(2 / len(correlations)) + 8 / len(correlations)) / len(Z)
    return bool(np.square(correlations).mean() > max(chance, 0.01))


def choose_wandering(
    table: Table, Z: np.ndarray | None, config: Config, bound: float
) -> np.ndarray:
    """A mask of the columns. `Z` is the standard scores, if the rows are serial."""
    wandering = np.zeros(table.values.shape[1], bool)
    if config.wandering is not None:
        wandering[places_of(config.wandering, table.names, "wandering")] = True
    elif Z is not None:
        wandering[Z.any(axis=0)] = _find_wandering(Z[:, Z.any(axis=0)], bound)
    if Z is not None:
        _warn_if_short(Z[:, Z.any(axis=0) & ~wandering])
    return wandering


def affordable_lags(n: int, p: int) -> int:
    most_features = min(n // _ROWS_PER_FEATURE, _MOST_LAGGED_FEATURES)
    return max(0, min(_MOST_LAGS, most_features // p - 1))


def shape_dynamics(
    X: np.ndarray,
    intervals: Intervals,
    kinds: Kinds,
    wandering: np.ndarray,
    watched: np.ndarray,
    smoothing: float,
) -> Dynamics:
    """With no lags yet, for the rows `X` as they were read."""
    dynamics = replace(Dynamics.static(X.shape[1], kinds), smoothing=smoothing)
    shaping = dynamics.shaping
    is_gap = ~np.isfinite(X)
    shaping[features.WANDERS] = wandering & watched
    shaping[features.WATCHED] = watched
    shaping[features.DECAY] = wandering * max(1 - 1 / (_FADING * len(X)), 0)
    # A sensor that rarely reports has its value held, or its gaps would clear every alarm.
    gap_share = is_gap[~is_gap.all(axis=1)].mean(axis=0)
    for j in np.flatnonzero(watched & (gap_share > 0.5)):
        shaping[features.HOLD, j] = longest_run(is_gap[:, j])
    complete = interpolated(kinds.apply(X))
    middle = median(complete)
    shaping[features.CENTER] = middle
    shaping[features.DEAD_BAND] = _dead_bands(complete, middle) * ~wandering
    if not (smoothing or wandering.any()):
        return dynamics
    # First differences of the wandering sensors, and the readings of the others.
    steps = complete[1:] - complete[:-1] * wandering
    shaping[features.CENTER] = Scaler.fit(steps, slice(None), robust=True).center
    levels = Filter.fresh(dynamics).levels(np.where(is_gap, np.nan, X), intervals)
    spread = Scaler.fit(interpolated(levels), slice(None), robust=True).spread
    shaping[features.SMOOTHING] = smoothing * (spread > 0)
    shaping[features.BOUND] = _BOUND_IN_SPREADS * spread
    shaping[features.SUM_BOUND] = _SUM_BOUND_IN_SPREADS * spread
    return dynamics


def with_spike_filters(dynamics: Dynamics, levels: np.ndarray, spikes: np.ndarray) -> Dynamics:
    """Where brief spikes are a habit, more of them are gaps, as in a Hampel filter.

    Healthy peaks and glitches look the same. This way neither raises an alarm or hides a fault.
    """
    shaping = dynamics.shaping.copy()
    n_spells = np.count_nonzero(np.diff(spikes, axis=0, prepend=False) & spikes, axis=0)
    # The sensors that had few spikes show how many will come in those that had none (Good 1953).
    n_scattered = n_spells[n_spells <= _LEAST_RECURRENCES].sum()
    is_plant_wide = n_scattered > max(_PLANT_WIDE * len(spikes), _LEAST_RECURRENCES)
    largest = np.zeros(dynamics.width)
    for j in np.flatnonzero(is_plant_wide | (n_spells >= _LEAST_RECURRENCES)):
        if len(column := levels[np.isfinite(levels[:, j]), j]):
            scaler = Scaler.fit(column[:, None], slice(None), robust=True)
            shaping[features.USUAL, j] = scaler.center[0]
            shaping[features.LEAST_SPIKE, j] = SPIKE * scaler.spread[0]
            sizes = np.abs(levels[spikes[:, j], j] - scaler.center)
            largest[j] = np.fmax.reduce(sizes, initial=0)
    if is_plant_wide:
        least = shaping[features.LEAST_SPIKE]
        largest = least * np.max(largest[least > 0] / least[least > 0], initial=0)
    shaping[features.MOST_SPIKE] = _LARGER_SPIKES * largest
    return replace(dynamics, shaping=shaping)


def of_model(width: int, kinds: Kinds, adjustment: Adjustment | None) -> Dynamics:
    """Dynamics that only repeat a fitted model's preprocessing."""
    dynamics = Dynamics.static(width, kinds)
    if adjustment is not None:
        dynamics.shaping[features.WATCHED, adjustment.inputs] = 0
    return replace(dynamics, conversion=Conversion.plain(width, adjustment))


def _dead_bands(X: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """0 but for the columns that are nearly constant."""
    bands = _DEAD_BAND * np.abs(middle)
    is_tied = np.equal(X, middle).mean(axis=0) >= _MOSTLY
    reach = np.maximum(X.max(axis=0) / 2 - middle / 2, middle / 2 - X.min(axis=0) / 2)
    return bands * (is_tied & (reach <= bands / 2))


def _autocorrelations(Z: np.ndarray, is_seen: np.ndarray | bool = True) -> np.ndarray:
    Z = np.clip(Z, -3, 3)
    Z -= Z.mean(axis=0)
    Z *= is_seen
    return np.einsum("ij,ij->j", Z[1:], Z[:-1]) / np.maximum(np.einsum("ij,ij->j", Z, Z), 1e-300)


def independent_rows(Z: np.ndarray) -> float:
    """The effective sample size of an AR(1) series with the columns' median autocorrelation."""
    typical = max(float(np.median(_autocorrelations(Z))), 0) if Z.size else 0
    return len(Z) * (1 - typical) / (1 + typical)


def _warn_if_short(Z: np.ndarray) -> None:
    if (independent := independent_rows(Z)) < LEAST_INDEPENDENT_ROWS:
        warn(
            f"The sensors change so slowly that the {len(Z)} reference rows are worth about "
            f"{independent:.0f} independent ones. Expect more false alarms than asked for; "
            "a longer reference mends that."
        )


def _find_wandering(Z: np.ndarray, max_contamination: float) -> np.ndarray:
    """Scaled columns whose level the window has not pinned down, and the others do not explain."""
    if len(Z) < 5 * _BLOCKS:
        return np.zeros(Z.shape[1], bool)
    Z = np.clip(Z, -10, 10)
    Z -= Z.mean(axis=0)
    # A stretch of faulty rows is a change of level too, so the oddest blocks do not count.
    kept = max(_BLOCKS - math.ceil(_BLOCKS * max_contamination) - 1, _BLOCKS // 2)
    is_slow = (_slow_share(Z, _BLOCKS) > _WANDERS) & (_slow_share(Z, kept) > _WANDERS_THROUGHOUT)
    if not is_slow.any():
        return is_slow
    unexplained = ShrunkGaussian.fit(Z).times_precision(Z)
    block_means = np.array([block.mean(axis=0) for block in np.array_split(Z, _BLOCKS)])
    # Any two trends explain each other (spurious regression), so a trend wanders regardless.
    is_trend = block_means.var(axis=0) > _TRENDS * Z.var(axis=0)
    return is_slow & (is_trend | (_slow_share(unexplained, _BLOCKS) > _WANDERS_ALONE))


def _slow_share(Z: np.ndarray, kept: int) -> np.ndarray:
    """Each column's share of variance between blocks, among the `kept` most central blocks."""
    blocks = np.array_split(Z, _BLOCKS)
    means = np.array([block.mean(axis=0) for block in blocks])
    usual = np.argsort(np.abs(means - np.median(means, axis=0)), axis=0)[:kept]
    between = np.take_along_axis(means, usual, axis=0).var(axis=0)
    variances = np.array([block.var(axis=0) for block in blocks])
    within = np.median(variances, axis=0)
    # A sensor that rests in most blocks does not wander for moving in the others.
    within = np.where(within > 1e-12, within, variances.mean(axis=0))
    return between / np.maximum(between + within, 1e-12)
