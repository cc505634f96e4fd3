"""Finds sensors that have stuck or dropped out, by what each does when healthy."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hdout._storage.archive import Tree, stored_array

KINDS = ("stuck", "dropout")
STUCK, MISSING = range(2)

_NEVER = 2**62
# A run is a fault past this multiple of the longest healthy one, plus the margin.
_MULTIPLE = 3
_MARGIN = 5
# A sensor that holds still for this share of the reference may do so for any time.
_AT_REST = 0.2


@dataclass
class Health:
    """`runs` and `limits` have a row for each of KINDS and a column for each sensor."""

    last: np.ndarray
    runs: np.ndarray
    limits: np.ndarray

    @classmethod
    def unlearned(cls, width: int, is_on: bool) -> Self:
        """Knows a dropout if it `is_on`, but calls nothing stuck."""
        limits = np.repeat([[_NEVER], [_MARGIN if is_on else _NEVER]], width, axis=1)
        return cls(np.full(width, np.nan), np.zeros((2, width), np.int64), limits)

    def learn(self, rows: np.ndarray, watched: np.ndarray) -> None:
        gaps = np.isnan(rows)
        self.limits[:] = _NEVER
        for j in np.flatnonzero(watched):
            seen = rows[~gaps[:, j], j]
            held = _longest_run(seen[1:] == seen[:-1]) + 1
            is_lively = held < _AT_REST * len(seen)
            self.limits[STUCK, j] = _MULTIPLE * held + _MARGIN if is_lively else _NEVER
            self.limits[MISSING, j] = _MULTIPLE * _longest_run(gaps[:, j]) + _MARGIN

    def dead(self, kind: int) -> np.ndarray:
        return np.flatnonzero(self.runs[kind] > self.limits[kind])

    def copy(self) -> Self:
        return type(self)(self.last.copy(), self.runs.copy(), self.limits)

    def to_tree(self) -> Tree:
        return {"last": self.last, "runs": self.runs, "limits": self.limits}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        counts = (
            stored_array(tree, key, (2, width), np.int64).copy() for key in ("runs", "limits")
        )
        return cls(stored_array(tree, "last", (width,)).copy(), *counts)


def _longest_run(flags: np.ndarray) -> int:
    breaks = np.flatnonzero(np.r_[True, ~flags, True])
    return int(np.diff(breaks).max()) - 1
