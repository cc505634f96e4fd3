"""Makes a complete matrix of a reference table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._input import Table
from hdout._model.columns.cells import bad_cells
from hdout._model.columns.gaps import is_too_sparse, usable_rows
from hdout._model.columns.kinds import Kinds


@dataclass(frozen=True)
class Prepared:
    """`sound` is the table after `kinds`, with each of its `bad_cells` (row, column) as a gap.

    `X` is its `usable` rows, with the gaps drawn.
    """

    sound: Table
    kinds: Kinds
    bad_cells: np.ndarray
    usable: np.ndarray
    X: np.ndarray

    @classmethod
    def of(cls, table: Table, rng: np.random.Generator, *, trust_all: bool) -> Self:
        kinds = Kinds.with_angles(table.values)
        table = replace(table, values=kinds.apply(table.values))
        usable, X = usable_rows(table, rng)
        if trust_all or not (is_bad := bad_cells(X, rng)).any():
            return cls(table, kinds, np.empty((0, 2), np.int64), usable, X)
        is_missing = np.isnan(table.values)[usable]
        # No row and no column may be left too empty to use.
        is_gap = is_bad | is_missing
        is_bad &= ~is_missing & ~is_gap.all(axis=1, keepdims=True)
        is_bad &= ~is_too_sparse(np.where(is_gap, np.float32("nan"), np.float32(0)))
        cells = np.argwhere(is_bad).astype(np.int64)
        cells[:, 0] = np.flatnonzero(usable)[cells[:, 0]]
        sound = replace(table, values=table.values.copy())
        sound.values[tuple(cells.T)] = np.nan
        return cls(sound, kinds, cells, *usable_rows(sound, rng))

    def without_cells_of(self, rows: np.ndarray) -> Self:
        """Forgets the bad cells of the masked rows of `X`: a foreign row is to blame as a whole."""
        is_foreign = np.isin(self.bad_cells[:, 0], np.flatnonzero(self.usable)[rows])
        return replace(self, bad_cells=self.bad_cells[~is_foreign])

    def in_logs(self, clean: np.ndarray, rng: np.random.Generator) -> Self:
        """With logs of the amounts that the `clean` rows of `X` show to be skewed.

        Not before those rows are known, since a foreign group makes any column look skewed.
        """
        values, X = self.sound.values, self.X[clean]
        logs = Kinds.with_amounts(np.clip(X, np.fmin.reduce(values), np.fmax.reduce(values), out=X))
        if not logs:
            return self
        # Gaps are drawn again, since a draw in the old units would be wild in logs.
        sound = replace(self.sound, values=logs.apply(values))
        kinds = replace(self.kinds, amounts=logs.amounts)
        return replace(self, sound=sound, kinds=kinds, X=usable_rows(sound, rng)[1])
