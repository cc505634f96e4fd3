"""Each row's nearest other rows, which tell a group from a tail where no score can."""

import numpy as np
import scipy

from hdout._model.columns.scaling import Scaler
from hdout.compute import row_blocks
from hdout.stats import nearest_in_order, nearest_row, squared_distances

_VOTERS = 5
# In spreads. A farther cell is plainly foreign, and how far only costs precision.
_FARTHEST = 1e3


class Neighbors:
    """The `count` nearest rows of each of the scaled rows `Z`, nearest first."""

    def __init__(self, Z: np.ndarray, count: int) -> None:
        self._Z = Z = np.clip(Z, -_FARTHEST, _FARTHEST)
        self._count, squared = max(count, 2), squared_distances(Z)
        np.fill_diagonal(squared, np.inf)
        self._nearest = nearest_in_order(squared, min(max(count, 2 * _VOTERS), len(Z) - 1))

    def support(self, trusted: np.ndarray) -> np.ndarray:
        """The share of each row's nearest few that are trusted."""
        return trusted[self._nearest[:, :_VOTERS]].mean(axis=1)

    def nearest_to(self, scaler: Scaler, X: np.ndarray, sample: np.ndarray) -> np.ndarray:
        """For each row of `X`, the nearest of these rows, which are `X[sample]` after `scaler`."""
        nearest, others = np.empty(len(X), int), np.delete(np.arange(len(X)), sample)
        nearest[sample] = np.arange(len(sample))
        for part in row_blocks(len(others), X.shape[1]):
            Z = np.clip(scaler.transform(X, others[part])[0], -_FARTHEST, _FARTHEST)
            nearest[others[part]] = nearest_row(Z, self._Z)
        return nearest

    def isolation(self) -> np.ndarray:
        """Higher for lone rows, and highest for groups of fewer than `count` rows.

        Few of a lone row's neighbours count it among theirs. A short random walk from within a
        small group stays there, which shows in the effective number of rows that it reaches.
        """
        n, links = len(self._Z), self._links(self._count)
        lonely = 1 - links.multiply(links.T).sum(axis=1) / self._count
        # Smoothed, so that a small group is in or out as a whole.
        for _ in range(2):
            lonely = (lonely + lonely[self._nearest[:, : _VOTERS - 1]].sum(axis=1)) / _VOTERS
        links = self._links(max(self._count // 4, 2 * _VOTERS))
        links = links.maximum(links.T)
        step = scipy.sparse.diags_array(1 / links.sum(axis=1)) @ links
        first, squares = step.toarray(), np.zeros(n)
        # A few of the walk's destinations at a time, which stay in cache.
        for ends in row_blocks(n, n, max(2**16, 64 * n)):
            walk = step @ (step @ (step @ first[:, ends]))
            squares += np.vecdot(walk, walk)
        reached = 1 / squares / self._count
        return lonely + np.where(reached < 1, 2 - reached / 3, 0)

    def _links(self, count: int) -> "scipy.sparse.csr_array":
        nearest, n = self._nearest[:, :count], len(self._Z)
        starts = np.arange(n + 1) * nearest.shape[1]
        ones = np.ones(nearest.size, np.float32)
        return scipy.sparse.csr_array((ones, nearest.flatten(), starts), (n, n))
