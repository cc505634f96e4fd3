"""Puts columns in common units, and watches those that never varied."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._storage.archive import Tree, stored_array
from hdout.compute import row_blocks
from hdout.stats import median

ROUNDING = 8 * np.finfo(float).eps
_SMALLEST_SPREAD = 1e-290
_LARGEST_SPREAD = 1e300
# A spread is raised until no trusted value lies more than this many of them from the centre.
_FARTHEST_TRUSTED = 3.5
# A tail is broken where the next value lies this many times as far from the median.
BREAK = 2.0
_CHANCE_OF_A_BREAK = 1e-3
_ROWS_FOR_TIES = 200


@dataclass(frozen=True)
class Scaler:
    """Each column's centre and spread. A spread of 0 marks a constant column."""

    center: np.ndarray
    spread: np.ndarray

    @classmethod
    def fit(cls, X: np.ndarray, rows: Any, *, robust: bool, per_column: bool = True) -> Self:
        """From the finite `X[rows]`. Unless `per_column`, all columns share one spread."""
        # Of halved values, so that no difference of two finite numbers overflows.
        if robust:
            parts = row_blocks(X.shape[1], len(X), max(2**18, 8 * len(X))) or [slice(0)]
            center, spread = np.hstack([_trimmed_moments(X[rows, part] / 2) for part in parts])
        else:
            center, spread = _moments(X, np.arange(len(X))[rows])
        center = 2 * center
        spread = 2 * np.minimum(spread, _LARGEST_SPREAD)
        spread[spread <= np.maximum(ROUNDING * np.abs(center), _SMALLEST_SPREAD)] = 0
        if not per_column and spread.any():
            spread[spread > 0] = median(spread[spread > 0])
        return cls(center, spread)

    @cached_property
    def varying(self) -> np.ndarray:
        return np.flatnonzero(self.spread)

    @cached_property
    def constant(self) -> np.ndarray:
        return np.flatnonzero(self.spread == 0)

    def transform(self, X: np.ndarray, rows: np.ndarray | None = None) -> tuple[np.ndarray, int]:
        """A new matrix of the scaled varying columns, and how many cells were not finite."""
        rows = np.arange(len(X)) if rows is None else rows
        Z = np.empty((len(rows), len(self.varying)))
        standardize, *parameters = self._transformer
        return Z, standardize(X, rows, *parameters, Z)

    def movement(self, X: np.ndarray) -> np.ndarray:
        """For each cell of the constant columns: 0 if it held, and otherwise 1 or more.

        Such a column has no spread to measure by, only its own value if that is not 0.
        """
        value = self.center[self.constant]
        cells = X[:, self.constant]
        with np.errstate(all="ignore"):
            shift = np.abs(cells - value)
            moved = shift > np.maximum(ROUNDING * np.abs(value), _SMALLEST_SPREAD)
            # A value that went through float32 has not moved.
            same_in_float32 = (cells == value.astype(np.float32)) | (
                cells.astype(np.float32) == value
            )
            moved &= ~same_in_float32 | (value == 0)
            relative = np.where(value == 0, 0, np.minimum(shift / np.abs(value), _LARGEST_SPREAD))
        return np.where(moved, 1 + np.log1p(relative), 0.0)

    def to_tree(self) -> Tree:
        return {"center": self.center, "spread": self.spread}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        center = stored_array(tree, "center", (None,))
        spread = stored_array(tree, "spread", center.shape)
        if not (len(center) and np.isfinite([center, spread]).all() and (spread >= 0).all()):
            raise ValueError("the columns' centres and spreads are not valid")
        return cls(center, spread)

    @cached_property
    def _transformer(self) -> tuple[Any, ...]:
        from hdout._model.columns.standardize import standardize

        return standardize, self.varying, self.center[self.varying], 1 / self.spread[self.varying]


def mostly_tied(X: np.ndarray) -> np.ndarray:
    """A mask of the columns of the finite `X` in which one value has over half of the rows."""
    # A fixed stride could keep in step with a cycle.
    sample = X[np.random.default_rng(0).permutation(len(X))[:_ROWS_FOR_TIES]]
    return np.equal(sample, median(sample)).mean(axis=0) > 0.5


def two_valued(X: np.ndarray) -> np.ndarray:
    """A mask of the columns that have no more than two values."""
    return (np.equal(X, X.min(axis=0)) | np.equal(X, X.max(axis=0))).all(axis=0)


def _moments(X: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half the mean and the standard deviation, safe in any unit."""
    from hdout._model.columns.standardize import halved_moments

    mean, squares = np.zeros((2, X.shape[1]))
    reach = np.full(X.shape[1], _SMALLEST_SPREAD)
    halved_moments(X, rows, X[rows[0]] / 2, mean, reach, squares)
    # A rare value that a trusted row holds is not far out, however rare.
    return mean, reach * np.maximum(np.sqrt(squares / max(len(rows) - 1, 1)), 1 / _FARTHEST_TRUSTED)


def _trimmed_moments(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Median, and the spread about it of the values up to the first break in the tail.

    The MAD collapses on ties and on a point mass, and lets a long-tailed column outweigh the rest.
    """
    center = median(block)
    sizes = np.abs(block - center).T.copy()
    sizes[sizes <= ROUNDING * np.abs(center)[:, None]] = 0
    sizes.sort(axis=1)
    # A break counts past the middle of the values that are not ties.
    middle = (len(block) + np.count_nonzero(sizes == 0, axis=1)) // 2
    is_last = np.ones(sizes.shape, bool)
    is_last[:, :-1] = sizes[:, 1:] / BREAK > sizes[:, :-1]
    column, at = np.nonzero(is_last[:, :-1])
    # A point mass may fill the lower half. The k-th value past it is then a k-th smallest, and the
    # next is r times as large with a chance of r^-k (Renyi).
    k = np.maximum(at + 1 - len(block) // 2, 0)
    ratios = sizes[column, at] / sizes[column, at + 1]
    is_last[column, at] = (ratios**k < _CHANCE_OF_A_BREAK) & (at >= middle[column])
    last = is_last.argmax(axis=1)
    reach = np.maximum(sizes[np.arange(len(sizes)), last], _SMALLEST_SPREAD)[:, None]
    near = np.where(sizes <= reach, sizes, 0) / reach
    root_mean_square = np.sqrt(np.vecdot(near, near) / (last + 1))
    return center, reach[:, 0] * np.maximum(root_mean_square, 1 / _FARTHEST_TRUSTED)
