"""Five quick ways to rate rows, each fooled by another arrangement of outliers."""

import numpy as np

from hdout.stats import median_and_mad, outlyingness, pair_directions, principal_axes
from hdout_methods._shared import subspace
from hdout_methods._shared.search import congruent_subset

# On real data with several modes, the search often objects to a clean one.
_SAY = (1, 1, 1, 1, 0.5)
_DIRECTIONS = 500
_COMPONENTS = 10
_SEARCH_DIMENSIONS, _SEARCH_STEPS, _STARTS = 8, 5, 300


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
        _incongruence(X, X[sample], rng),
    ]
    levels = np.log(np.column_stack(opinions) + 1e-6)
    center, spread = median_and_mad(levels)
    z = (levels - center) / np.maximum(spread, 1e-3)
    # The second term orders the rows that no finder objects to.
    return np.average(np.maximum(z, 0), axis=1, weights=_SAY) + 1e-4 * z[:, -1]


def _incongruence(X: np.ndarray, sampled: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """FastHCS's search, which alone sees a point mass of two rows in five."""
    q = max(1, min(_SEARCH_DIMENSIONS, X.shape[1] - 1, len(X) // 5))
    subset = congruent_subset(
        sampled, q, _SEARCH_STEPS, n_starts=_STARTS, max_contamination=0.5, rng=rng, n_jobs=1
    )
    return subspace.score_subspace(subspace.fit_subspace(sampled[subset.rows], q), X)["score"]
