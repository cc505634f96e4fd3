"""A bounded sample of what has been normal, which refits learn from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._model.expectation import Expectation
from hdout._model.landmarks import choose_landmarks, evenly
from hdout._monitor.learning.fitting import FOLDS
from hdout._storage.archive import Tree, stored_array

_MOST_ROWS = 2000
# This many are chosen to cover every state, however rare.
_COVERING_ROWS = 400
# In place of the row number at which a row was learned, for a reference's rows.
OF_REFERENCE = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Regimes:
    """The features of healthy rows, oldest first, and the fold of each. They stand for `n_seen`."""

    features: np.ndarray
    folds: np.ndarray
    learned_at: np.ndarray
    n_seen: int

    @classmethod
    def of(
        cls,
        features: np.ndarray,
        folds: np.ndarray,
        expectation: Expectation,
        learned_at: int = OF_REFERENCE,
    ) -> Self:
        whole = cls(features, folds, np.full(len(folds), learned_at), len(folds))
        return whole._thinned(_MOST_ROWS, expectation)

    def joined(self, new: Self, share: float, expectation: Expectation) -> Self:
        """With the `new` rows too, as at most `share` of a full sample."""
        new = new._thinned(max(int(share * _MOST_ROWS), 1), expectation)
        old = self._thinned(_MOST_ROWS - len(new.folds), expectation)
        return replace(
            self,
            features=np.vstack([old.features, new.features]),
            folds=np.r_[old.folds, new.folds],
            learned_at=np.r_[old.learned_at, new.learned_at],
        )

    def since(self, row: int) -> Self:
        """The reference's rows, and those learned from this row on."""
        return self._of_rows(self.learned_at >= row)

    def to_tree(self) -> Tree:
        return dict(vars(self))

    @classmethod
    def from_tree(cls, tree: Tree, n_features: int) -> Self:
        features = stored_array(tree, "features", (None, n_features))
        folds = stored_array(tree, "folds", (len(features),), np.int64) % FOLDS
        learned_at = stored_array(tree, "learned_at", folds.shape, np.int64)
        return cls(features, folds, learned_at, max(int(tree["n_seen"]), 1))

    def _thinned(self, count: int, expectation: Expectation) -> Self:
        if len(self.folds) <= count:
            return self
        Z = expectation.scaled(
            np.ascontiguousarray(self.features[:, : len(expectation.usual_errors)])
        )
        kept = choose_landmarks(Z, max(_COVERING_ROWS * count // _MOST_ROWS, 1))
        if count > len(kept):
            others = np.delete(np.arange(len(Z)), kept)
            kept = np.union1d(kept, others[evenly(len(others), count - len(kept))])
        return self._of_rows(kept)

    def _of_rows(self, rows: np.ndarray) -> Self:
        return type(self)(self.features[rows], self.folds[rows], self.learned_at[rows], self.n_seen)
