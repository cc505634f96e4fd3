"""Which rows a fit sees, and the loop over folds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from hdout._model.scores import gather
from hdout.compute import map_threads

FEWEST_FOLDS = 5
_MOST_FOLDS = 20
_STRIPES = 10
# Of all folds together: the rows that they fit, and the multiply-adds of their covariances.
_MOST_ROWS = 3000
_MOST_WORK = 1e9

# A mask of the rows that a fit may see, and the numbers of the rows that it scores.
Split = tuple[np.ndarray, np.ndarray]


class Training(NamedTuple):
    """Masks of the rows to fit, and of those that are only calibrated on: the hooks' `doubted`."""

    fitted: np.ndarray
    doubted: np.ndarray

    @property
    def calibrated(self) -> np.ndarray:
        return self.fitted | self.doubted

    def within(self, rows: np.ndarray) -> "Training":
        return Training(self.fitted & rows, self.doubted & rows)

    def less_one(self, rng: np.random.Generator) -> "Training":
        fitted = self.fitted.copy()
        row = rng.choice(np.flatnonzero(fitted))
        # A plugin is promised three rows.
        if fitted.sum() > 3:
            fitted[row] = False
        return Training(fitted, self.doubted)


@dataclass(frozen=True)
class Folds:
    """Contiguous blocks, since neighbours in a stream are alike.

    With no `count`, a short reference gets more blocks, since there each row that a fit lacks makes
    it less like the final one. `given` is each row's fold, in place of blocks.
    """

    count: int | None = None
    given: np.ndarray | None = None

    def split(self, trusted: np.ndarray, width: int) -> list[Split]:
        """Each block has an equal share of `trusted`."""
        folds = self._blocks(trusted, width) if self.given is None else self.given
        return [(folds != fold, np.flatnonzero(folds == fold)) for fold in np.unique(folds)]

    def _blocks(self, trusted: np.ndarray, width: int) -> np.ndarray:
        rows = np.flatnonzero(trusted)
        work = len(rows) * width * min(len(rows), width)
        affordable = min(_MOST_ROWS // len(rows), int(_MOST_WORK / work), _MOST_FOLDS)
        count = self.count or max(affordable, FEWEST_FOLDS)
        starts = [block[0] for block in np.array_split(rows, min(count, len(rows)))[1:]]
        return np.searchsorted(starts, np.arange(len(trusted)), side="right")


def striped(rows: np.ndarray) -> list[Split]:
    """Five folds of the masked `rows`, each made of short blocks from all over the reference.

    For fits to statistics that are already out of sample. A burst stays in one fold, but a season
    is in all of them, or its rows would be so far out that no fault could outrank them.
    """
    blocks = Folds(FEWEST_FOLDS * _STRIPES)._blocks(rows, 1)
    # In a fixed order, one fold would hold every night of a reference of ten days.
    in_order = np.tile(np.arange(FEWEST_FOLDS), (_STRIPES, 1))
    folds = np.random.default_rng(0).permuted(in_order, axis=1).ravel()
    return Folds(given=folds[blocks]).split(rows, 1)


def cross_fit(
    score_block: Callable[[np.ndarray, np.ndarray], dict[str, Any]],
    splits: list[Split],
    threads: int = 1,
) -> dict[str, Any]:
    """The statistics of all rows, each from `score_block` on the split that holds it out."""
    parts = map_threads(lambda split: (split[1], score_block(*split)), splits, threads)
    return gather(len(splits[0][0]), parts)
