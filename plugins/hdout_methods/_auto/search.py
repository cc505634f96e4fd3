"""Finds the bulk of the rows: a central seed, grown by the votes of nearest neighbours.

Distance alone cannot grow the seed. A tight group of faults is often nearer than a lone clean row,
and one admitted fault would mask the rest of the group. A group with no row in the seed never wins
a vote.
"""

import numpy as np

from hdout.compute import row_blocks
from hdout.stats import ShrunkGaussian, median, median_and_mad, nearest_in_order, squared_distances
from hdout_methods._auto.winsorizing import winsor_limits
from hdout_methods._shared.trimming import least

_SAMPLE = 250
_SEED_SHARE = 0.4
_LEAST_SEED = 4
_NEIGHBOR_SHARE = 0.1
_LEAST_NEIGHBORS = 15
_VOTES = 8
# A robust z-score. Scattered outliers have trusted neighbours too.
_VETO = 3.0
# Beyond this many spreads a cell is plainly foreign, and how far only costs precision.
_FARTHEST = 1e3
_BLOCK_CELLS = 2**18


def central_rows(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of the rows of `X`."""
    n = len(X)
    Z = np.clip(X, *np.clip(winsor_limits(X), -_FARTHEST, _FARTHEST))
    squared = squared_distances(Z)
    remoteness = median(squared[rng.permutation(n)[:_SAMPLE]])
    np.fill_diagonal(squared, np.inf)
    count = max(int(_NEIGHBOR_SHARE * n), min(_LEAST_NEIGHBORS, n // 5), 2)
    neighbors = nearest_in_order(squared, count)
    seed = np.zeros(n, bool)
    seed[least(remoteness, max(int(_SEED_SHARE * n), _LEAST_SEED))] = True
    distances = [remoteness, *_residual_distances(Z, seed, rng)]
    is_near = np.all([_is_near(squares) for squares in distances], axis=0)
    grown = seed
    for _ in range(_VOTES):
        grown = (grown[neighbors].mean(axis=1) >= 0.5) & is_near
    return grown if 2 * grown.sum() >= seed.sum() else seed


def _is_near(squares: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(squares, 0) + 1e-6)
    center, spread = median_and_mad(logs)
    return logs <= center + _VETO * max(spread, 1e-3)


def _residual_distances(Z: np.ndarray, seed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Two rows: the squared Mahalanobis distances, and the largest squared residuals.

    They see a broken relation. Each row is measured by a half of the `seed` that it is not in.
    """

    def measured(rows: np.ndarray, half: np.ndarray) -> np.ndarray:
        center = Z[half].mean(axis=0)
        normal = ShrunkGaussian.fit(Z[half] - center)
        found = np.empty((2, len(rows)))
        for part in row_blocks(len(rows), Z.shape[1], _BLOCK_CELLS):
            centered = rows[part] - center
            weighted = normal.times_precision(centered)
            found[0, part] = np.vecdot(centered, weighted)
            found[1, part] = (np.square(weighted) / normal.precision_diagonal).max(axis=1)
        return found

    first, second = np.array_split(rng.permutation(np.flatnonzero(seed))[:_SAMPLE], 2)
    distances = measured(Z, first)
    distances[:, first] = measured(Z[first], second)
    return distances
