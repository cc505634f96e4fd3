"""The Sign method, as in the PCOut paper: distances on the principal axes of the spatial signs."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile, median_and_mad, principal_axes
from hdout_methods._shared import components
from hdout_methods._shared.trimming import unflagged


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    summary = "Distances on the principal axes of the spatial signs; any shape."
    return hdout.Method("sign", summary, shapes=components.SHAPES)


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
    axes, _ = principal_axes(components.unit_rows(scaled), len(X) - 1)
    scores = scaled @ axes.T
    variances = np.square(median_and_mad(scores)[1])
    order = np.argsort(-variances, kind="stable")
    z = components.standardized(scores[:, order[: components.count_explaining(variances[order])]])
    k = max(z.shape[1], 1)
    distances = components.on_chi_scale(np.vecdot(z, z), k)
    cutoff = float(np.sqrt(chi2_quantile(0.975, k)))
    return {
        "score": distances,
        "is_outlier": distances > cutoff,
        "cutoff": cutoff,
        "n_components": k,
    }
