"""The orthogonalised Gnanadesikan-Kettenring estimate (Maronna and Zamar 2002)."""

import math

import numpy as np

from hdout.stats import median_and_mad
from hdout_methods._shared.ellipsoid import median_cutoff
from hdout_methods._shared.families import RobustScatter

_ITERATIONS = 2
_COVERAGE = 0.9
_LOCATION_REACH = 4.5
_SCALE_REACH = 3.0
_MAD_TO_SIGMA = 1.4826
# Pairs of columns cost p squared times n, so more rows than this are sampled.
_MOST_ROWS = 5000


def _weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    sample = rng.permutation(len(X))[:_MOST_ROWS] if len(X) > _MOST_ROWS else slice(None)
    Z = X - np.median(X[sample], axis=0)
    for _ in range(_ITERATIONS):
        Z = Z / _usable(_tau(Z[sample])[1])
        Z = Z @ np.linalg.eigh(_pairwise_covariance(Z[sample]))[1]
    center, spread = _tau(Z[sample])
    distances = np.linalg.norm((Z - center) / _usable(spread), axis=1)
    return (distances <= median_cutoff(distances, X.shape[1], _COVERAGE)).astype(float)


def _pairwise_covariance(Y: np.ndarray) -> np.ndarray:
    """cov(a, b) = (var(a + b) - var(a - b)) / 4, with a robust variance."""
    covariance = np.eye(Y.shape[1])
    for j in range(1, Y.shape[1]):
        sums, differences = (_tau(Y[:, :j] + sign * Y[:, [j]])[1] for sign in (1, -1))
        covariance[j, :j] = (np.square(sums) - np.square(differences)) / 4
    return covariance


def _tau(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Yohai and Zamar's location and scale of each column; the scale is 0 if the MAD is."""
    center, mad = median_and_mad(X)
    mad /= _MAD_TO_SIGMA
    u = np.clip((X - center) / np.where(mad > 0, mad, math.inf), -1e6, 1e6)
    weights = np.square(1 - np.minimum(np.square(u / _LOCATION_REACH), 1))
    shift = np.average(u, axis=0, weights=weights)
    spread = np.sqrt(np.minimum(np.square(u - shift), _SCALE_REACH**2).mean(axis=0))
    return center + mad * shift, mad * spread


def _usable(spread: np.ndarray) -> np.ndarray:
    """A direction with no spread does not count."""
    return np.where(spread > 0, spread, math.inf)


PLUGIN = RobustScatter("ogk", "Deterministic robust covariance from pairs of columns.", _weights)
