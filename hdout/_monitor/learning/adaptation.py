"""Learns from rows that have been watched: refits, slow drift, and accepted changes."""

from dataclasses import replace

import numpy as np

from hdout._model.settings import Settings
from hdout._monitor.learning.fitting import FOLDS, contiguous_folds, fit_row_score
from hdout._monitor.learning.reference import Lesson, calibrated, whole_rows
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.normal import Normal, RowScore
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.features import Filter
from hdout._monitor.window import Stretch

# An accepted change must be a good part of the sample, or it would still be the tail.
_ACCEPTED_SHARE = 0.15
# Rows are forgotten, and the limit forgets, over no fewer than this many rounds of learning.
_ROUNDS_REMEMBERED = 20
_MOST_SCORES = 20_000
# In shares of the rate. A score counts towards the limit as no rarer than the first, so that a
# lasting excess raises it step by step. Past the second it is a fault, which must hide no other.
_RAREST, _GROSS = 0.02, 1e-3


def healthy_features(
    normal: Normal, clock: Clock, stretch: Stretch, rng: np.random.Generator
) -> np.ndarray:
    """Of the healthy rows. The old fit speaks for a dead sensor, which is known when it revives."""
    holes = Clock(clock.step, clock.longest_step).follow_holes(stretch.micros)
    expectation = normal.row_score.expectation
    rows = np.where(np.isinf(stretch.rows), np.nan, stretch.rows)
    fill = lambda levels, _: expectation.estimate(levels).expected  # noqa: E731
    features = Filter.fresh(normal.dynamics).features(rows, holes, fill)
    features = features[stretch.healthy & whole_rows(features, normal.dynamics)]
    if (has_gaps := np.isnan(features).any(axis=1)).any():
        features[has_gaps] = normal.row_score.with_gaps_drawn(features[has_gaps], rng)
    return features


def refitted(
    lesson: Lesson, features: np.ndarray, settings: Settings, rng: np.random.Generator
) -> Lesson:
    """To these rows alone."""
    normal = lesson.normal
    folds = contiguous_folds(len(features))
    fitted = np.ones(len(features), bool)
    fit = fit_row_score(features, fitted, folds, normal.dynamics.width, settings, rng)
    return Lesson(
        _recalibrated(normal, *fit), Regimes.of(features, folds, fit[0].expectation.units)
    )


def with_change(
    lesson: Lesson, features: np.ndarray, settings: Settings, rng: np.random.Generator
) -> Lesson:
    """With a new regime. It is in every fold, so that it does not count as its sensors' tail."""
    return _joined(
        lesson, features, contiguous_folds(len(features)), _ACCEPTED_SHARE, settings, rng
    )


def with_drift(
    lesson: Lesson, features: np.ndarray, n_round: int, settings: Settings, rng: np.random.Generator
) -> Lesson:
    """With one more round of ordinary rows."""
    share = min(len(features) / lesson.regimes.n_seen, 1 / _ROUNDS_REMEMBERED)
    return _joined(lesson, features, np.full(len(features), n_round % FOLDS), share, settings, rng)


def with_scores(lesson: Lesson, scores: np.ndarray, rate: float) -> Lesson:
    """The limit follows the scores that rows got before they were learned."""
    normal = lesson.normal
    kept = min(max(lesson.regimes.n_seen, _ROUNDS_REMEMBERED * len(scores)), _MOST_SCORES)
    cap, gross = (normal.calibration.limit(share * rate) for share in (_RAREST, _GROSS))
    scores = np.minimum(scores[scores < gross], cap)
    return lesson._replace(normal=replace(normal, scores=np.r_[normal.scores, scores][-kept:]))


def _recalibrated(normal: Normal, row_score: RowScore, scores: np.ndarray) -> Normal:
    kept = normal.running_mean.weight, normal.comes_in_runs
    return calibrated(normal.dynamics, normal.rounding, row_score, scores, *kept)


def _joined(
    lesson: Lesson,
    features: np.ndarray,
    folds: np.ndarray,
    share: float,
    settings: Settings,
    rng: np.random.Generator,
) -> Lesson:
    if not len(features):
        return lesson
    normal = lesson.normal
    regimes = lesson.regimes.joined(features, folds, share, normal.row_score.expectation.units)
    fitted, width = np.ones(len(regimes.folds), bool), normal.dynamics.width
    row_score, scores = fit_row_score(regimes.features, fitted, regimes.folds, width, settings, rng)
    if type(row_score) is not type(normal.row_score):
        # A stored model's scores are on another scale.
        return Lesson(_recalibrated(normal, row_score, scores), regimes)
    running_mean = normal.running_mean.matched_to(scores)
    return Lesson(replace(normal, row_score=row_score, running_mean=running_mean), regimes)
