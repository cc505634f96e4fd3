"""Chooses the rows to trust: a seed that several finders agree on, grown through neighbours.

Distance alone cannot grow the seed. A tight group of faults is often nearer than a lone clean row,
and one admitted fault makes all its fellows look ordinary. So a row joins only if most of its
neighbours have: lone rows get in, and a group with no foot in the seed does not.
"""

import numpy as np

from hdout.stats import median, nearest_in_order, squared_distances
from hdout_methods._auto.finders import objections
from hdout_methods._shared.trimming import least

# The finders rate every row, but learn from this many.
SAMPLE = 250
_SEED_SHARE = 0.4
_LEAST_SEED = 4
_NEIGHBOR_SHARE = 0.1
_LEAST_NEIGHBORS = 15
_VOTES = 8
# Scattered outliers have trusted neighbours too, so the finders' objection can outweigh a vote.
_VETO = 1.5
# Rows along a curve stall a majority: where the seed cuts it, half of a row's neighbours are out.
# There a neighbourhood's squared reach is a small share of the data's, and fewer votes will do.
_CURVE_REACH, _CURVE_QUORUM = 0.12, 0.1
# Beyond this many spreads a cell is plainly foreign, and how far only costs precision.
_FARTHEST = 1e3


def trusted_rows(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of the rows of `X`, which is overwritten."""
    np.clip(X, -_FARTHEST, _FARTHEST, out=X)
    n = len(X)
    if X.shape[1] > n:
        # The same distances in n columns.
        values, vectors = np.linalg.eigh(X @ X.T)
        X = vectors * np.sqrt(np.maximum(values, 0))
    squared = squared_distances(X)
    sample = np.sort(rng.permutation(n)[:SAMPLE])
    remoteness = median(squared[sample])
    objected = objections(X, sample, remoteness, rng)
    np.fill_diagonal(squared, np.inf)
    k = max(int(_NEIGHBOR_SHARE * n), min(_LEAST_NEIGHBORS, n // 5), 2)
    neighbors = nearest_in_order(squared, k)
    reach = median(squared[np.arange(n), neighbors[:, -1]]) / (median(remoteness) or 1)

    seed = np.zeros(n, bool)
    seed[least(objected, max(int(_SEED_SHARE * n), _LEAST_SEED))] = True
    grown = seed
    for _ in range(_VOTES):
        grown = (grown[neighbors].mean(axis=1) >= 0.5) & (objected < _VETO)
    if reach < _CURVE_REACH:
        # The farther neighbours of a small group lie across the gap around it.
        grown = _flooded(grown, neighbors[:, : (k + 1) // 2])
    return grown if 2 * grown.sum() >= seed.sum() else seed


def _flooded(trusted: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """Let trust flow on as far as the rows run on without a break."""
    while (joining := ~trusted & (trusted[neighbors].mean(axis=1) >= _CURVE_QUORUM)).any():
        trusted = trusted | joining
    return trusted
