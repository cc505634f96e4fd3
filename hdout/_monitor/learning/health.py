"""What a reference was like, kept for the report."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._model.model import Model, parts_of
from hdout._storage.archive import Tree, stored_array


@dataclass(frozen=True)
class Health:
    """`gaps` and `bad_cells` are counts for each column; `gaps` is None if they are not known.

    `set_aside` holds the numbers of those rows. `n_independent` is the effective sample size.
    """

    n_rows: int
    n_independent: float
    set_aside: np.ndarray
    bad_cells: np.ndarray
    gaps: np.ndarray | None

    @classmethod
    def of(
        cls, given: np.ndarray, spikes: np.ndarray, healthy: np.ndarray, n_independent: float
    ) -> Self:
        """`spikes` masks cells of the rows as `given`."""
        gaps = np.isnan(given).sum(axis=0)
        return cls(len(given), n_independent, np.flatnonzero(~healthy), spikes.sum(axis=0), gaps)

    @classmethod
    def of_model(cls, model: Model) -> Self:
        """A model takes its rows to be independent."""
        n = len(model.set_aside)
        set_aside = np.flatnonzero(model.set_aside)
        return cls(n, n, set_aside, model.bad_cells.sum(axis=0), parts_of(model)[1].gaps)

    def to_tree(self) -> Tree:
        return dict(vars(self))

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(
            int(tree["n_rows"]),
            float(tree["n_independent"]),
            stored_array(tree, "set_aside", (None,), np.int64),
            stored_array(tree, "bad_cells", (width,), np.int64),
            None if tree["gaps"] is None else stored_array(tree, "gaps", (width,), np.int64),
        )
