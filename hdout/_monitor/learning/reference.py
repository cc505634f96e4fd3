"""From a reference, or from a fitted model, to what is normal.

columns -> trusted rows -> features -> fit -> calibration
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdout._errors import InputError, listing, warn
from hdout._input import Table
from hdout._limits import MIN_MONITOR_ROWS, MIN_REFERENCE_ROWS
from hdout._model.columns.gaps import is_too_sparse, usable_rows
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.rounding import Rounding
from hdout._model.expectation.expectation import Expectation
from hdout._model.fitting import judge_table
from hdout._model.model import Model, parts_of
from hdout._model.notices import warn_of_bad_cells
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings
from hdout._monitor.config import Config
from hdout._monitor.learning import dynamics as choices
from hdout._monitor.learning import trust
from hdout._monitor.learning.fitting import contiguous_folds, fit_row_score
from hdout._monitor.learning.health import Health
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.normal import Normal, RowScore
from hdout._monitor.watching.features import Dynamics, Filter
from hdout._monitor.watching.method_score import MethodScore
from hdout._monitor.watching.running_mean import RunningMean
from hdout._monitor.watching.surprise import Surprise
from hdout.compute import _blas_for

# The score's EWMA spans this many rows, or three times as many as the smoothing.
_AVERAGED_ROWS = 8


class TooFewValues(InputError):
    """More rows of the same kind may mend this."""


class Lesson(NamedTuple):
    normal: Normal
    regimes: Regimes


class _Trusted(NamedTuple):
    """The rows as read, with bad cells as gaps; and masks of those to calibrate, and to fit."""

    X: np.ndarray
    healthy: np.ndarray
    fitted: np.ndarray
    kinds: Kinds
    wandering: np.ndarray


def learn_reference(
    table: Table, holes: np.ndarray, settings: Settings, config: Config, rng: np.random.Generator
) -> tuple[Lesson, np.ndarray, Health]:
    """Also returns which of the table's rows are healthy."""
    watched, given = _watched(table), table.values
    table = replace(table, values=np.where(watched, table.values, 0.0))
    with _blas_for(*table.values.shape):
        Z = choices.standard_scores(choices.interpolated(table.values))
        is_serial = choices.is_serial(table.values, Z)
        if is_serial:
            # Nothing here is a search, so nothing need depend on the seed.
            rng = np.random.default_rng(0) if settings.method == "auto" else rng
            trusted = _trust_in_time(table, Z, holes, watched, settings, config, rng)
        else:
            trusted = _trust_by_search(table, watched, settings, config, rng)
    X = np.where(trusted.healthy[:, None], trusted.X, np.nan)
    # A sensor that reported only for a while may have most of its readings in rows left out.
    is_lost = 2 * np.isfinite(X).sum(axis=0) < np.isfinite(table.values).sum(axis=0)
    if (is_lost := is_lost & is_too_sparse(X)).any() and not is_lost[watched].all():
        watched &= _watched(replace(table, values=np.where(is_lost, np.nan, table.values)))
    shaping = trusted.kinds, trusted.wandering, watched, config.smoothing or 0.0
    dynamics = choices.shape_dynamics(X, holes, *shaping)
    lags = choices.affordable_lags(*X.shape) * is_serial if config.lags is None else config.lags
    while True:
        try:
            dynamics = replace(dynamics, lags=lags)
            features, rows = _complete_features(dynamics, X, holes, rng)
            folds = contiguous_folds(len(rows))
            fit = fit_row_score(features, trusted.fitted[rows], folds, len(watched), settings, rng)
            break
        except InputError:
            # Lags of our own choosing must not put the data beyond the method.
            if config.lags is not None or not lags:
                raise
            lags -= 1
    if config.smoothing is None:
        weight = 1 / _AVERAGED_ROWS if is_serial else 1.0
    else:
        weight = (1 - config.smoothing) / 3 if config.smoothing else 1.0
    if is_serial:
        fit = fit[0], trust.without_glitch(fit[1], settings.max_contamination)
    spread = fit[0].expectation.units.scaler.spread
    slopes = trusted.kinds.least_slopes(len(watched))
    rounding = Rounding.of(table.values, spread * slopes, fit[0].noise * slopes)
    normal = calibrated(dynamics, rounding, *fit, weight, is_serial or dynamics.settling_rows > 0)
    worth = choices.independent_rows(Z[:, Z.any(axis=0) & ~trusted.wandering])
    health = Health.of(given, trusted.X, trusted.healthy, worth if is_serial else len(Z))
    lesson = Lesson(normal, Regimes.of(features, folds, fit[0].expectation.units))
    return lesson, trusted.healthy, health


def learn_model(model: Model) -> Lesson:
    scorer, mending = parts_of(model)
    row_score = MethodScore(scorer, Expectation.of_scorer(scorer))
    dynamics = Dynamics.static(scorer.width, mending.kinds)
    normal = calibrated(dynamics, mending.rounding, row_score, mending.calibration, 1.0, False)
    return Lesson(normal, regimes_of(scorer, row_score))


def regimes_of(scorer: Scorer, row_score: RowScore) -> Regimes:
    """The rows that a model kept; or if it kept none, draws from its normal model."""
    rows = np.full((len(scorer.stand_in.examples) or 128, scorer.width), np.nan)
    if len(examples := scorer.stand_in.examples):
        center, spread, varying = scorer.scaler.center, scorer.scaler.spread, scorer.scaler.varying
        rows[:, varying] = center[varying] + spread[varying] * examples
    rows = scorer.filled(rows, np.random.default_rng(0))
    return Regimes.of(rows, contiguous_folds(len(rows)), row_score.expectation.units)


def calibrated(
    dynamics: Dynamics,
    rounding: Rounding,
    row_score: RowScore,
    scores: np.ndarray,
    weight: float,
    comes_in_runs: bool,
) -> Normal:
    running_mean = RunningMean.fit(scores, weight, is_log1p=isinstance(row_score, Surprise))
    scores = scores.copy()
    running_mean.apply(scores, 0.0)
    return Normal(dynamics, rounding, row_score, running_mean, scores, comes_in_runs)


def whole_rows(features: np.ndarray, dynamics: Dynamics) -> np.ndarray:
    """A mask of the rows that have a value at each lag."""
    by_lag = features.reshape(len(features), dynamics.lags + 1, dynamics.width)
    return ~np.isnan(by_lag).all(axis=2).any(axis=1)


def _watched(table: Table) -> np.ndarray:
    watched = ~is_too_sparse(np.where(np.isinf(table.values), np.nan, table.values))
    if len(table.values) < MIN_MONITOR_ROWS or not watched.any():
        raise TooFewValues(
            f"A monitor needs at least {MIN_MONITOR_ROWS} reference rows with values; "
            f"the reference has {len(table.values) * watched.any()}."
        )
    if not watched.all():
        empty = [table.label(j) for j in np.flatnonzero(~watched).tolist()]
        warn(f"Column {listing(empty)} has too few values in the reference to be watched.")
    return watched


def _trust_in_time(
    table: Table,
    Z: np.ndarray,
    holes: np.ndarray,
    watched: np.ndarray,
    settings: Settings,
    config: Config,
    rng: np.random.Generator,
) -> _Trusted:
    X, bound = np.where(np.isinf(table.values), np.nan, table.values), settings.max_contamination
    healthy = ~np.isinf(table.values).any(axis=1)
    if kinds := Kinds.with_angles(X):
        Z = choices.standard_scores(choices.interpolated(kinds.apply(X)))
    # Blank rows would pass for a level that the sensors had settled at.
    seen = np.flatnonzero(~np.isnan(X[:, watched]).all(axis=1))
    n_early = trust.start_up_rows(Z[seen]) if bound else 0
    settled = slice(int(seen[n_early]) if n_early else 0, None)
    if settled.start:
        healthy[: settled.start], Z = False, choices.standard_scores(Z[settled])
    wandering = choices.choose_wandering(table, Z, config, bound) & watched
    if bound:
        is_spike = trust.spikes(Z, rng) & ~np.isnan(X[settled])
        warn_of_bad_cells(np.argwhere(is_spike), table)
        X[settled][is_spike] = np.nan
        if is_spike.any() or wandering.any():
            dynamics = choices.shape_dynamics(
                X[settled], holes[settled], kinds, wandering, watched, 0.0
            )
            levels = Filter.fresh(dynamics).levels(X[settled], holes[settled])
            Z = choices.standard_scores(choices.interpolated(levels))
        healthy[settled] &= ~trust.unlike_any_other_time(Z, bound)
    return _Trusted(X, healthy, healthy, kinds, wandering)


def _trust_by_search(
    table: Table, watched: np.ndarray, settings: Settings, config: Config, rng: np.random.Generator
) -> _Trusted:
    """Independent rows have no stretches, so they are judged as `fit` judges them."""
    X = table.values.copy()
    if settings.max_contamination:
        X[trust.spikes_of_independent_rows(table, rng)] = np.nan
    data, _, selection, _ = judge_table(replace(table, values=X), settings, rng)
    healthy = data.usable.copy()
    healthy[data.usable] = ~selection.set_aside
    fitted = data.usable.copy()
    fitted[data.usable] = selection.fitted
    is_spike = np.isnan(X) & ~np.isnan(table.values)
    warn_of_bad_cells(np.argwhere(is_spike & healthy[:, None]), table)
    wandering = choices.choose_wandering(table, None, config, 0) & watched
    return _Trusted(X, healthy, fitted, data.kinds, wandering)


def _complete_features(
    dynamics: Dynamics, X: np.ndarray, holes: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The features with their gaps drawn, and the numbers of the rows that have any."""
    if dynamics.lags > len(X) / 2:
        raise InputError(f"lags={dynamics.lags} is too many for {len(X)} rows.")
    stand_ins = (
        choices.interpolated(Filter.fresh(dynamics).levels(X, holes)) if dynamics.smoothing else X
    )
    features = Filter.fresh(dynamics).features(X, holes, lambda _, rows: stand_ins[rows])
    rows = np.flatnonzero(whole_rows(features, dynamics))
    rows = rows[rows >= min(dynamics.settling_rows + int(dynamics.wandering.any()), len(X) // 2)]
    if len(rows) < MIN_REFERENCE_ROWS:
        raise TooFewValues(
            f"At least {MIN_REFERENCE_ROWS} rows are needed that have values, as have the "
            f"{dynamics.lags} before each; the reference has {len(rows)}."
        )
    features = features[rows]
    features[:, is_too_sparse(features)] = 0
    return usable_rows(Table(features, None), rng)[1], rows
