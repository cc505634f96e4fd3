"""Kurtosis1 (Peña and Prieto 2001): outlyingness along the directions of extreme kurtosis.

A few outliers raise the kurtosis of the direction that they lie in, and a large group lowers it.
"""

import numpy as np
import scipy

from hdout.stats import outlyingness
from hdout_methods._shared import ellipsoid
from hdout_methods._shared.families import RobustScatter
from hdout_methods._shared.trimming import least

_LEVEL = 0.99
# The cut-off for 5, 10 and 20 columns, in raw MADs. A power law runs through them.
_COLUMNS, _CUTOFFS = (5, 10, 20), (4.1, 6.9, 10.8)
_MAD_TO_SIGMA = 1.4826


def _weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    n, p = X.shape
    h, kept = ellipsoid.rows_to_cover(n, p, max_contamination), np.arange(n)
    while len(kept) > h and (Y := ellipsoid.whiten(X[kept])).shape[1]:
        worst = outlyingness(Y, np.vstack([_directions(Y, 1), _directions(Y, -1)]))
        if (count := int(np.sum(worst <= _cutoff(Y.shape[1])))) == len(kept):
            break
        kept = kept[least(worst, max(count, h))]
    is_kept = np.isin(np.arange(n), kept)
    while True:
        fit = ellipsoid.fit_ellipsoid(X[is_kept])
        distances = ellipsoid.distances(fit, X)
        is_near = distances <= ellipsoid.median_cutoff(distances, fit["rank"], _LEVEL)
        if is_kept[is_near].all():
            return is_kept.astype(float)
        is_kept |= is_near


def _cutoff(p: int) -> float:
    law = np.polyfit(np.log(_COLUMNS), np.log(_CUTOFFS), 1)
    return float(np.exp(np.polyval(law, np.log(p)))) / _MAD_TO_SIGMA


def _directions(Y: np.ndarray, sign: int) -> np.ndarray:
    """Orthogonal directions of the sphered `Y`, each with the most kurtosis left, or least."""
    basis, found = np.eye(Y.shape[1]), []
    while len(basis) > 1:
        Z = Y @ basis.T
        # The axes of the fourth moments follow any affine map of the data, so the start does too.
        start = np.linalg.eigh(sign * (Z.T * np.vecdot(Z, Z)) @ Z)[1][:, -1]
        best = scipy.optimize.minimize(_loss, start, (Z, sign), "L-BFGS-B", jac=True, tol=1e-7).x
        direction, *rest = np.linalg.qr(best[:, None], mode="complete").Q.T @ basis
        found.append(direction)
        basis = np.array(rest)
    return np.vstack([*found, basis])


def _loss(direction: np.ndarray, Z: np.ndarray, sign: int) -> tuple[float, np.ndarray]:
    """The log kurtosis times -sign, up to a constant, and its gradient."""
    projected, length = Z @ direction, direction @ direction
    cubes = projected * projected * projected
    fourth = cubes @ projected
    return -sign * np.log(fourth / length**2), -4 * sign * (cubes @ Z / fourth - direction / length)


PLUGIN = RobustScatter(
    "kurtosis1", "Trims along the directions of greatest and least kurtosis.", _weights, _LEVEL
)
