"""Spherical PCA (Locantore et al. 1999): classical axes of the rows' directions from the centre."""

from typing import Any

import numpy as np

from hdout.stats import principal_axes, spatial_median
from hdout_methods._shared import subspace
from hdout_methods._shared.components import unit_rows
from hdout_methods._shared.families import RobustPCA


def _estimate(
    X: np.ndarray, q: int, max_contamination: float, rng: np.random.Generator
) -> tuple[dict[str, Any], float]:
    center = spatial_median(X)
    return subspace.from_robust_axes(X, center, principal_axes(unit_rows(X - center), q)[0])


PLUGIN = RobustPCA("spherical", "PCA of the rows projected on a sphere; fast.", _estimate)
