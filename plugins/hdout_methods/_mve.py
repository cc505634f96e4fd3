"""The minimum volume ellipsoid (Rousseeuw 1985), by resampling."""

import numpy as np

from hdout.compute import row_blocks
from hdout_methods._shared import ellipsoid
from hdout_methods._shared.families import RobustScatter
from hdout_methods._shared.search import published_starts

_LEAST_SUBSETS, _MOST_SUBSETS = 500, 5000
_MOST_WORK = 1e10
# In units of the whole sample's variance. A flat subset then wins only if it covers h rows.
_THINNEST = 1e-12


def _weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    whitened, h = ellipsoid.whitened_and_coverage(X, max_contamination)
    n, p = whitened.shape
    if h == n:
        return np.ones(n)
    count = min(max(published_starts(min(p, 64), max_contamination), _LEAST_SUBSETS), _MOST_SUBSETS)
    count = min(count, int(_MOST_WORK / (n * p * p)) + 50)
    subsets = np.array([rng.choice(n, p + 1, replace=False) for _ in range(count)])
    volumes = [_tried(whitened, subsets[block], h)[0] for block in row_blocks(count, n * p, 2**17)]
    covered = _tried(whitened, subsets[[np.concatenate(volumes).argmin()]], h)[1][0]
    distances = ellipsoid.distances(ellipsoid.fit_ellipsoid(X[covered]), X)
    return (distances <= ellipsoid.median_cutoff(distances, p)).astype(float)


def _tried(X: np.ndarray, subsets: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
    """The shape of p + 1 rows is too noisy to compare, so that of the rows they cover is judged."""
    return _inflated(X, _inflated(X, subsets, h)[1], h)


def _inflated(X: np.ndarray, subsets: np.ndarray, h: int) -> tuple[np.ndarray, np.ndarray]:
    """For each subset's ellipsoid, grown to cover h rows: its log determinant, and those rows."""
    points, p = X[subsets], X.shape[1]
    center = points.mean(axis=1, keepdims=True)
    points -= center
    variances, axes = np.linalg.eigh(points.transpose(0, 2, 1) @ points / subsets.shape[1])
    variances = np.maximum(variances, _THINNEST)
    whitened = (X - center) @ (axes / np.sqrt(variances)[:, None])
    squared = np.vecdot(whitened, whitened)
    covered = np.argpartition(squared, h - 1, axis=1)[:, :h]
    reach = np.maximum(squared[np.arange(len(subsets)), covered[:, -1]], _THINNEST)
    return np.log(variances).sum(axis=1) + p * np.log(reach), covered


PLUGIN = RobustScatter("mve", "Minimum volume ellipsoid that covers most rows.", _weights)
