"""FastPCS (Vakili and Schmitt 2014): an affine equivariant fit to the most congruent half."""

from typing import Any

import numpy as np

import hdout
from hdout_methods._shared import ellipsoid
from hdout_methods._shared.search import MOST_DIMENSIONS, N_STARTS, congruent_subset, subset_size

_GROWING_STEPS = 3
_MOST_COLUMNS = 25


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "fastpcs",
        "Affine equivariant distance that withstands nearly half outliers; few columns.",
        options={"n_starts": N_STARTS},
        shapes=ellipsoid.SHAPES,
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> dict[str, Any]:
    state, off_flat = _reweighted_fit(X, options["n_starts"], max_contamination, rng, n_jobs)
    return state | {"trusted": ~_flagged(state, X, off_flat)["is_outlier"]}


@hdout.hookimpl
def hdout_refit_trusted(X: np.ndarray) -> dict[str, Any]:
    return ellipsoid.fit_ellipsoid(X)


@hdout.hookimpl
def hdout_score_batch(state: dict[str, Any], X: np.ndarray) -> np.ndarray:
    return ellipsoid.distances(state, X)


@hdout.hookimpl
def hdout_screen_sample(
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> dict[str, Any]:
    state, off_flat = _reweighted_fit(X, options["n_starts"], max_contamination, rng, n_jobs)
    return _flagged(state, X, off_flat)


def _flagged(state: dict[str, Any], X: np.ndarray, off_flat: np.ndarray | None) -> dict[str, Any]:
    distances = ellipsoid.distances(state, X)
    if off_flat is not None:
        return {"score": distances, "is_outlier": off_flat, "exact_fit": True}
    cutoff = ellipsoid.median_cutoff(distances, state["rank"])
    return {
        "score": distances,
        "is_outlier": distances > cutoff,
        "cutoff": cutoff,
        "exact_fit": False,
    }


def _reweighted_fit(
    X: np.ndarray,
    n_starts: int | None,
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> tuple[dict[str, Any], np.ndarray | None]:
    """The final fit; and if it is exact, the rows that are off its flat."""
    _refuse_wide(X, n_starts)
    near = ellipsoid.pulled_in(X)
    whitened = ellipsoid.whiten(near)
    rank = whitened.shape[1]
    if not max_contamination or not rank:
        return ellipsoid.fit_ellipsoid(X), None
    effort: dict[str, Any] = {"n_starts": n_starts, "max_contamination": max_contamination}
    subset = congruent_subset(whitened, rank, _GROWING_STEPS, **effort, rng=rng, n_jobs=n_jobs)
    raw = ellipsoid.fit_ellipsoid(X[subset.rows])
    if subset.is_exact and raw["rank"] == rank:
        # Only the whitening made those rows look flat; by their own covariance they are not.
        whitened = ellipsoid.whiten(X, subset.rows)
        subset = congruent_subset(whitened, rank, _GROWING_STEPS, **effort, rng=rng, n_jobs=n_jobs)
        raw = ellipsoid.fit_ellipsoid(X[subset.rows])
    if raw["rank"] < rank:
        off_flat = ellipsoid.is_off_flat(raw, X)
        if np.count_nonzero(~off_flat) >= subset_size(len(X), rank):
            return ellipsoid.fit_ellipsoid(X[~off_flat]), off_flat
    distances = ellipsoid.distances(raw, X)
    kept = distances <= ellipsoid.median_cutoff(distances, rank)
    return ellipsoid.fit_ellipsoid(X[kept]), None


def _refuse_wide(X: np.ndarray, n_starts: int | None) -> None:
    most = MOST_DIMENSIONS if n_starts else _MOST_COLUMNS
    if X.shape[1] > most:
        raise hdout.InputError(
            f"FastPCS serves at most {most} columns and there are {X.shape[1]}: its search grows "
            "exponentially with them. Use FastHCS (method='fasthcs'), which serves any number."
        )
    ellipsoid.refuse_few_rows(X, "FastPCS")
