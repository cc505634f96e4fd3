"""What a model remembers of how its reference was changed before the fit."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._model.columns.adjustment import Adjustment
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.rounding import Rounding
from hdout._storage.archive import Tree, stored_array


@dataclass(frozen=True)
class Preprocessing:
    """`bad_cells` holds each one's row and column.

    `calibration` holds the scores of the rows that were not set aside. Format version 2
    computed them with far cells as gaps.
    `gaps` counts each column's, or is None if the file did not say.
    """

    kinds: Kinds
    bad_cells: np.ndarray
    calibration: np.ndarray
    rounding: Rounding
    gaps: np.ndarray | None = None
    adjustment: Adjustment | None = None

    @classmethod
    def none(cls, calibration: np.ndarray, width: int) -> Self:
        return cls(Kinds(), np.empty((0, 2), np.int64), calibration, Rounding.none(width))

    def with_spare_column(self) -> Self:
        """With one more column at the end, which passes through unchanged."""
        rounding = self.rounding
        rounding = replace(
            rounding,
            shown=np.r_[rounding.shown, 0],
            most=np.r_[rounding.most, -1],
            fewest=np.r_[rounding.fewest, 0],
        )
        adjustment = self.adjustment and replace(
            self.adjustment,
            coefficients=np.pad(self.adjustment.coefficients, ((0, 0), (0, 1))),
            noise=np.c_[self.adjustment.noise, [0, 1]],
        )
        gaps = None if self.gaps is None else np.r_[self.gaps, 0]
        return replace(self, rounding=rounding, adjustment=adjustment, gaps=gaps)

    def to_tree(self) -> Tree:
        tree = {"kinds": self.kinds.to_tree(), "bad_cells": self.bad_cells, "gaps": self.gaps}
        tree["adjustment"] = self.adjustment and self.adjustment.to_tree()
        return tree | {"calibration": self.calibration, "rounding": self.rounding.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree, set_aside: np.ndarray, width: int) -> Self:
        calibration = stored_array(tree, "calibration", (int(np.sum(~set_aside)),))
        bad_cells = stored_array(tree, "bad_cells", (None, 2), np.int64)
        if len(calibration) < 2 or not np.isfinite(calibration).all():
            raise ValueError("the calibration scores are not valid")
        if not ((bad_cells >= 0) & (bad_cells < (len(set_aside), width))).all():
            raise ValueError("a bad cell lies outside the reference")
        rounding = Rounding.from_tree(tree["rounding"], width)
        gaps = None if tree["gaps"] is None else stored_array(tree, "gaps", (width,), np.int64)
        kinds = Kinds.from_tree(tree["kinds"], width)
        adjustment = Adjustment.from_tree(tree["adjustment"], width) if tree["adjustment"] else None
        return cls(kinds, bad_cells, calibration, rounding, gaps, adjustment)
