"""Chooses the rows to trust: a seed that several finders agree on, grown through neighbours.

Distance alone cannot grow the seed. A tight group of faults is often nearer than a lone clean row,
and one admitted fault makes all its fellows look ordinary. So a row joins only if most of its
neighbours have: lone rows get in, and a group with no foot in the seed does not.
"""

import numpy as np

from hdout.compute import row_blocks
from hdout.stats import (
    median,
    median_and_mad,
    nearest_in_order,
    nearest_row,
    outlyingness,
    pair_directions,
    principal_axes,
    squared_distances,
)
from hdout_methods._auto.distances import Distances
from hdout_methods._auto.estimation import fit_distances
from hdout_methods._shared import subspace
from hdout_methods._shared.search import congruent_subset
from hdout_methods._shared.trimming import least

_MOST_ROWS = 1000
# The finders rate every row, but learn from this many.
_SAMPLE = 250
_SEED_SHARE = 0.4
_LEAST_SEED = 4
_NEIGHBOR_SHARE = 0.1
_LEAST_NEIGHBORS = 15
_ROUNDS = 8
# Rows along a curve stall a majority: where the seed cuts it, half of a row's neighbours are out.
# There a neighbourhood's squared reach is a small share of the data's, and fewer votes will do.
_QUORUM_BY_REACH = {0.1: 0.1, 0.14: 0.5}
# Rows past this many spreads are refused whatever their neighbours. A seed's spread is narrow.
_GROSS = 7.0
# Two finders alone see a tight group among many modes, so they have more say.
_SAY = (2, 1, 1, 3, 1)

_DIRECTIONS = 500
_COMPONENTS = 10
_SEARCH_DIMENSIONS = 8
_SEARCH_STEPS = 5
_STARTS = 300
# Beyond this many spreads a cell is plainly foreign, and how far only costs precision.
_FARTHEST = 1e3


def trusted_rows(X: np.ndarray, rng: np.random.Generator, n_jobs: int) -> np.ndarray:
    """A mask of the rows of `X`, which is overwritten."""
    np.clip(X, -_FARTHEST, _FARTHEST, out=X)
    if len(X) <= _MOST_ROWS:
        return _grow_seed(X, rng, n_jobs)
    sample = X[np.sort(rng.choice(len(X), _MOST_ROWS, replace=False))]
    trusted = _grow_seed(sample, rng, n_jobs)
    distances = Distances(fit_distances(sample[trusted], rng))
    verdicts = np.empty(len(X), bool)
    for rows in row_blocks(len(X), X.shape[1]):
        nearest = nearest_row(X[rows], sample)
        verdicts[rows] = trusted[nearest] & (distances.excess(X[rows]) <= _GROSS).all(axis=0)
    return verdicts


def _grow_seed(X: np.ndarray, rng: np.random.Generator, n_jobs: int) -> np.ndarray:
    n = len(X)
    if X.shape[1] > n:
        # The same distances in n columns.
        values, vectors = np.linalg.eigh(X @ X.T)
        X = vectors * np.sqrt(np.maximum(values, 0))
    squared = squared_distances(X)
    sample = np.sort(rng.permutation(n)[:_SAMPLE])
    remoteness = median(squared[sample])
    objections = _objections(X, sample, remoteness, rng, n_jobs)
    np.fill_diagonal(squared, np.inf)
    k = max(int(_NEIGHBOR_SHARE * n), min(_LEAST_NEIGHBORS, n // 5), 2)
    neighbors = nearest_in_order(squared, k)
    reach = median(squared[np.arange(n), neighbors[:, -1]]) / (median(remoteness) or 1)
    quorum = float(np.interp(reach, list(_QUORUM_BY_REACH), list(_QUORUM_BY_REACH.values())))

    seed_size = max(int(_SEED_SHARE * n), _LEAST_SEED)
    trusted = np.zeros(n, bool)
    trusted[least(objections, seed_size)] = True
    for _ in range(_ROUNDS):
        is_near = Distances(fit_distances(X[trusted], rng)).excess(X) <= _GROSS
        grown = is_near.all(axis=0) & (trusted[neighbors].mean(axis=1) >= 0.5)
        if quorum < 0.5:
            # The farther neighbours of a small group lie across the gap around it.
            grown = _flooded(grown, is_near[0], neighbors[:, : (k + 1) // 2], quorum)
        if grown.sum() < max(seed_size // 2, _LEAST_SEED) or (grown == trusted).all():
            break
        trusted = grown
    return trusted


def _flooded(
    trusted: np.ndarray, is_near: np.ndarray, neighbors: np.ndarray, quorum: float
) -> np.ndarray:
    """Let trust flow on as far as the rows run on without a break."""
    while (joining := ~trusted & is_near & (trusted[neighbors].mean(axis=1) >= quorum)).any():
        trusted = trusted | joining
    return trusted


def _objections(
    X: np.ndarray, sample: np.ndarray, remoteness: np.ndarray, rng: np.random.Generator, n_jobs: int
) -> np.ndarray:
    """Summed over finders. None can vouch for a row, so one that is fooled does little harm."""
    axes, variances = principal_axes(X - X.mean(axis=0), _COMPONENTS)
    sphered = X @ axes.T / np.sqrt(variances)
    opinions = [
        remoteness,
        outlyingness(X, axes, sample),
        outlyingness(X, pair_directions(X, _DIRECTIONS, rng), sample),
        outlyingness(sphered, pair_directions(sphered, _DIRECTIONS, rng), sample),
        _incongruence(X, sample, rng, n_jobs),
    ]
    levels = np.log(np.column_stack(opinions) + 1e-6)
    center, spread = median_and_mad(levels)
    z = (levels - center) / np.maximum(spread, 1e-3)
    # The second term orders the rows that no finder objects to.
    return np.maximum(z, 0) @ _SAY + 1e-3 * z[:, -1]


def _incongruence(
    X: np.ndarray, sample: np.ndarray, rng: np.random.Generator, n_jobs: int
) -> np.ndarray:
    q = max(1, min(_SEARCH_DIMENSIONS, X.shape[1] - 1, len(X) // 5))
    subset = congruent_subset(
        X[sample], q, _SEARCH_STEPS, n_starts=_STARTS, max_contamination=0.5, rng=rng, n_jobs=n_jobs
    )
    return subspace.score_subspace(subspace.fit_subspace(X[sample[subset.rows]], q), X)["score"]
