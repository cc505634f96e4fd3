"""A bounded sample of all that has been normal, which refits learn from."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._model.expectation.landmarks import choose_landmarks, evenly
from hdout._model.expectation.units import Units
from hdout._monitor.learning.fitting import FOLDS
from hdout._storage.archive import Tree, stored_array

_MOST_ROWS = 2000
# This many are chosen to cover every state, however long ago it was last seen.
_COVERING_ROWS = 400


@dataclass(frozen=True)
class Regimes:
    """The features of healthy rows, oldest first, and the fold of each. They stand for `n_seen`."""

    features: np.ndarray
    folds: np.ndarray
    n_seen: int

    @classmethod
    def of(cls, features: np.ndarray, folds: np.ndarray, units: Units) -> Self:
        return cls(features, folds, len(features))._thinned(_MOST_ROWS, units)

    def joined(self, features: np.ndarray, folds: np.ndarray, share: float, units: Units) -> Self:
        """With these rows too, as at most `share` of a full sample."""
        new = type(self)(features, folds, 0)._thinned(max(int(share * _MOST_ROWS), 1), units)
        old = self._thinned(_MOST_ROWS - len(new.folds), units)
        return type(self)(
            np.vstack([old.features, new.features]), np.r_[old.folds, new.folds], self.n_seen
        )

    def to_tree(self) -> Tree:
        return {"features": self.features, "folds": self.folds, "n_seen": self.n_seen}

    @classmethod
    def from_tree(cls, tree: Tree, n_features: int) -> Self:
        features = stored_array(tree, "features", (None, n_features))
        folds = stored_array(tree, "folds", (len(features),), np.int64) % FOLDS
        return cls(features, folds, max(int(tree["n_seen"]), 1))

    def _thinned(self, count: int, units: Units) -> Self:
        if len(self.folds) <= count:
            return self
        current = units.of(self.features[:, : len(units.spread)])
        covering = choose_landmarks(current, max(_COVERING_ROWS * count // _MOST_ROWS, 1))
        others = np.delete(np.arange(len(current)), covering)
        kept = (
            np.union1d(covering, others[evenly(len(others), count - len(covering))])
            if count > len(covering)
            else covering
        )
        return type(self)(self.features[kept], self.folds[kept], self.n_seen)
