"""Decides which reference rows to set aside."""

import numpy as np

from hdout._model.crossfit import CrossFit, Folds, cross_fit
from hdout._model.scorer import Scorer
from hdout.stats import median_and_mad


def fence(scores: np.ndarray) -> float:
    in_logs = scores.min() > 0
    center, spread = median_and_mad(np.log(scores) if in_logs else scores)
    edge = center + 5 * spread
    return float(np.exp(min(edge, 700)) if in_logs else edge)


def movement_step(scores: np.ndarray) -> float:
    return 2 * float(max(fence(scores), scores.max()) - scores.min()) or 1.0


def choose_trusted(
    search: Scorer, X: np.ndarray, folds: Folds, rng: np.random.Generator
) -> tuple[np.ndarray, CrossFit, int]:
    n = len(X)
    allowed = min(int(search.settings.max_contamination * n + 1e-9), n - 4)
    trusted = np.ones(n, bool)
    if allowed:
        trusted[np.argsort(search.statistics(X)["score"], kind="stable")[n - allowed :]] = False
        scores = cross_fit(search, X, trusted, folds, rng).statistics["score"]
        worst = np.argsort(scores, kind="stable")[n - allowed :]
        edge = fence(scores[trusted])
        trusted[:] = True
        trusted[worst[scores[worst] > edge]] = False
    return trusted, cross_fit(search, X, trusted, folds, rng), 0
