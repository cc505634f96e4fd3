"""The spatial median, a robust centre that is equivariant under rotation."""

import numpy as np

from hdout.stats._univariate import median

_MOST_STEPS = 500
_TOLERANCE = 1e-10


def spatial_median(X: np.ndarray) -> np.ndarray:
    """The point with the least summed distance to the rows, by Weiszfeld's iteration."""
    start = median(X)
    deviations = X - start
    center = np.zeros(X.shape[1])
    norms = np.vecdot(deviations, deviations)
    typical = np.sqrt(median(norms))
    for _ in range(_MOST_STEPS if typical else 0):
        squared = norms - 2 * deviations @ center + center @ center
        # The floor lets the centre rest on a row, and leave it again.
        weights = 1 / np.sqrt(np.maximum(squared, (1e-7 * typical) ** 2))
        previous = center
        center = weights @ deviations / weights.sum()
        if np.linalg.norm(center - previous) <= _TOLERANCE * typical:
            break
    return start + center
