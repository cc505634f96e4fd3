"""FastHCS (Schmitt and Vakili 2014, 2016): robust PCA from the most congruent half of the rows."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hdout
from hdout.compute import map_threads
from hdout.stats import chi2_quantile, outlyingness, pair_directions
from hdout_methods._shared import subspace
from hdout_methods._shared.ellipsoid import median_cutoff
from hdout_methods._shared.search import MOST_DIMENSIONS, N_STARTS, congruent_subset, subset_size
from hdout_methods._shared.trimming import least

_GROWING_STEPS = 5
_PURSUIT_DIRECTIONS = 1000
# The paper's margin is 0, at which a clean subset with several modes is sometimes overruled. Any
# finite margin keeps the breakdown point.
_PURSUIT_MARGIN = 1.0


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "fasthcs",
        "Robust PCA that withstands nearly half outliers; columns may outnumber rows.",
        options={
            "n_components": replace(subspace.N_COMPONENTS, maximum=MOST_DIMENSIONS),
            "n_starts": N_STARTS,
        },
        shapes=subspace.SHAPES,
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> dict[str, Any]:
    state, cutoff = _reweighted_fit(X, options, max_contamination, rng, n_jobs)
    return state | {"trusted": ~_flagged(state, X, cutoff)["is_outlier"]}


@hdout.hookimpl
def hdout_refit_trusted(state: dict[str, Any], X: np.ndarray) -> dict[str, Any]:
    return subspace.refit_subspace(state, X)


@hdout.hookimpl
def hdout_score_batch(state: dict[str, Any], X: np.ndarray) -> dict[str, np.ndarray]:
    return subspace.score_subspace(state, X)


@hdout.hookimpl
def hdout_screen_sample(
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> dict[str, Any]:
    state, cutoff = _reweighted_fit(X, options, max_contamination, rng, n_jobs)
    return _flagged(state, X, cutoff)


def _flagged(state: dict[str, Any], X: np.ndarray, cutoff: float) -> dict[str, Any]:
    found = subspace.outlier_map(state, X, cutoff)
    if len(state["axes"]) == X.shape[1]:
        # The subspace is the whole space, so only the score distance is left.
        inside = found["score_distance"]
        return found | {"score": inside, "is_outlier": inside > found["score_distance_cutoff"]}
    across = found["orthogonal_distance"]
    return found | {"score": across, "is_outlier": across > cutoff}


def _reweighted_fit(
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> tuple[dict[str, Any], float]:
    """The final subspace and the cut-off for orthogonal distances."""
    q = subspace.choose_components(options["n_components"], X)
    if not max_contamination:
        subset, rank = np.arange(len(X)), q
    else:
        subset, rank = _raw_subset(X, q, options["n_starts"], max_contamination, rng, n_jobs)
    raw = subspace.fit_subspace(X[subset], rank)
    inside, across = subspace.distances(raw, X)
    cutoff = max(orthogonal_cutoff(across[subset], len(X)), subspace.rounding_distance(raw))
    kept = across <= cutoff
    if rank == X.shape[1]:
        kept = inside <= median_cutoff(inside, q)
    return subspace.fit_subspace(X[kept], rank) | {"n_components": q}, cutoff


def _raw_subset(
    X: np.ndarray,
    q: int,
    n_starts: int | None,
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> tuple[np.ndarray, int]:
    """The h rows of the raw fit, or those of an exact fit; and the dimension to fit to them."""
    effort: dict[str, Any] = {"n_starts": n_starts, "max_contamination": max_contamination}
    found = congruent_subset(X, q, _GROWING_STEPS, **effort, rng=rng, n_jobs=n_jobs)
    h, congruent = subset_size(len(X), q), found.rows
    if found.is_exact and (flat := subspace.flat_rows(X, congruent, q, h)):
        return flat
    if len(congruent) != h:
        # The search saw a sample of the rows; its fit ranks them all.
        sampled = subspace.score_subspace(subspace.fit_subspace(X[congruent], q), X)
        congruent = least(sampled["score"], h)
    directions = np.array_split(pair_directions(X, _PURSUIT_DIRECTIONS, rng), 8)
    pursued = least(np.max(map_threads(partial(outlyingness, X), directions, n_jobs), axis=0), h)
    return (pursued if prefers_pursuit(X, congruent, pursued, q) else congruent), q


def prefers_pursuit(X: np.ndarray, congruent: np.ndarray, pursued: np.ndarray, q: int) -> bool:
    """The second opinion: is the search's subset more inflated, beside the rows that both share?"""
    shared, extra = np.intersect1d(congruent, pursued), np.setdiff1d(pursued, congruent)
    if len(extra) < 2 or len(shared) < 2:
        return True
    fits = [subspace.fit_subspace(X[rows], q) for rows in (congruent, pursued)]
    by_search, by_pursuit = ((X - fit["center"]) @ fit["axes"].T for fit in fits)
    spread_of_extra = by_pursuit[extra].var(axis=0, ddof=1)
    if not by_search.size or not spread_of_extra.any():
        return bool(by_search.size)
    with np.errstate(divide="ignore", invalid="ignore"):
        inflation = np.mean(by_search[congruent] ** 2, axis=0) / by_search[shared].var(
            axis=0, ddof=1
        )
        collapse = np.mean(by_pursuit[shared] ** 2, axis=0) / spread_of_extra
        return bool(np.log(inflation).mean() > np.log(collapse).max() + _PURSUIT_MARGIN)


def orthogonal_cutoff(subset_distances: np.ndarray, n: int) -> float:
    """Wilson and Hilferty's normal approximation, widened as the subset is the nearest rows."""
    u = subset_distances ** (2 / 3)
    share = (len(u) - 1) / n
    widening = 1 / chi2_quantile(share, 1) if len(u) < n else 1.0
    return float(u.mean() + subspace.NORMAL_975 * np.sqrt(u.var(ddof=1) * widening)) ** 1.5
