"""The graph of nearest neighbours, which tells a group from a tail where no score can."""

import numpy as np
import scipy

from hdout.compute import row_blocks
from hdout.stats import nearest_in_order, squared_distances

# A group with up to this share of the rows is found by its isolation, and a larger one as a whole.
SMALL_GROUP = 0.1
_VOTERS = 5


class NeighborGraph:
    """Links each of the scaled rows `Z` to its `nearest`, as many as a small group has rows."""

    def __init__(self, Z: np.ndarray) -> None:
        squared = squared_distances(Z)
        np.fill_diagonal(squared, np.inf)
        self.count = max(int(SMALL_GROUP * len(Z)), 2)
        self._nearest = nearest_in_order(squared, min(max(self.count, 2 * _VOTERS), len(Z) - 1))

    def votes(self, rows: np.ndarray, count: int = _VOTERS) -> np.ndarray:
        """The share of each row's `count` nearest that are among the masked `rows`."""
        return rows[self._nearest[:, :count]].mean(axis=1)

    def components(self, rows: np.ndarray, count: int) -> list[np.ndarray]:
        """Masks of the connected components of the masked `rows`."""
        labels = np.full(len(rows), -1)
        links = self._links(count)[rows][:, rows]
        n_components, labels[rows] = scipy.sparse.csgraph.connected_components(links)
        return [labels == label for label in range(n_components)]

    def isolation(self) -> np.ndarray:
        """Higher for lone rows, and highest for the rows of a small group.

        Few of a lone row's neighbours count it among theirs. A short random walk from within a
        small group stays there, which shows in the effective number of rows that it reaches.
        """
        links = self._links(self.count)
        unreturned = 1 - links.multiply(links.T).sum(axis=1) / self.count
        # Smoothed, so that a small group is in or out as a whole.
        for _ in range(2):
            unreturned += unreturned[self._nearest[:, : _VOTERS - 1]].sum(axis=1)
            unreturned /= _VOTERS
        reached = self._rows_reached() / self.count
        return unreturned + np.where(reached < 1, 2 - reached / 3, 0)

    def _rows_reached(self) -> np.ndarray:
        """In four steps from each row: one over the sum of the squared probabilities."""
        n = len(self._nearest)
        links = self._links(max(self.count // 4, 2 * _VOTERS))
        links = links.maximum(links.T)
        step = scipy.sparse.diags_array(1 / links.sum(axis=1)) @ links
        first = step.toarray()
        squares = np.zeros(n)
        # A few of the walk's destinations at a time, which stay in cache.
        for ends in row_blocks(n, n, max(2**16, 64 * n)):
            walk = step @ (step @ (step @ first[:, ends]))
            squares += np.vecdot(walk, walk)
        return 1 / squares

    def _links(self, count: int) -> "scipy.sparse.csr_array":
        nearest = self._nearest[:, :count]
        n = len(nearest)
        starts = np.arange(n + 1) * nearest.shape[1]
        ones = np.ones(nearest.size, np.float32)
        return scipy.sparse.csr_array((ones, nearest.flatten(), starts), (n, n))
