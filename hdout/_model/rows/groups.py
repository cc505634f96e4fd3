"""Finds the clusters among the rejected rows, which also hold tails of the bulk."""

import numpy as np

from hdout._model.columns.scaling import two_valued
from hdout._model.rows.graph import SMALL_GROUP, NeighborGraph
from hdout.stats import median

# Fewer neighbours than the smallest group has rows.
_LINK_SHARE = 0.08
_LEAST_LINKS = 4
# Of a cluster's links, the share that may leave it.
_MOST_CONDUCTANCE = 0.06
# The density between a cluster and the rest, over that at the cluster.
_DEEPEST_VALLEY = 0.5
# Of a cluster's rows, the share that lies near its median along the way.
_LEAST_PEAK = 0.25


def separate_clusters(Z: np.ndarray, rejected: np.ndarray) -> np.ndarray:
    """A mask of the `rejected` rows of `Z` that form clusters apart; of none, if they are few."""
    found = np.zeros(len(Z), bool)
    # Each level of a category would be a cluster.
    Z = Z[:, ~two_valued(Z)]
    if rejected.mean() <= SMALL_GROUP or not Z.shape[1]:
        return found
    graph = NeighborGraph(Z)
    n_bulk = np.sum(~rejected)
    n_rejected = rejected.sum()
    count = max(int(_LINK_SHARE * len(Z)), _LEAST_LINKS)
    while (leaving := rejected & (graph.votes(rejected, count) < 0.5)).any():
        rejected = rejected & ~leaving
    for rows in graph.components(rejected, count):
        conductance = 1 - graph.votes(rows, count)[rows].mean()
        if conductance <= _MOST_CONDUCTANCE and has_valley(Z, rows, ~rejected):
            found |= rows
    # With many modes the search trusts just one of them, and the others are no outliers.
    has_a_bulk = n_rejected - found.sum() < n_bulk
    if found.mean() > SMALL_GROUP and has_a_bulk:
        return found
    return np.zeros(len(Z), bool)


def has_valley(Z: np.ndarray, cluster: np.ndarray, bulk: np.ndarray) -> bool:
    """Whether the density dips on the line from the bulk's median to the cluster's.

    Low conductance is not enough, since one end of a curve has that too.
    """
    start = median(Z[bulk])
    direction = median(Z[cluster]) - start
    along = (Z[cluster | bulk] - start) @ direction / max(direction @ direction, 1e-300)
    counts = [np.sum(np.abs(along - at) < 1 / 8) for at in np.linspace(0.25, 1, 7)]
    # If the "cluster" is two opposite tails, few of its rows lie near its median.
    has_a_peak = counts[-1] >= _LEAST_PEAK * cluster.sum()
    return bool(has_a_peak and min(counts) <= _DEEPEST_VALLEY * counts[-1])
