"""Projection pursuit: a row is as outlying as it is in its worst direction."""

from typing import Any

import numpy as np

from hdout.compute import row_blocks
from hdout.stats._univariate import median_and_mad


def pair_directions(X: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` unit vectors (one a row), each through two random rows of `X` that differ."""
    first = rng.integers(len(X), size=count)
    directions = X[first] - X[(first + rng.integers(1, len(X), size=count)) % len(X)]
    lengths = np.linalg.norm(directions, axis=1)
    return directions[lengths > 0] / lengths[lengths > 0, None]


def outlyingness(X: np.ndarray, directions: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
    """Each row's largest |projection - median| / MAD, over the directions with a MAD.

    The medians and MADs are those of `X[rows]`.
    """
    worst = np.zeros(len(X))
    for part in row_blocks(len(directions), len(X), max(2**17, 16 * len(X))):
        projected = (directions[part] @ X.T).T
        center, spread = median_and_mad(projected[rows])
        spread[spread <= 1e-12 * np.abs(center)] = np.inf
        projected -= center
        np.abs(projected, out=projected)
        projected /= spread
        np.maximum(worst, projected.max(axis=1), out=worst)
    return worst
