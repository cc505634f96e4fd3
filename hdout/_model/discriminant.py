"""How a cluster that was set aside differs from the fitted rows, so that its like is flagged.

A method's score weighs all directions. A cluster that is well apart along one direction can then
score within the clean rows' tail, under any limit that holds the false-alarm rate.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._model.folds import FEWEST_FOLDS, Folds, Training, cross_fit
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian, median

_LEVELS = (0.5, 0.99)


@dataclass(frozen=True)
class Discriminant:
    """Fisher's. A scaled row's score rises by the `hinge` of its product with `direction`."""

    direction: np.ndarray
    offset: float

    @classmethod
    def fit(
        cls, Z: np.ndarray, training: Training, cluster: np.ndarray, scores: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """Of `Z[cluster]`; also gives each row's hinge out of sample. Fitted rows have mean 0."""
        target = median(Z[cluster])

        def project(outside: np.ndarray, held: np.ndarray) -> dict[str, Any]:
            rest = Z[training.fitted & outside]
            center = rest.mean(axis=0)
            return {"score": (Z[held] - center) @ _direction(rest - center, target - center)}

        along = cross_fit(project, Folds(FEWEST_FOLDS).split(training.fitted, Z.shape[1]))["score"]
        middle, upper = np.quantile(along[training.calibrated], _LEVELS)
        tail = np.ptp(np.quantile(scores[training.calibrated], _LEVELS))
        # One clean row in a hundred is raised, at the slope that matches the two tails.
        slope = float(tail / max(upper - middle, 1e-9))
        discriminant = cls(slope * _direction(Z[training.fitted], target), slope * float(upper))
        return discriminant, slope * np.maximum(along - upper, 0)

    def hinge(self, Z: np.ndarray) -> np.ndarray:
        return np.maximum(Z @ self.direction - self.offset, 0)

    def to_tree(self) -> Tree:
        return {"direction": self.direction, "offset": self.offset}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        direction = stored_array(tree, "direction", (width,))
        offset = float(tree["offset"])
        if not np.isfinite([*direction, offset]).all():
            raise ValueError("the discriminant of the rows set aside is not valid")
        return cls(direction, offset)


def _direction(centered: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Scaled so that the `centered` rows have about unit variance along it."""
    direction = ShrunkGaussian.fit(centered).times_precision(shift[None])[0]
    return direction / np.sqrt(max(direction @ shift, 1e-300))
