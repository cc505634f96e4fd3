"""Limits for each column, beyond which a value has no more influence on the other columns."""

import numpy as np

from hdout.stats import median

# Spikes in up to one value in twenty do not widen the limits.
_LEVEL = 0.95
# In winsorised standard deviations. A normal value passes this twice in 100,000, so linear
# relations stay exact. Wider limits let spikes blur the regressions.
_WIDTH = 4.5


def winsor_limits(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper limit of each column.

    Values at the median do not count, or a column that is mostly zero would be cut to zero.
    """
    center = median(X)
    deviations = np.abs(np.subtract(X.T, center[:, None], order="C"))
    deviations.sort(axis=1)
    n_untied = np.count_nonzero(deviations, axis=1)
    place = len(X) - np.maximum(np.ceil((1 - _LEVEL) * n_untied).astype(int), 1)
    np.minimum(deviations, deviations[np.arange(len(place)), place, None], out=deviations)
    spread = np.sqrt(np.vecdot(deviations, deviations) / np.maximum(n_untied, 1))
    return center - _WIDTH * spread, center + _WIDTH * spread
