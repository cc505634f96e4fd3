"""The minimum covariance determinant (Rousseeuw and Van Driessen 1999), through scikit-learn."""

import warnings

import numpy as np

from hdout_methods._shared import ellipsoid
from hdout_methods._shared.families import RobustScatter

_ROUNDING = 1e-12


def mcd_weights(X: np.ndarray, max_contamination: float, rng: np.random.Generator) -> np.ndarray:
    """1 for the rows that the reweighted MCD keeps, and 0 for the rest."""
    from sklearn.covariance import MinCovDet

    # scikit-learn's tolerances are absolute, and it wants full rank.
    whitened, h = ellipsoid.whitened_and_coverage(X, max_contamination)
    if h == (n := len(X)):
        return np.ones(n)
    deviations = np.abs(whitened - np.median(whitened, axis=0)).max(axis=1)
    typical = np.partition(deviations, h - 1)[h - 1]
    if typical <= _ROUNDING:
        # h rows are one point, which scikit-learn refuses.
        return (deviations <= _ROUNDING).astype(float)
    estimator = MinCovDet(support_fraction=(h + 0.5) / n, random_state=int(rng.integers(2**31)))
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # It warns of each singular subset that it meets in tied data, and recovers.
        warnings.simplefilter("ignore")
        try:
            estimator.fit(whitened / typical)
        except ValueError:
            # Its reweighting keeps no row if the h rows differ only by rounding.
            return (deviations <= typical).astype(float)
    return estimator.support_.astype(float)


PLUGIN = RobustScatter("mcd", "Minimum covariance determinant, through scikit-learn.", mcd_weights)
