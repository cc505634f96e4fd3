"""Scores every reference row with a fit that has not seen it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdout._model.folds import Folds, Training
from hdout._model.scorer import Scorer
from hdout._model.scores import gather

# Shares of clean rows that move a constant column: a finding below one, and no news at the other.
_RARE_MOVEMENT, _COMMON_MOVEMENT = 0.002, 0.2


@dataclass(frozen=True)
class CrossFit:
    """Each row's statistics, and how far it moved columns that its fit found constant."""

    statistics: dict[str, Any]
    movement: np.ndarray

    def scores(self, step: float) -> np.ndarray:
        return self.statistics["score"] + step * self.movement

    def movement_step(self, clean: np.ndarray | slice) -> float:
        """What a constant column should add by moving: more, the less often clean rows move one."""
        scores, share = self.statistics["score"][clean], np.mean(self.movement[clean] > 0)
        if share <= _RARE_MOVEMENT:
            return 3 * float(np.ptp(scores)) or 1.0
        middle, as_rare = np.quantile(scores, [0.5, max(1 - share, 0.6)])
        return float((as_rare - middle) * max(1 - share / _COMMON_MOVEMENT, 0.1)) or 1.0


def cross_fit(
    search: Scorer,
    X: np.ndarray,
    training: Training,
    folds: Folds,
    rng: np.random.Generator,
    *,
    rescale: bool,
) -> CrossFit:
    """Score each block by a refit to the trusted rows outside it."""
    parts: list[tuple[np.ndarray, dict[str, Any]]] = []
    movement = np.zeros(len(X))
    for outside, held in folds.split(training.fitted, X.shape[1]):
        rest = Training(training.fitted & outside, training.doubted & outside)
        scorer, values = search.refit(X, rest, rng, rescale=rescale), X[held]
        parts.append((held, scorer.method_statistics(values)))
        movement[held] = scorer.scaler.movement(values).sum(axis=1)
        # A fit can be as large as the data, so two must not be alive at once.
        del scorer
    return CrossFit(gather(len(X), parts), movement)
