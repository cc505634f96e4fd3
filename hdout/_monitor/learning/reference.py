"""From a reference, or from a fitted model, to a baseline.

columns -> trusted rows -> features -> fit -> calibration
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdout._errors import InputError, listing, warn
from hdout._input import Table
from hdout._inputs import places_of
from hdout._limits import MAX_MONITOR_FIT_BYTES, MIN_MONITOR_ROWS, MIN_REFERENCE_ROWS
from hdout._model.columns.gaps import is_too_sparse, usable_rows
from hdout._model.columns.rounding import Rounding
from hdout._model.expectation import Expectation
from hdout._model.model import Model, parts_of
from hdout._model.settings import Settings
from hdout._model.trusted import sample_size, sampled_rows
from hdout._monitor.baseline import Baseline
from hdout._monitor.config import Config
from hdout._monitor.learning import dynamics as choices
from hdout._monitor.learning.fitting import contiguous_folds, fit_row_score
from hdout._monitor.learning.health import Health
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.learning.roles import fit_conversion
from hdout._monitor.learning.trust import trust_by_search, trust_in_time
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.conversion import Conversion
from hdout._monitor.watching.features import Dynamics, Filter
from hdout._monitor.watching.row_score import RowScore
from hdout._monitor.watching.running_mean import RunningMean
from hdout.compute import _blas_for, row_blocks

# The score's EWMA spans this many rows, or three times as many as the smoothing.
_AVERAGED_ROWS = 8
# Measured bounds on what a fit holds at once: of the reference, and of its sampled features.
_COPIES = 9
_COPIES_OF_THE_SAMPLE = 12


class TooFewValues(InputError):
    """The reference is too short or too sparse. A warm-up that meets this collects more rows."""


class FitResult(NamedTuple):
    baseline: Baseline
    regimes: Regimes


class _Filtered(NamedTuple):
    """A reference's filtered `levels`, and masks of its rows. `dynamics` has no lags yet."""

    dynamics: Dynamics
    levels: np.ndarray
    healthy: np.ndarray
    fitted: np.ndarray
    is_serial: bool
    health: Health


def learn_reference(
    table: Table, intervals: Intervals, settings: Settings, config: Config, rng: np.random.Generator
) -> tuple[FitResult, np.ndarray, Health]:
    """The fit, a mask of the table's healthy rows, and a summary of the reference."""
    n, width = table.values.shape
    _require_memory(n, width, config.lags or 0)
    dynamics, levels, healthy, fitted, is_serial, health = _filtered(
        table, intervals, settings, config, rng
    )
    lags = config.lags
    if lags is None:
        lags = choices.affordable_lags(n, width) if is_serial else 0
    while True:
        try:
            _require_memory(n, width, lags)
            dynamics = replace(dynamics, lags=lags)
            features, rows = _complete_features(dynamics, levels, intervals.holes, rng)
            folds = contiguous_folds(len(rows))
            row_score, scores = fit_row_score(features, fitted[rows], folds, width, settings, rng)
            break
        except InputError:
            # The method may refuse so many features. Unless the user chose the lags, try fewer.
            if config.lags is not None or not lags:
                raise
            lags -= 1
    slopes = dynamics.kinds.least_slopes(width)
    spread = row_score.expectation.scaler.spread
    given = np.where(dynamics.watched, table.values, 0)
    rounding = Rounding.of(given, spread * slopes, row_score.noise * slopes)
    weight = _running_weight(config.smoothing, is_serial)
    comes_in_runs = is_serial or dynamics.settling_rows > 0
    baseline = calibrated(dynamics, rounding, row_score, scores, weight, comes_in_runs)
    sample = sampled_rows(*features.shape)
    regimes = Regimes.of(features[sample], folds[sample], row_score.expectation)
    return FitResult(baseline, replace(regimes, n_seen=len(rows))), healthy, health


def _filtered(
    table: Table, intervals: Intervals, settings: Settings, config: Config, rng: np.random.Generator
) -> _Filtered:
    given = table.values
    table, conversion, watched = _converted(table, intervals, config)
    with _blas_for(*given.shape):
        Z = choices.standard_scores(choices.interpolated(table.values))
        is_serial = choices.is_serial(table.values, Z)
        if is_serial:
            trusted = trust_in_time(table, Z, intervals, settings, config, rng)
        else:
            trusted = trust_by_search(table, settings, config, rng)
    X = np.where(trusted.healthy[:, None], trusted.X, np.nan)
    watched = _still_watched(table, X, watched)
    wandering = trusted.wandering & watched & ~conversion.counters
    is_stationary = Z.any(axis=0) & ~wandering
    n_effective = choices.independent_rows(Z[:, is_stationary]) if is_serial else len(Z)
    smoothing = config.smoothing or 0.0
    dynamics = choices.shape_dynamics(X, intervals, trusted.kinds, wandering, watched, smoothing)
    levels = Filter.fresh(dynamics).levels(X, intervals)
    dynamics = choices.with_spike_filters(dynamics, levels, trusted.spikes)
    levels[trusted.spikes] = np.nan
    health = Health.of(given, trusted.spikes, trusted.healthy, n_effective)
    dynamics = replace(dynamics, conversion=conversion)
    return _Filtered(dynamics, levels, trusted.healthy, trusted.fitted, is_serial, health)


def _require_memory(n: int, width: int, lags: int) -> None:
    n_features = width * (lags + 1)
    sampled_cells = sample_size(n, n_features) * n_features
    cells = _COPIES * n * width + n * n_features + _COPIES_OF_THE_SAMPLE * sampled_cells
    if (needed := 8 * cells) > MAX_MONITOR_FIT_BYTES:
        raise InputError(
            f"A fit to {n:,} rows of {width:,} columns with lags={lags} may need "
            f"{needed / 2**30:,.0f} GiB, and the limit is {MAX_MONITOR_FIT_BYTES // 2**30} GiB. "
            f"Pass fewer rows or columns{', or fewer lags' if lags else ''}."
        )


def learn_model(model: Model) -> FitResult:
    scorer, preprocessing = parts_of(model)
    row_score = RowScore(scorer, Expectation.of_scorer(scorer))
    dynamics = choices.of_model(scorer.width, preprocessing.kinds, preprocessing.adjustment)
    baseline = calibrated(
        dynamics, preprocessing.rounding, row_score, preprocessing.calibration, 1.0, False
    )
    rows = scorer.example_rows()
    return FitResult(baseline, Regimes.of(rows, contiguous_folds(len(rows)), row_score.expectation))


def calibrated(
    dynamics: Dynamics,
    rounding: Rounding,
    row_score: RowScore,
    scores: np.ndarray,
    weight: float,
    comes_in_runs: bool,
) -> Baseline:
    running_mean = RunningMean.fit(scores, weight, dynamics.lags)
    scores = scores.copy()
    running_mean.apply(scores, 0.0)
    return Baseline(dynamics, rounding, row_score, running_mean, scores, comes_in_runs)


def whole_rows(features: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """A mask of the rows that have a value at each lag."""
    by_lag = features.reshape(len(features), dynamics.lags + 1, dynamics.width)
    return ~np.isnan(by_lag).all(axis=2).any(axis=1)


def _converted(
    table: Table, intervals: Intervals, config: Config
) -> tuple[Table, Conversion, np.ndarray]:
    """The table with 0 in the columns that are not watched; and a mask of those that are."""
    is_sensor = np.ones(table.values.shape[1], bool)
    inputs = places_of(config.inputs, table.names, "inputs")
    is_sensor[inputs] = False
    if config.running is not None:
        is_sensor[places_of([config.running], table.names, "running")] = False
    if not is_sensor.any():
        raise InputError("Every column is an input or `running`, so none is left to judge.")
    _require_values(len(table.values), is_sensor)
    may_count = is_sensor.copy()
    if config.wandering is not None:
        may_count[:] = False
        may_count[places_of(config.wandering, table.names, "wandering")] = True
    try:
        conversion, X = fit_conversion(table.values, intervals, inputs, may_count)
    except InputError as error:
        raise TooFewValues(str(error)) from None
    watched = _watched(replace(table, values=X), is_sensor)
    return replace(table, values=np.where(watched, X, 0.0)), conversion, watched


def _watched(table: Table, among: np.ndarray) -> np.ndarray:
    watched = among & ~is_too_sparse(np.where(np.isinf(table.values), np.nan, table.values))
    _require_values(len(table.values), watched)
    if empty := [table.label(j) for j in np.flatnonzero(among & ~watched).tolist()]:
        warn(f"Column {listing(empty)} has too few values in the reference to be watched.")
    return watched


def _require_values(n_rows: int, watched: np.ndarray) -> None:
    if n_rows < MIN_MONITOR_ROWS or not watched.any():
        raise TooFewValues(
            f"A monitor needs at least {MIN_MONITOR_ROWS} reference rows with values; "
            f"the reference has {n_rows if watched.any() else 0}."
        )


def _still_watched(table: Table, kept: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """`watched`, less the sensors whose readings lie mostly in the rows that were left out."""
    is_lost = 2 * np.isfinite(kept).sum(axis=0) < np.isfinite(table.values).sum(axis=0)
    is_lost &= is_too_sparse(kept)
    if not is_lost.any() or is_lost[watched].all():
        return watched
    return _watched(replace(table, values=np.where(is_lost, np.nan, table.values)), watched)


def _running_weight(smoothing: float | None, is_serial: bool) -> float:
    """The weight of the newest score in the EWMA. With 1 there is no averaging."""
    if smoothing is None:
        return 1 / _AVERAGED_ROWS if is_serial else 1.0
    return (1 - smoothing) / 3 if smoothing else 1.0


def _complete_features(
    dynamics: Dynamics, levels: np.ndarray, holes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The features, with the gaps of their sample drawn; and the numbers of their rows."""
    if dynamics.lags > len(levels) / 2:
        raise InputError(f"lags={dynamics.lags} is too many for {len(levels)} rows.")
    features = Filter.fresh(dynamics).features(levels, holes, choices.interpolated)
    rows = np.flatnonzero(whole_rows(features, dynamics))
    unsettled = dynamics.settling_rows + int(dynamics.is_relative.any())
    rows = rows[rows >= min(unsettled, len(levels) // 2)]
    if len(rows) < MIN_REFERENCE_ROWS:
        raise TooFewValues(
            f"At least {MIN_REFERENCE_ROWS} rows are needed that have values, as have the "
            f"{dynamics.lags} before each; the reference has {len(rows)}."
        )
    # In place, since these are most of a long fit's memory.
    for part in row_blocks(len(rows), features.shape[1], 2**16):
        features[part] = features[rows[part]]
    features = features[: len(rows)]
    sample = sampled_rows(*features.shape)
    features[:, is_too_sparse(features[sample])] = 0
    features[sample] = usable_rows(Table(features[sample], None), rng)[1]
    return features, rows
