"""The default method: three distances to the rows that several robust finders agree on."""

from collections.abc import Callable
from typing import Any

import numpy as np

import hdout
from hdout_methods._auto.consensus import SAMPLE, trusted_rows
from hdout_methods._auto.distances import SHAPES, Distances
from hdout_methods._auto.estimation import fit_distances


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "auto",
        "Mahalanobis, nearest-row and worst-cell distances; any shape, nothing to tune.",
        shapes=SHAPES,
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray, max_contamination: float, rng: np.random.Generator
) -> dict[str, Any]:
    if not max_contamination:
        return fit_distances(X, rng)
    trusted = trusted_rows(X, rng)
    # The model that is kept comes from a refit, so a sample will do for this one.
    sample = rng.permutation(np.flatnonzero(trusted))[:SAMPLE]
    return fit_distances(X[sample], rng) | {"trusted": trusted}


@hdout.hookimpl
def hdout_refit_trusted(
    X: np.ndarray, doubted: np.ndarray, rng: np.random.Generator
) -> dict[str, Any]:
    return fit_distances(X, rng, doubted)


@hdout.hookimpl
def hdout_prepare_state(state: dict[str, Any]) -> Distances:
    return Distances(state)


@hdout.hookimpl
def hdout_score_batch(state: Distances, X: np.ndarray) -> np.ndarray:
    return state.score(X)


@hdout.hookimpl
def hdout_row_scorer(state: Distances) -> Callable[[np.ndarray], float]:
    return state.row_scorer()


@hdout.hookimpl
def hdout_score_gaps(state: Distances, X: np.ndarray) -> np.ndarray:
    return state.score_with_gaps(X)


@hdout.hookimpl
def hdout_explain_batch(state: Distances, X: np.ndarray) -> np.ndarray:
    return state.blame(X)
