"""What a model remembers of its reference's rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._model.columns.preparation import Prepared
from hdout._model.scores import gather
from hdout._storage.archive import Tree, stored_array


@dataclass(frozen=True)
class Reference:
    """`statistics` are those of the rows as given; `calibration` has bad cells as gaps.

    `bad_cells` holds each one's row and column.
    """

    statistics: dict[str, Any]
    set_aside: np.ndarray
    calibration: np.ndarray
    bad_cells: np.ndarray

    @classmethod
    def of(cls, crossed: dict[str, Any], set_aside: np.ndarray) -> Self:
        """From the cross-fitted statistics of a complete matrix."""
        return cls(crossed, set_aside, crossed["score"][~set_aside], np.empty((0, 2), np.int64))

    def as_given(self, data: Prepared, statistics: Callable[[np.ndarray], dict[str, Any]]) -> Self:
        """For the table behind `data.X`. Dropped and mended rows get their `statistics`."""
        set_aside = ~data.usable
        rows = np.union1d(np.flatnonzero(set_aside), data.bad_cells[:, 0])
        set_aside[data.usable] = self.set_aside
        whole = gather(len(set_aside), [(data.usable, self.statistics), (rows, statistics(rows))])
        return type(self)(whole, set_aside, self.calibration, data.bad_cells)

    def to_tree(self) -> Tree:
        tree = {"reference": self.statistics, "set_aside": self.set_aside}
        return tree | {"calibration": self.calibration, "bad_cells": self.bad_cells}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        set_aside = stored_array(tree, "set_aside", (None,), bool)
        scores = stored_array(tree["reference"], "score", set_aside.shape)[~set_aside]
        # Format version 1 knows no bad cells.
        tree = {"calibration": scores, "bad_cells": np.empty((0, 2), np.int64)} | tree
        calibration = stored_array(tree, "calibration", scores.shape)
        bad_cells = stored_array(tree, "bad_cells", (None, 2), np.int64)
        if len(calibration) < 2 or not np.isfinite(calibration).all():
            raise ValueError("the calibration scores are not valid")
        if any(isinstance(value, list | dict) for value in tree["reference"].values()):
            raise ValueError("the reference's details are not arrays")
        if not ((bad_cells >= 0) & (bad_cells < (len(set_aside), width))).all():
            raise ValueError("a bad cell lies outside the reference")
        return cls(tree["reference"], set_aside, calibration, bad_cells)
