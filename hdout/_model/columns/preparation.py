"""Makes a complete matrix of a reference table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._input import Table
from hdout._model.columns.gaps import usable_rows
from hdout._model.columns.kinds import Kinds


@dataclass(frozen=True)
class Prepared:
    """`table` is the reference after `kinds`. `X` is its `usable` rows, with the gaps drawn."""

    table: Table
    kinds: Kinds
    usable: np.ndarray
    X: np.ndarray

    @classmethod
    def of(cls, table: Table, rng: np.random.Generator) -> Self:
        kinds = Kinds.with_angles(table.values)
        table = replace(table, values=kinds.apply(table.values))
        return cls(table, kinds, *usable_rows(table, rng))

    def in_logs(self, clean: np.ndarray, rng: np.random.Generator) -> Self:
        """With logs of the amounts that the `clean` rows of `X` show to be skewed.

        Not before those rows are known, since a foreign group makes any column look skewed.
        """
        values = self.table.values
        X = self.X[clean]
        logs = Kinds.with_amounts(np.clip(X, np.fmin.reduce(values), np.fmax.reduce(values), out=X))
        if not logs:
            return self
        # Gaps are drawn again, since a draw in the old units would be wild in logs.
        table = replace(self.table, values=logs.apply(values))
        kinds = replace(self.kinds, amounts=logs.amounts)
        return replace(self, table=table, kinds=kinds, X=usable_rows(table, rng)[1])
