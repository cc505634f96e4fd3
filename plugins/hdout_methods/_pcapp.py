"""Projection-pursuit PCA (Croux and Ruiz-Gazen 2005): axes through rows that maximise the MAD."""

from typing import Any

import numpy as np

from hdout.compute import row_blocks
from hdout.stats import median_and_mad, spatial_median
from hdout_methods._shared import subspace
from hdout_methods._shared.components import unit_rows
from hdout_methods._shared.families import RobustPCA

# Every row is a candidate up to this many; past it the time would grow as n squared.
_MOST_ROWS = 2000


def _estimate(
    X: np.ndarray, q: int, max_contamination: float, rng: np.random.Generator
) -> tuple[dict[str, Any], float]:
    center = spatial_median(X)
    residuals = (
        X[rng.permutation(len(X))[:_MOST_ROWS] if len(X) > _MOST_ROWS else slice(None)] - center
    )
    rounding, axes = 1e-9 * np.linalg.norm(residuals, axis=1), np.empty((0, X.shape[1]))
    for _ in range(q):
        candidates = unit_rows(residuals[np.linalg.norm(residuals, axis=1) > rounding])
        if not len(candidates):
            break
        blocks = row_blocks(len(candidates), len(residuals))
        spreads = [median_and_mad((candidates[block] @ residuals.T).T)[1] for block in blocks]
        axis = candidates[np.argmax(np.concatenate(spreads))]
        residuals -= np.outer(residuals @ axis, axis)
        axes = np.vstack([axes, axis])
    return subspace.from_robust_axes(X, center, axes)


PLUGIN = RobustPCA("pcapp", "Projection-pursuit PCA: axes that maximise the MAD.", _estimate)
