"""Learns from rows that have been watched: refits, slow drift, and accepted changes."""

from dataclasses import dataclass, replace

import numpy as np

from hdout._model.settings import Settings
from hdout._monitor.baseline import Baseline
from hdout._monitor.config import Config
from hdout._monitor.learning.fitting import FOLDS, contiguous_folds, fit_row_score
from hdout._monitor.learning.reference import FitResult, calibrated, whole_rows
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.spans import spans
from hdout._monitor.watching.alarm import OutlierCount
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.features import Filter
from hdout._monitor.watching.row_score import RowScore
from hdout._monitor.window import Stretch

# An accepted change must be a good part of the sample, or it would still be the tail.
_ACCEPTED_SHARE = 0.15
# Rows are forgotten, and the limit forgets, over no fewer than this many rounds of learning.
_ROUNDS_REMEMBERED = 20
_MOST_SCORES = 20_000
# The next three are p-values, as shares of the false-alarm rate.
# Scores are capped here, so that a lasting excess raises the limit only step by step.
_RAREST = 0.02
# A rarer score is a fault, and does not move the limit.
_GROSS = 1e-3
# The cap for scores in an alarm, by the first fit's scores. At a fifth of this, faults of two
# standard deviations were soon missed; with no rise, a slow drift kept the alarm on.
_CEILING = 0.1


def healthy_features(
    baseline: Baseline, clock: Clock, stretch: Stretch, rng: np.random.Generator
) -> np.ndarray:
    """The healthy rows' features, as the watcher saw them.

    The old fit imputes gaps, so a dead sensor stays in the model.
    """
    dynamics = baseline.dynamics
    X = np.where(np.isinf(stretch.rows), np.nan, stretch.rows)
    intervals = Clock(clock.step, clock.longest_step).intervals(stretch.micros)
    # The rows of a stop are held blank.
    is_blank = np.isnan(X[:, dynamics.watched & ~dynamics.conversion.carried]).all(axis=1)
    restarts = np.flatnonzero((is_blank & np.isnan(stretch.scores))[:-1]) + 1
    intervals.mark_restarts(restarts)
    fresh = Filter.fresh(dynamics)
    levels = fresh.levels(X, intervals)
    if coarse := baseline.rounding.half_steps(X):
        levels = baseline.unrounded(levels, X, coarse[0])
    features = fresh.features(levels, intervals.holes, baseline.expected_levels)
    features = features[stretch.healthy & whole_rows(features, dynamics)]
    return baseline.row_score.scorer.with_gaps_drawn(features, rng)


@dataclass(frozen=True)
class Adaptation:
    """The ways in which the `current` fit can change, once `now` rows have been seen."""

    current: FitResult
    settings: Settings
    now: int
    rng: np.random.Generator

    def refitted(self, features: np.ndarray) -> FitResult:
        """To these rows alone."""
        baseline, regimes = self.current
        folds = contiguous_folds(len(features))
        row_score, scores = self._fit(features, folds)
        weight = baseline.running_mean.weight
        baseline = calibrated(
            baseline.dynamics, baseline.rounding, row_score, scores, weight, baseline.comes_in_runs
        )
        renewed = Regimes.of(features, folds, row_score.expectation)
        return FitResult(baseline, replace(renewed, n_seen=regimes.n_seen))

    def with_change(self, features: np.ndarray) -> FitResult:
        """With a new regime. It is in every fold, or it would count as its sensors' tail."""
        folds = contiguous_folds(len(features))
        return self._joined(self.current.regimes, features, folds, _ACCEPTED_SHARE)

    def with_drift(self, features: np.ndarray, round_rows: int) -> FitResult:
        """With one more round of ordinary rows. A state that no later round has had is dropped."""
        regimes = self.current.regimes
        regimes = regimes.since(self.now - self._memory(round_rows))
        folds = np.full(len(features), self.now // round_rows % FOLDS)
        share = min(len(features) / regimes.n_seen, 1 / _ROUNDS_REMEMBERED)
        return self._joined(regimes, features, folds, share)

    def with_scores(
        self, scores: np.ndarray, rate: float, round_rows: int, config: Config
    ) -> FitResult:
        """The limit follows the scores that rows got before they were learned.

        Of a run that raised the alarm only the onset counts, up to a ceiling that the first fit
        set. Else a fault that recurs would raise the limit until it is missed.
        """
        baseline = self.current.baseline
        limit = baseline.calibration.limit(rate)
        cap = baseline.calibration.limit(_RAREST * rate)
        gross = baseline.calibration.limit(_GROSS * rate)
        ceiling = min(max(baseline.running_mean.score_with(_CEILING * rate), limit), cap)
        counts = OutlierCount(config.hysteresis).take(scores > limit)
        caps = np.full(len(scores), cap)
        for start, end in spans(counts > 0):
            if counts[end - 1] >= config.persistence:
                caps[start:end] = ceiling
        is_kept = (counts < config.persistence) & (scores < gross)
        new_scores = np.minimum(scores, caps)[is_kept]
        n_remembered = min(self._memory(round_rows), _MOST_SCORES)
        scores = np.r_[baseline.scores, new_scores][-n_remembered:]
        return self.current._replace(baseline=replace(baseline, scores=scores))

    def _memory(self, round_rows: int) -> int:
        """In rows; as many as the reference has, since it has seen the plant's cycles."""
        return max(self.current.regimes.n_seen, _ROUNDS_REMEMBERED * round_rows)

    def _joined(
        self, regimes: Regimes, features: np.ndarray, folds: np.ndarray, share: float
    ) -> FitResult:
        if not len(features):
            return self.current
        baseline = self.current.baseline
        expectation = baseline.row_score.expectation
        new = Regimes.of(features, folds, expectation, self.now)
        regimes = regimes.joined(new, share, expectation)
        row_score, scores = self._fit(regimes.features, regimes.folds)
        running_mean = baseline.running_mean.matched_to(scores)
        return FitResult(replace(baseline, row_score=row_score, running_mean=running_mean), regimes)

    def _fit(self, features: np.ndarray, folds: np.ndarray) -> tuple[RowScore, np.ndarray]:
        trusting = replace(self.settings, max_contamination=0.0)
        width = self.current.baseline.dynamics.width
        return fit_row_score(features, np.ones(len(folds), bool), folds, width, trusting, self.rng)
