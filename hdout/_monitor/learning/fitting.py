"""Fits the score to the features of healthy rows, and scores each by a fit that has not seen it."""

from dataclasses import replace

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.expectation import Expectation
from hdout._model.expectation.landmarks import choose_landmarks, evenly, residuals
from hdout._model.expectation.precision import Precision
from hdout._model.expectation.units import Units
from hdout._model.fitting import fit_trusted
from hdout._model.folds import Folds
from hdout._model.settings import Settings
from hdout._monitor.normal import RowScore
from hdout._monitor.watching.method_score import MethodScore
from hdout._monitor.watching.surprise import TAIL, Surprise
from hdout.compute import _blas_for
from hdout.stats import chi2_quantile

FOLDS = 5
# Each row is compared with all landmarks, so wide rows get fewer: this many cells in a fold.
_LANDMARK_CELLS = 2500
_LANDMARKS_PER_FOLD = 48, 100
# A tail that rests on fewer rows would be fitted to them.
_LEAST_TAIL_ROWS = 20
# Of the whole covariance, added to that about the anchors. Where landmarks are dense the latter is
# tiny, and a row just past the last of them would be far out.
_GLOBAL_SHARE = 0.05
# Rows enough for that covariance.
_LOCAL_ROWS = 2000


def contiguous_folds(n: int) -> np.ndarray:
    return np.arange(n) * FOLDS // max(n, 1)


def fit_row_score(
    features: np.ndarray,
    fitted: np.ndarray,
    folds: np.ndarray,
    width: int,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[RowScore, np.ndarray]:
    """`features` is finite, with `width` columns for each lag. Only `fitted` rows are learned."""
    if np.bincount(folds[fitted]).max() >= fitted.sum() / 3:
        folds = np.maximum(np.cumsum(fitted) - 1, 0) * FOLDS // fitted.sum()
    with _blas_for(*features.shape):
        if settings.method == "auto":
            return _fit_surprise(features, fitted, folds, width, settings.scale)
        scorer, scores = fit_trusted(features, fitted, settings, Folds(given=folds), rng)
        current = np.ascontiguousarray(features[:, :width])
        expectation = _fit_surprise(current, fitted, folds, width, settings.scale)[0].expectation
        return MethodScore(scorer, expectation), scores


def _fit_surprise(
    features: np.ndarray, fitted: np.ndarray, folds: np.ndarray, width: int, scale: bool
) -> tuple[Surprise, np.ndarray]:
    slots, held_out = features.shape[1] // width, [folds == fold for fold in np.unique(folds)]
    units = Units.fit(features[:, :width].copy(), np.flatnonzero(fitted), per_column=scale)
    center, spread = np.tile(units.scaler.center, slots), np.tile(units.scaler.spread, slots)
    Z = Units(Scaler(center, spread)).of(features)
    current = Z[:, :width]
    # Each fold has its own, so that a state that recurs has landmarks in more than one.
    by_fold = [np.flatnonzero(held & fitted) for held in held_out]
    count = int(np.clip(_LANDMARK_CELLS // width, *_LANDMARKS_PER_FOLD))
    marks = np.concatenate([rows[choose_landmarks(current[rows], count)] for rows in by_fold])

    def fit_to(rows: np.ndarray, excuses: np.ndarray, hidden: list[np.ndarray]) -> Surprise:
        """Each fold's residuals are taken without its own landmarks and its `hidden` ones."""
        lagged, ones, own = Z[rows], np.ones(width), rows[marks]
        mean = lagged.mean(axis=0, dtype=float)
        sample = np.zeros(len(Z), bool)
        sample[np.flatnonzero(rows)[evenly(rows.sum(), max(_LOCAL_ROWS, 10 * width))]] = True
        spreads = [
            residuals(current[held & sample], current[marks[~(held | other)[marks]]])
            for held, other in zip(held_out, hidden, strict=True)
            if (held & sample).any()
        ]
        spreads.append(np.sqrt(_GLOBAL_SHARE) * (current[sample] - mean[:width]))
        local = Precision.fit(np.sqrt(2) * np.vstack(spreads), units.scaler.varying)
        expectation = Expectation(units, current[marks[own]], local, ones)
        precision = Precision.fit(lagged - mean, np.flatnonzero(spread))
        return Surprise(
            expectation,
            Units(Scaler(center + spread * mean, spread)),
            precision,
            ones,
            excuses[own],
        )

    # With as few landmarks as the folds' fits have, so that the calibration carries over.
    whole = fit_to(fitted, np.zeros((len(marks), width), np.float32), held_out[1:] + held_out[:1])
    at_marks = whole.score(features[marks], None)[1][:, 0]
    excuses = at_marks / np.float32(slots) * (at_marks > chi2_quantile(TAIL, slots))
    blame = np.empty((len(Z), 2, width), np.float32)
    for held in held_out:
        # Residuals from the held rows' landmarks would teach the fit those rows' noise.
        fit = fit_to(fitted & ~held, excuses, [held] * len(held_out))
        blame[held] = fit.score(features[held], None)[1]
    level = max(min(TAIL, 1 - _LEAST_TAIL_ROWS / len(Z)), 0.5)
    normal_tails = chi2_quantile(level, np.array([[slots], [1]]))
    lagged, local = np.maximum(np.quantile(blame, level, axis=0) / normal_tails, 1)
    expectation = replace(whole.expectation, tails=local)
    surprise = replace(whole, expectation=expectation, tails=lagged, excuses=excuses)
    return surprise, surprise.combine(blame)
