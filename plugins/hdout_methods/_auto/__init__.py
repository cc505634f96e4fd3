"""The default method: a shrunk Mahalanobis distance to the rows that robust pilots agree on."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import ShrunkGaussian, outlyingness, pair_directions


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "auto",
        "Shrunk Mahalanobis distance over the whole spectrum; any shape, nothing to tune.",
        shapes={"center": "p", "axes": "k p", "variances": "k", "floor": ""},
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray, max_contamination: float, rng: np.random.Generator
) -> dict[str, Any]:
    order = np.argsort(outlyingness(X, pair_directions(X, 250, rng)))
    return hdout_refit_trusted(X[order[: len(X) - int(max_contamination * len(X))]])


@hdout.hookimpl
def hdout_refit_trusted(X: np.ndarray) -> dict[str, Any]:
    center = X.mean(axis=0)
    X -= center
    model = ShrunkGaussian.fit(X)
    return {"center": center, "axes": model.axes, "variances": model.variances, "floor": model.floor}


@hdout.hookimpl
def hdout_prepare_state(state: dict[str, Any]) -> tuple[np.ndarray, ShrunkGaussian]:
    return state["center"], ShrunkGaussian(state["axes"], state["variances"], state["floor"])


@hdout.hookimpl
def hdout_score_batch(state: tuple[np.ndarray, ShrunkGaussian], X: np.ndarray) -> np.ndarray:
    center, model = state
    return np.sqrt(model.squared_distances(X - center))
