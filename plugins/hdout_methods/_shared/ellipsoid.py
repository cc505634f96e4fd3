"""The state and the score of every method that ends in a full covariance matrix."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile, median

SHAPES = {"center": "p", "whitening": "p p", "rank": "int:"}

# A direction with less than this share of the largest spread is flat.
_FLAT = 1e-9
_OFF_FLAT_DISTANCE = 100.0


def refuse_few_rows(X: np.ndarray, method: str) -> None:
    n, p = X.shape
    if n <= 2 * p:
        raise hdout.InputError(
            f"{method} needs more than twice as many rows as columns, and the data is {n} x {p}. "
            "Use FastHCS (method='fasthcs'), which serves any shape."
        )


def fit_ellipsoid(rows: np.ndarray, weights: np.ndarray | None = None) -> dict[str, Any]:
    """Mean and covariance. Flat directions get a tiny spread, so that rows off them stand out.

    Works from the rows and not their covariance, which would square the condition number.
    """
    n, p = rows.shape
    weights = np.ones(n) if weights is None else weights
    center = rows[0] + np.average(rows - rows[0], axis=0, weights=weights)
    centered = (rows - center) * np.sqrt(weights / max(weights.sum() - 1, 1))[:, None]
    unit = np.abs(centered).max(axis=0)
    unit = np.where(unit > 0, unit, _FLAT * np.abs(center))
    unit[unit == 0] = unit.max() or 1.0
    _, singular, axes = np.linalg.svd(np.linalg.qr(centered / unit, mode="r"))
    floor = _FLAT * (singular[0] or 1.0)
    spreads = np.maximum(np.pad(singular, (0, p - len(singular))), floor)
    rank = np.count_nonzero(singular > floor)
    return {"center": center, "whitening": axes / spreads[:, None] / unit, "rank": int(rank)}


def whiten(X: np.ndarray) -> np.ndarray:
    """`X` with unit covariance in as many columns as its rank; an affine map only turns it."""
    whole = fit_ellipsoid(X)
    return (X - whole["center"]) @ whole["whitening"][: whole["rank"]].T


def distances(state: dict[str, Any], X: np.ndarray) -> np.ndarray:
    """Mahalanobis distances. Rounding across a flat does not count."""
    whitened = (X - state["center"]) @ state["whitening"].T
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
