"""Scores every reference row with a fit that has not seen it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hdout._model.scorer import Scorer, Training
from hdout._model.scores import gather

_FEWEST_FOLDS, _MOST_FOLDS = 5, 20
# Of all folds together: the rows that they fit, and the multiply-adds of their covariances.
_MOST_ROWS, _MOST_WORK = 3000, 1e9
# Shares of clean rows that move a constant column: a finding below one, and no news at the other.
_RARE_MOVEMENT, _COMMON_MOVEMENT = 0.002, 0.2


@dataclass(frozen=True)
class Folds:
    """Contiguous blocks, since neighbours in a stream are alike.

    With no `count`, a short reference gets more blocks, since there each row that a fit lacks makes
    it less like the final one. `given` is each row's fold, in place of blocks.
    """

    count: int | None = None
    given: np.ndarray | None = None

    def split(self, trusted: np.ndarray, width: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each block, a mask of the rows that its fit may see, and its own rows' numbers.

        Each block has an equal share of `trusted`.
        """
        folds = self._blocks(trusted, width) if self.given is None else self.given
        return [(folds != fold, np.flatnonzero(folds == fold)) for fold in np.unique(folds)]

    def _blocks(self, trusted: np.ndarray, width: int) -> np.ndarray:
        rows = np.flatnonzero(trusted)
        work = len(rows) * width * min(len(rows), width)
        affordable = min(_MOST_ROWS // len(rows), int(_MOST_WORK / work), _MOST_FOLDS)
        count = self.count or max(affordable, _FEWEST_FOLDS)
        starts = [block[0] for block in np.array_split(rows, min(count, len(rows)))[1:]]
        return np.searchsorted(starts, np.arange(len(trusted)), side="right")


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
