"""Four quick ways to rate rows, each fooled by another arrangement of outliers."""

import numpy as np

from hdout.stats import median_and_mad, outlyingness, pair_directions, principal_axes
from hdout_methods._shared import subspace

# Two finders alone see a tight group among many modes, so they have more say.
_SAY = (2, 1, 3, 1)
_DIRECTIONS = 500
_COMPONENTS = 10
_SPLIT_STARTS, _SPLIT_STEPS = 64, 8


def objections(
    X: np.ndarray, sample: np.ndarray, remoteness: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Summed over finders. None can vouch for a row, so one that is fooled does little harm.

    They learn from the rows `sample`. `remoteness` is each row's median squared distance to those.
    """
    centered = X - X.mean(axis=0)
    axes, variances = principal_axes(centered, 2 * _COMPONENTS)
    sphered = centered @ axes.T / np.sqrt(variances)
    leading = sphered[:, :_COMPONENTS]
    # With under ten rows to a dimension, any rows can be split off.
    majority = larger_side(sphered[:, : max(len(X) // 10, 1)], rng)
    opinions = [
        remoteness,
        outlyingness(X, pair_directions(X, _DIRECTIONS, rng), sample),
        outlyingness(leading, pair_directions(leading, _DIRECTIONS, rng), sample),
        _distance_from(X, rng.permutation(np.flatnonzero(majority))[: len(sample)]),
    ]
    levels = np.log(np.column_stack(opinions) + 1e-6)
    center, spread = median_and_mad(levels)
    z = (levels - center) / np.maximum(spread, 1e-3)
    # The second term orders the rows that no finder objects to.
    return np.maximum(z, 0) @ _SAY + 1e-3 * z[:, -1]


def larger_side(Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask, from the clearest split of the sphered rows `Z` in two: 2-means from many starts.

    A large group of outliers masks itself in every spread, but leaves a gap. In sphered rows the
    line between two groups' means is Fisher's discriminant, whatever the columns' mixing.
    """
    n = len(Z)
    along = Z[rng.integers(n, size=_SPLIT_STARTS)] @ Z.T
    sides = along > np.quantile(along, 0.7, axis=1)[:, None]
    for _ in range(_SPLIT_STEPS):
        shares = sides.mean(axis=1, keepdims=True).clip(1 / n, 1 - 1 / n)
        sums = sides @ Z / n
        # The groups' means are sums / shares and -sums / (1 - shares).
        between = np.vecdot(sums, sums)[:, None] / (shares * (1 - shares))
        sides = sums @ Z.T > between * (0.5 - shares)
    side = sides[np.argmax(between)]
    return side if side.mean() > 0.5 else ~side


def _distance_from(X: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """From the principal subspace of `rows`, and within it."""
    q = max(1, min(_COMPONENTS, X.shape[1] - 1, len(X) // 5))
    return subspace.score_subspace(subspace.fit_subspace(X[rows], q), X)["score"]
