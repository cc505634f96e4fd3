"""The Stahel-Donoho estimate, with the Huber weights of Maronna and Yohai (1995)."""

import numpy as np

from hdout.compute import row_blocks
from hdout.stats import chi2_quantile, outlyingness
from hdout_methods._shared import ellipsoid
from hdout_methods._shared.families import RobustScatter
from hdout_methods._shared.search import published_starts

_FULL_WEIGHT_LEVEL = 0.95
_LEAST_DIRECTIONS = 1000
_MOST_DIRECTIONS = 5000
_MOST_WORK = 1e10


def _weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    whitened = ellipsoid.whiten(X)
    rank = whitened.shape[1]
    if not rank:
        return np.ones(len(X))
    count = min(
        max(published_starts(min(rank, 64), max_contamination), _LEAST_DIRECTIONS), _MOST_DIRECTIONS
    )
    count = min(count, int(_MOST_WORK / rank**3) + 50)
    worst = outlyingness(whitened, _normals(whitened, count, rng))
    return 1 / np.maximum(np.square(worst) / chi2_quantile(_FULL_WEIGHT_LEVEL, rank), 1)


def _normals(X: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Normals of hyperplanes through p random rows, which follow any affine map of the data."""
    p, normals = X.shape[1], []
    for block in row_blocks(count, p * p):
        draws = [rng.choice(len(X), p, replace=False) for _ in range(block.start, block.stop)]
        points = X[np.array(draws)]
        edges = (points[:, 1:] - points[:, :1]).transpose(0, 2, 1)
        normals.append(np.linalg.qr(edges, mode="complete").Q[:, :, -1])
    return np.vstack(normals)


PLUGIN = RobustScatter("sde", "Stahel-Donoho: weights by outlyingness in any direction.", _weights)
