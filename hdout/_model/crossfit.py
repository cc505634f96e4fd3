"""Scores every reference row with a fit that has not seen it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdout._model.scorer import Scorer
from hdout._model.scores import gather
from hdout.compute import row_blocks

# Work is counted in multiply-adds of one covariance or Gram matrix.
_FOLDS_UP_TO_WORK = ((5e6, 30), (3e7, 20), (3e8, 10), (np.inf, 5))
_RARE_MOVEMENT = 0.01


@dataclass(frozen=True)
class Folds:
    """Contiguous blocks, since neighbours in a stream are alike.

    `embargo` rows on each side of a block are left out of its fit too. With no `count`, there are
    as many blocks as are cheap: more of them make each fit more like the final one.
    """

    count: int | None = None
    embargo: int = 0

    def split(self, trusted: np.ndarray, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs of training rows and held-out rows, out of the row numbers `trusted`."""
        work = len(trusted) * width * min(len(trusted), width)
        count = self.count or next(folds for most, folds in _FOLDS_UP_TO_WORK if work <= most)
        pairs = []
        for held in np.array_split(trusted, min(count, len(trusted))):
            distance = np.maximum(held[0] - trusted, trusted - held[-1])
            leaves_enough = np.count_nonzero(distance > self.embargo) > len(trusted) / 2
            pairs.append((trusted[distance > self.embargo * leaves_enough], held))
        return pairs


@dataclass(frozen=True)
class CrossFit:
    """The fit to all trusted rows, and each row's statistics and movement of constant columns."""

    scorer: Scorer
    statistics: dict[str, Any]
    movement: np.ndarray

    def scores(self, step: float) -> np.ndarray:
        return self.statistics["score"] + step * self.movement

    def movement_step(self, clean: np.ndarray) -> float:
        """What a constant column should add by moving: more, the less often clean rows move one."""
        scores, share = self.statistics["score"][clean], np.mean(self.movement[clean] > 0)
        if share <= _RARE_MOVEMENT:
            return 3 * float(np.ptp(scores)) or 1.0
        middle, as_rare = np.quantile(scores, [0.5, max(1 - share, 0.6)])
        return float(as_rare - middle) or 1.0


def cross_fit(
    search: Scorer, X: np.ndarray, trusted: np.ndarray, folds: Folds, rng: np.random.Generator, *, rescale: bool
) -> CrossFit:
    """Score a trusted row by a refit without its block, and any other by the refit to them all."""
    parts: list[tuple[np.ndarray, dict[str, Any]]] = []
    movement = np.zeros(len(X))

    def record(scorer: Scorer, held: np.ndarray) -> None:
        for block in row_blocks(len(held), X.shape[1], 2**22):
            rows = held[block]
            values = X[rows]
            parts.append((rows, scorer.method_statistics(values)))
            movement[rows] = scorer.scaler.movement(values).sum(axis=1)

    for training, held in folds.split(np.flatnonzero(trusted), X.shape[1]):
        record(search.refit(X, training, rng, rescale=rescale), held)
    final = search.refit(X, np.flatnonzero(trusted), rng, rescale=rescale)
    record(final, np.flatnonzero(~trusted))
    return CrossFit(final, gather(len(X), parts), movement)
