"""Limits for each column, beyond which a value has no more influence on the other columns."""

import math

import numpy as np

from hdout.compute import row_blocks

# Spikes in up to one value in twenty do not widen the limits.
_LEVEL = 0.95
# In winsorised standard deviations. A normal value passes this twice in 100,000, so linear
# relations stay exact. Wider limits let spikes blur the regressions.
_WIDTH = 4.5
_CACHED_CELLS = 2**16


def winsor_limits(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limit of each column.

    Values at the median do not count, or a column that is mostly zero would be cut to zero.
    """
    blocks = row_blocks(X.shape[1], len(X), max(_CACHED_CELLS, 8 * len(X)))
    center, spread = np.hstack([_moments(X[:, columns].T.copy()) for columns in blocks])
    return center - _WIDTH * spread, center + _WIDTH * spread


def _moments(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the winsorised spread about it. It overwrites its matrix, one column a row."""
    n = columns.shape[1]
    columns.sort(axis=1)
    center = columns[:, (n - 1) // 2] / 2 + columns[:, n // 2] / 2
    columns -= center[:, None]
    n_untied = np.count_nonzero(columns, axis=1)
    deviations = np.abs(columns, out=columns)
    # The largest deviations are at the two ends.
    count = math.ceil((1 - _LEVEL) * n)
    ends = np.sort(np.hstack([deviations[:, :count], deviations[:, max(n - count, count) :]]))
    place = -np.maximum(np.ceil((1 - _LEVEL) * n_untied).astype(int), 1)
    np.minimum(deviations, ends[np.arange(len(place)), place, None], out=deviations)
    return center, np.sqrt(np.vecdot(deviations, deviations) / np.maximum(n_untied, 1))
