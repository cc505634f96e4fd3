"""The minimum volume ellipsoid (Rousseeuw 1985), by resampling."""

import numpy as np

from hdout.compute import row_blocks
from hdout_methods._shared import ellipsoid
from hdout_methods._shared.families import RobustScatter
from hdout_methods._shared.search import published_starts
from hdout_methods._shared.trimming import least

_LEAST_SUBSETS, _MOST_SUBSETS = 1000, 5000
_MOST_WORK = 1e10
# In units of the whole sample's variance. A flat subset then wins only if it covers h rows.
_RIDGE = 1e-12


def _weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    whitened = ellipsoid.whiten(X)
    n, p = whitened.shape
    h = max(n - int(max_contamination * n), (n + p + 1) // 2)
    if h >= n or not p:
        return np.ones(n)
    count = min(max(published_starts(min(p, 64), max_contamination), _LEAST_SUBSETS), _MOST_SUBSETS)
    count = min(count, int(_MOST_WORK / (n * p * p)) + 50)
    subsets = np.array([rng.choice(n, p + 1, replace=False) for _ in range(count)])
    blocks = row_blocks(count, n * p)
    volumes = np.concatenate([_inflated(whitened, subsets[block], h)[0] for block in blocks])
    covered = least(_inflated(whitened, subsets[[volumes.argmin()]], h)[1][0], h)
    # The rows that it covers give a far better shape to reweight by than its own p + 1 do.
    distances = ellipsoid.distances(ellipsoid.fit_ellipsoid(X[covered]), X)
    return (distances <= ellipsoid.median_cutoff(distances, p)).astype(float)


def _inflated(X: np.ndarray, subsets: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
    """For each subset: its log determinant once it covers h rows, and the squared distances."""
    points, p = X[subsets], X.shape[1]
    center = points.mean(axis=1, keepdims=True)
    _, singular, axes = np.linalg.svd(points - center, full_matrices=False)
    variances = np.square(singular) + _RIDGE
    whitened = (X - center) @ (axes.transpose(0, 2, 1) / np.sqrt(variances)[:, None])
    squared = np.vecdot(whitened, whitened)
    reach = np.maximum(np.partition(squared, h - 1, axis=1)[:, h - 1], _RIDGE)
    return np.log(variances).sum(axis=1) + p * np.log(reach), squared


PLUGIN = RobustScatter("mve", "Minimum volume ellipsoid that covers most rows.", _weights)
