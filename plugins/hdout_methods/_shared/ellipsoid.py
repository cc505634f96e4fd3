"""The state and the score of every method that ends in a full covariance matrix."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile, median, median_and_mad

SHAPES = {"center": "p", "whitening": "p p", "rank": "int:"}

# A direction with less than this share of the largest spread is flat.
_FLAT = 1e-9
# The whitening of a column that varies less would overflow.
_LEAST_UNIT = 1e-298
_OFF_FLAT_DISTANCE = 100.0
_FARTHEST = 1e3


def refuse_few_rows(X: np.ndarray, method: str) -> None:
    n, p = X.shape
    if n <= 2 * p:
        raise hdout.InputError(
            f"{method} needs more than twice as many rows as columns, and the data is {n} x {p}. "
            "Use FastHCS (method='fasthcs'), which serves any shape."
        )


def rows_to_cover(n: int, p: int, max_contamination: float) -> int:
    """h: all but the bound's share, and no fewer than give the highest breakdown point."""
    return max(n - int(max_contamination * n), (n + p + 1) // 2)


def fit_ellipsoid(rows: np.ndarray, weights: np.ndarray | None = None) -> dict[str, Any]:
    """Mean and covariance. Flat directions get a tiny spread, so that rows off them stand out.

    Works from the rows and not their covariance, which would square the condition number.
    """
    n, p = rows.shape
    weights = np.ones(n) if weights is None else weights
    center = rows[0] + np.average(rows - rows[0], axis=0, weights=weights)
    centered = (rows - center) * np.sqrt(weights / max(weights.sum() - 1, 1))[:, None]
    unit = np.abs(centered).max(axis=0)
    is_constant = unit < _LEAST_UNIT
    centered[:, is_constant], unit[is_constant] = 0, _FLAT * np.abs(center[is_constant])
    unit[unit < _LEAST_UNIT] = unit.max() if unit.max() >= _LEAST_UNIT else 1.0
    _, singular, axes = np.linalg.svd(np.linalg.qr(centered / unit, mode="r"))
    floor = _FLAT * (singular[0] or 1.0)
    spreads = np.maximum(np.pad(singular, (0, p - len(singular))), floor)
    rank = np.count_nonzero(singular > floor)
    return {"center": center, "whitening": axes / spreads[:, None] / unit, "rank": int(rank)}


def pulled_in(X: np.ndarray) -> np.ndarray:
    """Absurdly far rows moved towards the centre until they are only very far.

    A classical whitening would otherwise squeeze all other rows flat in their direction.
    """
    center, spread = median_and_mad(X)
    with np.errstate(over="ignore"):
        reach = np.max(np.abs(X - center) / np.where(spread > 0, spread, np.inf), axis=1)
    far = reach > _FARTHEST
    if not far.any():
        return X
    X = X.copy()
    X[far] = center + (X[far] - center) * (_FARTHEST / np.minimum(reach[far, None], 1e300))
    return X


def whiten(X: np.ndarray, by: np.ndarray | slice = slice(None)) -> np.ndarray:
    """`X` where `X[by]` has unit covariance, in as many columns as its rank.

    An affine map of `X` only turns the result.
    """
    fit = fit_ellipsoid(X[by])
    return (X - fit["center"]) @ fit["whitening"][: fit["rank"]].T


def whitened_and_coverage(X: np.ndarray, max_contamination: float) -> tuple[np.ndarray, int]:
    """`X` whitened, and h in its rank. That is all rows if there is nothing to choose by."""
    whitened = whiten(X)
    n, rank = whitened.shape
    return whitened, min(rows_to_cover(n, rank, max_contamination), n) if rank else n


def distances(state: dict[str, Any], X: np.ndarray) -> np.ndarray:
    """Mahalanobis distances. Rounding across a flat does not count."""
    with np.errstate(over="ignore", invalid="ignore"):
        whitened = (X - state["center"]) @ state["whitening"].T
    # Unlike clip, these also bound the NaN of opposite overflows.
    np.fmax(np.fmin(whitened, 1e150, out=whitened), -1e150, out=whitened)
    across = whitened[:, state["rank"] :]
    across[np.abs(across) < _OFF_FLAT_DISTANCE] = 0
    return np.sqrt(np.vecdot(whitened, whitened))


def is_off_flat(state: dict[str, Any], X: np.ndarray) -> np.ndarray:
    across = (X - state["center"]) @ state["whitening"][state["rank"] :].T
    return (np.abs(across) >= _OFF_FLAT_DISTANCE).any(axis=1)


def median_cutoff(distances: np.ndarray, degrees: int, level: float = 0.975) -> float:
    """The chi-squared cut-off, for distances rescaled so that their median is the normal one."""
    degrees = max(degrees, 1)
    return float(
        median(distances) * np.sqrt(chi2_quantile(level, degrees) / chi2_quantile(0.5, degrees))
    )
