"""Robustly scaled principal components, on which PCOut and Sign both measure."""

from typing import Any

import numpy as np

from hdout.stats import chi2_quantile, median, median_and_mad, principal_axes

SHAPES = {
    "center": "p",
    "spread": "p",
    "axes": "k p",
    "component_center": "k",
    "component_spread": "k",
    "residual_variance": "",
}

_EXPLAINED = 0.99
# The papers' formulas take fourth powers.
_FARTHEST = 1e60


def scaled_columns(X: np.ndarray) -> np.ndarray:
    """The papers' first step: by median and MAD, without the columns whose MAD is 0.

    If that leaves none, most rows are equal, and the mean deviation stands in for the MAD.
    """
    center, spread = median_and_mad(X)
    if not spread.any():
        spread = np.abs(X - center).mean(axis=0)
    if not spread.all():
        X, center, spread = X[:, spread > 0], center[spread > 0], spread[spread > 0]
    scaled = X - center
    with np.errstate(over="ignore"):
        scaled /= spread
    return np.clip(scaled, -_FARTHEST, _FARTHEST, out=scaled)


def count_explaining(variances: np.ndarray) -> int:
    """How many leading components explain more than 99% of the variance."""
    return int(np.count_nonzero(np.cumsum(variances) <= _EXPLAINED * variances.sum())) + 1


def leading_axes(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes that explain 99% of the variance, and the variances of all components."""
    axes, variances = principal_axes(scaled - scaled.mean(axis=0))
    return axes[: count_explaining(variances)], variances


def standardized(scores: np.ndarray) -> np.ndarray:
    """Components by median and MAD, in place."""
    center, spread = _center_and_spread(scores)
    scores -= center
    scores /= spread
    return np.clip(scores, -_FARTHEST, _FARTHEST, out=scores)


def on_chi_scale(squared: np.ndarray, degrees: int) -> np.ndarray:
    """Distances, rescaled so that their median is that of normal rows."""
    distances = np.sqrt(squared)
    typical = median(distances)
    # With most rows equal the median is rounding, and every other row is far.
    floor = 1e-9 * min(distances.max(), 1.0) or 1.0
    return distances * np.sqrt(chi2_quantile(0.5, degrees)) / max(typical, floor)


def unit_rows(X: np.ndarray) -> np.ndarray:
    """The spatial signs: each row at length 1, or 0 if it has no direction."""
    return X / np.maximum(np.linalg.norm(X, axis=1, keepdims=True), 1e-300)


def fit_components(X: np.ndarray) -> dict[str, Any]:
    """Freeze the scaling and the axes of clean rows, keeping every column."""
    center, spread = _center_and_spread(X)
    scaled = (X - center) / spread
    axes, variances = leading_axes(scaled)
    component_center, component_spread = _center_and_spread(scaled @ axes.T)
    # With more columns than rows, the noise of all p directions is packed into the few sampled.
    minor = variances[min(len(axes), len(variances) - 1) :]
    residual = minor.mean() * len(variances) / X.shape[1] if len(variances) else 1.0
    return {
        "center": center,
        "spread": spread,
        "axes": axes,
        "component_center": component_center,
        "component_spread": component_spread,
        "residual_variance": float(residual),
    }


def score_components(state: dict[str, Any], X: np.ndarray) -> dict[str, np.ndarray]:
    """The scatter distance, joined with the residual, which is where a new row's fault may lie.

    PCOut's location phase is left out, since it serves to find a shifted group within one sample.
    """
    scaled = (X - state["center"]) / state["spread"]
    scores = scaled @ state["axes"].T
    scaled -= scores @ state["axes"]
    residual = np.sqrt(np.vecdot(scaled, scaled) / state["residual_variance"])
    z = (scores - state["component_center"]) / state["component_spread"]
    scatter = np.sqrt(np.vecdot(z, z))
    return {
        "score": np.hypot(scatter, residual),
        "scatter_distance": scatter,
        "residual_distance": residual,
    }


def _center_and_spread(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Median and MAD; where ties leave no MAD, the standard deviation."""
    center, spread = median_and_mad(X)
    if (tied := np.flatnonzero(spread <= 1e-12 * np.maximum(np.abs(center), 1))).size:
        deviation = X[:, tied].std(axis=0)
        spread[tied] = np.where(deviation > 1e-12, deviation, 1.0)
    return center, spread
