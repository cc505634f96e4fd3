"""How a foreign group differed from the trusted rows, so that its like is flagged.

A method's score looks every way at once. By it, a group that is plain along one direction can lie
within the clean rows' own tail, where no honest limit reaches it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._model.folds import FEWEST_FOLDS, Folds, Training
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian, median

_LEVELS = (0.5, 0.99)


@dataclass(frozen=True)
class Signature:
    """A scaled row's score rises by as much as its product with `direction` exceeds `offset`."""

    direction: np.ndarray
    offset: float

    @classmethod
    def fit(
        cls, Z: np.ndarray, training: Training, group: np.ndarray, scores: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """The signature of `Z[group]`, and each row's lift. The fitted rows have mean 0."""
        weights, along = huber_weights(np.vecdot(Z[group], Z[group])), np.empty(len(Z))
        target = np.average(Z[group], axis=0, weights=weights)
        for outside, held in Folds(FEWEST_FOLDS).split(training.fitted, Z.shape[1]):
            rest = Z[training.fitted & outside]
            center = rest.mean(axis=0)
            along[held] = (Z[held] - center) @ _discriminant(rest - center, target - center)
        middle, upper = np.quantile(along[training.calibrated], _LEVELS)
        tail = np.ptp(np.quantile(scores[training.calibrated], _LEVELS))
        # One clean row in a hundred is lifted, at the slope that matches the two tails.
        slope = float(tail / max(upper - middle, 1e-9))
        signature = cls(slope * _discriminant(Z[training.fitted], target), slope * float(upper))
        return signature, slope * np.maximum(along - upper, 0)

    def lift(self, Z: np.ndarray) -> np.ndarray:
        return np.maximum(Z @ self.direction - self.offset, 0)

    def to_tree(self) -> Tree:
        return {"direction": self.direction, "offset": self.offset}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        direction, offset = stored_array(tree, "direction", (width,)), float(tree["offset"])
        if not np.isfinite([*direction, offset]).all():
            raise ValueError("the foreign group's signature is not valid")
        return cls(direction, offset)


def huber_weights(squared_lengths: np.ndarray) -> np.ndarray:
    """Weights that shorten rows to the median length, so that no gross one turns their sum."""
    typical = max(median(squared_lengths), 1e-300)
    return np.sqrt(typical / np.maximum(squared_lengths, typical))


def _discriminant(centered: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Fisher's, scaled so that the `centered` rows have about unit variance along it."""
    direction = ShrunkGaussian.fit(centered).times_precision(shift[None])[0]
    return direction / np.sqrt(max(direction @ shift, 1e-300))
