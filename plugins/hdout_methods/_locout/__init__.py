"""LocOut (Ortner et al. 2021): distance to local subspaces.

The paper weighs every subspace by the row's distance within it. With many columns that hardly tells
the row's own group from the others: about half of the weight goes to other groups' cores, and the
score measures the gap between groups, for any number of neighbours. So by default only the nearest
subspaces count. On public tables that is a little better in `screen`, and about level in `fit`.
"""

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
    weights = hdout.Option(
        str,
        help="Which cores count. Default: 'published' if n_neighbors is given, or else 'nearest'.",
        choices=("nearest", "published"),
    )
    return hdout.Method(
        "locout",
        "Distances to local subspaces, for several groups or many noise columns.",
        options={"n_neighbors": neighbors, "weights": weights},
        shapes={"rows": "n p", "cores": "int:c m", "counts": "int:c", "n_axes": "int:"},
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray, options: dict[str, Any], max_contamination: float, rng: np.random.Generator
) -> dict[str, Any]:
    _refuse_few_rows(options, len(X))
    state, stored_as = _cores(X, options, rng)
    if not max_contamination:
        return state
    trusted = unflagged(_flagged(hdout_prepare_state(state).outlyingness(X, stored_as)))
    return _cores(X[trusted], options, rng)[0] | {"trusted": trusted}


@hdout.hookimpl
def hdout_refit_trusted(
    X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    return _cores(X, options, rng)[0]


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
    _refuse_few_rows(options, len(X))
    X -= median(X)
    state, stored_as = _cores(X, options, rng)
    if is_nearest := "n_nearest" in state:
        # A core that dropped its constant columns would seem the nearest to every row.
        spread = X.std(axis=0)
        spread[spread == 0] = 1
        X, state["rows"] = X / spread, state["rows"] / spread
    return _flagged(Projections(state, sees_constant=is_nearest).outlyingness(X, stored_as))


def _flagged(score: np.ndarray) -> dict[str, Any]:
    center, spread = median_and_mad(np.log(np.maximum(score, 1e-12)))
    cutoff = float(np.exp(min(center + max(_CUTOFF_IN_MADS * spread, 1e-6), 700)))
    return {"score": score, "is_outlier": score > cutoff, "cutoff": cutoff}


def _cores(
    X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    k = options["n_neighbors"] or _DEFAULT_NEIGHBORS
    weights = options["weights"] or ("published" if options["n_neighbors"] else "nearest")
    state, stored_as = find_cores(X, k, rng)
    return state | {"n_nearest": k} if weights == "nearest" else state, stored_as


def _refuse_few_rows(options: dict[str, Any], n: int) -> None:
    if (asked := options["n_neighbors"] or 0) >= n:
        raise hdout.InputError(
            f"n_neighbors={asked} is too many for {n} rows. Pass at most {n - 1}."
        )
