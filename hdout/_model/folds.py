"""Which rows a fit sees."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

FEWEST_FOLDS, _MOST_FOLDS = 5, 20
# Of all folds together: the rows that they fit, and the multiply-adds of their covariances.
_MOST_ROWS, _MOST_WORK = 3000, 1e9


class Training(NamedTuple):
    """Masks of the rows to fit, and of those that are not fitted but may well be clean."""

    fitted: np.ndarray
    doubted: np.ndarray

    @classmethod
    def only(cls, fitted: np.ndarray) -> Self:
        return cls(fitted, np.zeros_like(fitted))

    @property
    def calibrated(self) -> np.ndarray:
        return self.fitted | self.doubted

    def among(self, places: np.ndarray, n: int) -> "Training":
        """As masks of `n` rows, of which these are at `places`."""
        masks = np.zeros((2, n), bool)
        masks[:, places] = self
        return Training(*masks)

    def less_one(self, rng: np.random.Generator) -> "Training":
        fitted = self.fitted.copy()
        # A plugin is promised three rows.
        fitted[rng.choice(np.flatnonzero(fitted))] = fitted.sum() <= 3
        return Training(fitted, self.doubted)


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
        count = self.count or max(affordable, FEWEST_FOLDS)
        starts = [block[0] for block in np.array_split(rows, min(count, len(rows)))[1:]]
        return np.searchsorted(starts, np.arange(len(trusted)), side="right")
