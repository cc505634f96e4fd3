"""LocOut (Ortner et al. 2021): distance to local subspaces, weighted by how well each one fits."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import median, median_and_mad
from hdout_methods._locout.cores import find_cores
from hdout_methods._locout.projections import Projections
from hdout_methods._shared.trimming import unflagged

_DEFAULT_NEIGHBORS = 20
_CUTOFF_IN_MADS = 2.5


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    neighbors = hdout.Option(
        int,
        help=f"Size of a neighbourhood; a core is half of one. Default: {_DEFAULT_NEIGHBORS}.",
        minimum=3,
        maximum=500,
    )
    return hdout.Method(
        "locout",
        "Distances to local subspaces, for several groups or many noise columns.",
        options={"n_neighbors": neighbors},
        shapes={"rows": "n p", "cores": "int:c m", "counts": "int:c", "n_axes": "int:"},
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray, options: dict[str, Any], max_contamination: float, rng: np.random.Generator
) -> dict[str, Any]:
    k = _neighbors(options, len(X))
    if not max_contamination:
        return find_cores(X, k, rng)[0]
    trusted = unflagged(_flagged(_within_sample(X, k, rng, sees_constant=True)))
    return find_cores(X[trusted], k, rng)[0] | {"trusted": trusted}


@hdout.hookimpl
def hdout_refit_trusted(
    X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    return find_cores(X, options["n_neighbors"] or _DEFAULT_NEIGHBORS, rng)[0]


@hdout.hookimpl
def hdout_prepare_state(state: dict[str, Any]) -> Projections:
    # The paper drops a column that is constant in a core, but a new row's fault may lie there.
    return Projections(state, sees_constant=True)


@hdout.hookimpl
def hdout_score_batch(state: Projections, X: np.ndarray) -> np.ndarray:
    return state.outlyingness(X)


@hdout.hookimpl
def hdout_screen_sample(
    X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    X -= median(X)
    return _flagged(_within_sample(X, _neighbors(options, len(X)), rng, sees_constant=False))


def _flagged(score: np.ndarray) -> dict[str, Any]:
    center, spread = median_and_mad(np.log(np.maximum(score, 1e-12)))
    cutoff = float(np.exp(min(center + max(_CUTOFF_IN_MADS * spread, 1e-6), 700)))
    return {"score": score, "is_outlier": score > cutoff, "cutoff": cutoff}


def _within_sample(
    X: np.ndarray, k: int, rng: np.random.Generator, *, sees_constant: bool
) -> np.ndarray:
    state, stored_as = find_cores(X, k, rng)
    return Projections(state, sees_constant=sees_constant).outlyingness(X, stored_as)


def _neighbors(options: dict[str, Any], n: int) -> int:
    asked = options["n_neighbors"]
    if asked is not None and asked >= n:
        raise hdout.InputError(
            f"n_neighbors={asked} is too many for {n} rows. Pass at most {n - 1}."
        )
    return asked or _DEFAULT_NEIGHBORS
