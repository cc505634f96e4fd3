"""PCOut (Filzmoser, Maronna and Werner 2008): weights from robustly scaled principal components."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile, median_and_mad
from hdout_methods._shared import components
from hdout_methods._shared.trimming import unflagged

_WEIGHT_OFFSET = 0.25
_OUTLIER_WEIGHT = 0.25


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "pcout",
        "Fast weighting of robustly scaled principal components; any shape.",
        shapes=components.SHAPES,
    )


@hdout.hookimpl
def hdout_fit_reference(X: np.ndarray, max_contamination: float) -> dict[str, Any]:
    trusted = unflagged(hdout_screen_sample(X)) if max_contamination else np.ones(len(X), bool)
    return components.fit_components(X[trusted]) | {"trusted": trusted}


@hdout.hookimpl
def hdout_score_batch(state: dict[str, Any], X: np.ndarray) -> dict[str, np.ndarray]:
    return components.score_components(state, X)


@hdout.hookimpl
def hdout_screen_sample(X: np.ndarray) -> dict[str, Any]:
    scaled = components.scaled_columns(X)
    axes, _ = components.leading_axes(scaled)
    squares = np.square(components.standardized(scaled @ axes.T))
    k = max(len(axes), 1)

    kurtosis = np.abs(np.einsum("ij,ij->j", squares, squares) / len(X) - 3)
    location = components.on_chi_scale(squares @ np.square(kurtosis / (kurtosis.sum() or 1)), k)
    center, spread = median_and_mad(location)
    location_limits = float(np.quantile(location, 1 / 3)), float(center + 2.5 * spread)
    location_weight = _biweight(location, *location_limits)

    scatter = components.on_chi_scale(squares.sum(axis=1), k)
    scatter_limits = np.sqrt(chi2_quantile(np.array([0.25, 0.99]), k)).tolist()
    scatter_weight = _biweight(scatter, *scatter_limits)

    weight = (location_weight + _WEIGHT_OFFSET) * (scatter_weight + _WEIGHT_OFFSET)
    weight /= (1 + _WEIGHT_OFFSET) ** 2
    return {
        "score": 1 - weight,
        "is_outlier": weight < _OUTLIER_WEIGHT,
        "weight": weight,
        "weight_cutoff": _OUTLIER_WEIGHT,
        "location_distance": location,
        "location_weight": location_weight,
        "location_full_weight_below": location_limits[0],
        "location_no_weight_above": location_limits[1],
        "scatter_distance": scatter,
        "scatter_weight": scatter_weight,
        "scatter_full_weight_below": scatter_limits[0],
        "scatter_no_weight_above": scatter_limits[1],
        "n_components": len(axes),
    }


def _biweight(distances: np.ndarray, full_below: float, none_above: float) -> np.ndarray:
    """The translated biweight: 1, falling smoothly to 0 between the two limits."""
    width = max(none_above - full_below, 1e-9)
    return np.square(1 - np.square(np.clip((distances - full_below) / width, 0, 1)))
