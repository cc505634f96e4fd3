"""ROBPCA (Hubert, Rousseeuw and Vanden Branden 2005): projection pursuit, then the MCD."""

from typing import Any

import numpy as np

from hdout.stats import pair_directions
from hdout_methods._mcd import mcd_weights
from hdout_methods._shared import subspace
from hdout_methods._shared.families import RobustPCA
from hdout_methods._shared.search import subset_size
from hdout_methods._shared.trimming import least, tightest_moments

_DIRECTIONS = 250


def _estimate(
    X: np.ndarray, q: int, max_contamination: float, rng: np.random.Generator
) -> tuple[dict[str, Any], float]:
    h = max(len(X) - int(max_contamination * len(X)), subset_size(len(X), q))
    worst = np.zeros(len(X))
    for direction in pair_directions(X, _DIRECTIONS, rng):
        projected = X @ direction
        center, spread = tightest_moments(projected, h)
        np.maximum(worst, np.abs(projected - center) / (spread or np.inf), out=worst)

    pursued = subspace.fit_subspace(X[least(worst, h)], q)
    across = subspace.distances(pursued, X)[1]
    cutoff = max(subspace.robust_cutoff(across, h), subspace.rounding_distance(pursued))
    plane = subspace.fit_subspace(X[across <= cutoff], q)

    if not len(plane["axes"]):
        return plane, cutoff
    scores = (X - plane["center"]) @ plane["axes"].T
    inner = subspace.fit_subspace(scores[mcd_weights(scores, max_contamination, rng) > 0], q)
    state = subspace.subspace_state(
        plane["center"] + inner["center"] @ plane["axes"],
        inner["axes"] @ plane["axes"],
        inner["variances"],
        plane["residual_variance"],
    )
    return state, subspace.robust_cutoff(subspace.distances(state, X)[1], h)


PLUGIN = RobustPCA("robpca", "ROBPCA: projection pursuit, then the MCD in the subspace.", _estimate)
