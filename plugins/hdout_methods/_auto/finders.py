"""Four quick ways to rate rows, each fooled by another arrangement of outliers."""

import numpy as np

from hdout.stats import median_and_mad, outlyingness, pair_directions, principal_axes

_DIRECTIONS = 500
_COMPONENTS = 10


def objections(
    X: np.ndarray, sample: np.ndarray, remoteness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The finders' mean standard score. None can vouch for a row, so a fooled one does little harm.

    They learn from the rows `sample`. `remoteness` is each row's median squared distance to those.
    """
    axes, variances = principal_axes(X - X.mean(axis=0), _COMPONENTS)
    sphered = X @ axes.T / np.sqrt(variances)
    opinions = [
        remoteness,
        outlyingness(X, axes, sample),
        outlyingness(X, pair_directions(X, _DIRECTIONS, rng), sample),
        outlyingness(sphered, pair_directions(sphered, _DIRECTIONS, rng), sample),
    ]
    levels = np.log(np.column_stack(opinions) + 1e-6)
    center, spread = median_and_mad(levels)
    z = (levels - center) / np.maximum(spread, 1e-3)
    # The second term orders the rows that no finder objects to.
    return np.maximum(z, 0).mean(axis=1) + 1e-4 * z[:, -1]
