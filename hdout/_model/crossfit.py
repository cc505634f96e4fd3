"""Scores every reference row with a fit that has not seen it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdout._model.scorer import Scorer, Training
from hdout._model.scores import gather

# Work is counted in multiply-adds of one covariance or Gram matrix.
_FOLDS_UP_TO_WORK = ((5e6, 30), (3e7, 20), (3e8, 10), (np.inf, 5))
_EVIDENCE_FOLDS = 4
# Shares of clean rows that move a constant column: a finding below one, and no news at the other.
_RARE_MOVEMENT, _COMMON_MOVEMENT = 0.002, 0.2


@dataclass(frozen=True)
class Folds:
    """Contiguous blocks, since neighbours in a stream are alike.

    `embargo` rows on each side of a block are left out of its fit too. With no `count`, there are
    as many blocks as are cheap: more of them make each fit more like the final one.
    """

    count: int | None = None
    embargo: int = 0
    faults_last: bool = False

    def for_evidence(self, n: int) -> "Folds":
        """Folds for judging rows. Where faults last, each row's whole stretch must be left out."""
        return Folds(8, n // 12) if self.faults_last else Folds(_EVIDENCE_FOLDS)

    def split(self, trusted: np.ndarray, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, a mask of the rows that its fit may see, and its own rows' numbers.

        Each block has an equal share of `trusted`.
        """
        rows = np.flatnonzero(trusted)
        work = len(rows) * width * min(len(rows), width)
        count = self.count or next(folds for most, folds in _FOLDS_UP_TO_WORK if work <= most)
        starts = [block[0] for block in np.array_split(rows, min(count, len(rows)))[1:]]
        pairs, everyone = [], np.arange(len(trusted))
        for held in np.split(everyone, starts):
            distance = np.maximum(held[0] - everyone, everyone - held[-1])
            leaves_enough = np.count_nonzero(distance[rows] > self.embargo) > len(rows) / 2
            pairs.append((distance > self.embargo * leaves_enough, held))
        return pairs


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
        scorer, values = search.refit(X, rest, rng, rescale=rescale), X[held[0] : held[-1] + 1]
        parts.append((held, scorer.method_statistics(values)))
        movement[held] = scorer.scaler.movement(values).sum(axis=1)
        # A fit can be as large as the data, so two must not be alive at once.
        del scorer
    return CrossFit(gather(len(X), parts), movement)
