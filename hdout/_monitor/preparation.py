"""Readies a reference for the filter: which dynamics it needs, its gaps and its spikes."""

import math

import numpy as np

from hdout._errors import InputError, suggest, warn
from hdout._input import Table
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.levels import without_switching
from hdout._model.columns.scaling import Scaler
from hdout._model.crossfit import Folds
from hdout._model.fitting import fit_features
from hdout._model.settings import Settings
from hdout._monitor.config import Config
from hdout.stats import ShrunkGaussian

_DEFAULT_SMOOTHING = 0.5
_MOST_LAGS = 2
_ROWS_PER_FEATURE = 3
_MOST_LAGGED_FEATURES = 600
_BLOCKS = 8
# Shares of variance between blocks: of a sensor, and of what the other sensors leave of it.
_WANDERS = 0.4
_WANDERS_ALONE = 0.3
_WANDERS_THROUGHOUT = 0.1
_LEAST_INDEPENDENT_ROWS = 15
_LONGEST_SPIKE = 3


def choose_dynamics(
    table: Table, X: np.ndarray, settings: Settings, config: Config
) -> tuple[int, float, np.ndarray]:
    scaler = Scaler.fit(X, slice(None), robust=True)
    Z = scaler.transform(X)[0]
    is_serial = bool(Z.size) and _is_serial(Z)
    wandering = np.zeros(X.shape[1], bool)
    if config.wandering is not None:
        labels = [table.label(j) for j in range(X.shape[1])]
        for name in config.wandering:
            if name not in labels:
                raise InputError(f"wandering names no column: {name!r}.{suggest(name, labels)}")
            wandering[labels.index(name)] = True
    elif is_serial:
        wandering[scaler.varying] = _find_wandering(Z, settings.max_contamination)
    if is_serial:
        _warn_if_short(Z[:, ~wandering[scaler.varying]])
    lags = _affordable_lags(*X.shape) * is_serial if config.lags is None else config.lags
    smoothing = _DEFAULT_SMOOTHING * is_serial if config.smoothing is None else config.smoothing
    return lags, smoothing, wandering


def interpolate(X: np.ndarray, gaps: np.ndarray) -> None:
    """A wandering sensor's gaps are told by its own neighbours in time, not by other sensors."""
    for j in np.flatnonzero(gaps.any(axis=0)):
        seen = np.flatnonzero(~gaps[:, j])
        X[:, j] = np.interp(np.arange(len(X)), seen, X[seen, j])


def without_spikes(
    X: np.ndarray, settings: Settings, lags: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """`X` with brief outliers held at the row before, and which rows that leaves unaffected.

    Lags and smoothing would spread each over many rows, and past `max_contamination`.
    """
    set_aside = fit_features(X, without_switching(X), Kinds(), settings, Folds(), rng)[1].set_aside
    starts, ends = np.flatnonzero(np.diff(set_aside, prepend=False, append=False)).reshape(-1, 2).T
    X, healthy = X.copy(), np.ones(len(X), bool)
    for start, end in zip(starts, ends, strict=True):
        if end - start <= _LONGEST_SPIKE:
            X[start:end], healthy[start : end + lags] = X[start - 1 if start else end], False
    # Of a short reference with many lags, too little might be left.
    return X, healthy if healthy.mean() > 0.5 else ~set_aside


def _is_serial(Z: np.ndarray) -> bool:
    """Whether each scaled row says something about the next."""
    correlations = _autocorrelations(Z)
    # Of independent rows, n times a squared correlation is chi-squared with one degree.
    chance = (1 + 4 * math.sqrt(2 / len(correlations)) + 8 / len(correlations)) / len(Z)
    return bool(np.square(correlations).mean() > max(chance, 0.01))


def _autocorrelations(Z: np.ndarray) -> np.ndarray:
    Z = np.clip(Z, -3, 3)
    Z -= Z.mean(axis=0)
    return (Z[1:] * Z[:-1]).sum(axis=0) / np.maximum(np.square(Z).sum(axis=0), 1e-300)


def _warn_if_short(Z: np.ndarray) -> None:
    typical = max(float(np.median(_autocorrelations(Z))), 0) if Z.size else 0
    independent = len(Z) * (1 - typical) / (1 + typical)
    if independent < _LEAST_INDEPENDENT_ROWS:
        warn(
            f"The sensors change so slowly that the {len(Z)} reference rows are worth about "
            f"{independent:.0f} independent ones. Expect more false alarms than asked for; "
            "a longer reference mends that."
        )


def _affordable_lags(n: int, p: int) -> int:
    features = min(n // _ROWS_PER_FEATURE, _MOST_LAGGED_FEATURES)
    return max(0, min(_MOST_LAGS, features // p - 1))


def _find_wandering(Z: np.ndarray, max_contamination: float) -> np.ndarray:
    """Scaled columns whose level the window has not pinned down, and the others do not explain."""
    if len(Z) < 5 * _BLOCKS:
        return np.zeros(Z.shape[1], bool)
    Z = np.clip(Z, -10, 10)
    Z -= Z.mean(axis=0)
    # A stretch of faulty rows is a change of level too, so the oddest blocks do not count.
    kept = max(_BLOCKS - math.ceil(_BLOCKS * max_contamination) - 1, _BLOCKS // 2)
    unexplained = ShrunkGaussian.fit(Z).times_precision(Z)
    return (
        (_slow_share(Z, _BLOCKS) > _WANDERS)
        & (_slow_share(unexplained, _BLOCKS) > _WANDERS_ALONE)
        & (_slow_share(Z, kept) > _WANDERS_THROUGHOUT)
    )


def _slow_share(Z: np.ndarray, kept: int) -> np.ndarray:
    blocks = np.array_split(Z, _BLOCKS)
    means = np.array([block.mean(axis=0) for block in blocks])
    usual = np.argsort(np.abs(means - np.median(means, axis=0)), axis=0)[:kept]
    between = np.take_along_axis(means, usual, axis=0).var(axis=0)
    within = np.median([block.var(axis=0) for block in blocks], axis=0)
    return between / np.maximum(between + within, 1e-300)
