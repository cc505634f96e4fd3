"""Which starts to run: the published random ones, or fewer that are guided."""

import math
from dataclasses import dataclass

import numpy as np

import hdout
from hdout.stats import principal_axes
from hdout_methods._shared.search.guided import best_family_subset, guided_search
from hdout_methods._shared.search.starts import Starts, inner_products

MOST_DIMENSIONS = 64
MOST_SEARCHED_ROWS = 1000
_MOST_WORK = 2e11

N_STARTS = hdout.Option(
    int,
    help="Run this many plain random starts, as published, in place of the guided search.",
    minimum=1,
)

_LEAST_PLAIN_STARTS = 256
_MOST_PLAIN_STARTS = 512
_BESIDE_GUIDED = 64


@dataclass(frozen=True)
class Subset:
    """Row numbers. If `is_exact`, they lie on a flat, to the precision of the search."""

    rows: np.ndarray
    is_exact: bool = False


def subset_size(n: int, d: int) -> int:
    """The papers' h: the least size with the highest breakdown point."""
    return math.ceil((n + d + 1) / 2)


def published_starts(d: int, max_contamination: float) -> int:
    """The papers' M: enough random starts for one to be clean, 99 times in 100."""
    clean = (1 - 0.8 * max_contamination) ** (d + 1)
    return 1 if clean == 1 else math.ceil(math.log(0.01) / math.log1p(-clean))


def congruent_subset(
    X: np.ndarray,
    d: int,
    steps: int,
    *,
    n_starts: int | None,
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> Subset:
    """The half of the rows with the lowest I-index in `d` dimensions.

    Plain starts grow in `steps` steps.
    Of more than MOST_SEARCHED_ROWS rows, that many are drawn and the subset is half of those.
    """
    rows = np.arange(len(X))
    if len(X) > MOST_SEARCHED_ROWS:
        rows = np.sort(rng.choice(len(X), MOST_SEARCHED_ROWS, replace=False))
        X = X[rows]
    _refuse_hours(n_starts, len(X), d)
    gram = inner_products(X)
    scores = _principal_scores(gram, 3 * d)
    d = min(d, scores.shape[1], len(X) - 2)
    if not d:
        return Subset(rows, is_exact=True)
    starts = Starts(gram, d, subset_size(len(X), d), d == scores.shape[1], rng, n_jobs)
    published = published_starts(d, max_contamination)
    is_guided = not n_starts and published > _MOST_PLAIN_STARTS
    plain = n_starts or max(published, _LEAST_PLAIN_STARTS)
    starts.run(np.ones((1, len(X)), bool), _BESIDE_GUIDED if is_guided else plain, steps)
    if is_guided:
        guided_search(starts, scores, d, rng)
    indexes, subsets = starts.finalists
    if not len(indexes):
        return Subset(rows)
    if is_guided and indexes[0] >= 0:
        return Subset(rows[best_family_subset(starts.finalists)])
    return Subset(rows[subsets[0]], is_exact=bool(indexes[0] < 0))


def _refuse_hours(n_starts: int | None, n: int, d: int) -> None:
    most = int(_MOST_WORK / ((n + d * d) * d))
    if n_starts is not None and n_starts > most:
        raise hdout.InputError(
            f"n_starts={n_starts} would take too long in {d} dimensions. Pass at most {most}, "
            "or leave it out for the guided search."
        )


def _principal_scores(gram: np.ndarray, most: int) -> np.ndarray:
    """Classical principal component scores, by a pivoted Cholesky factor of low rank."""
    residual, factor = gram.diagonal().copy(), np.zeros((min(2 * most, len(gram)), len(gram)))
    rounding = 1e-11 * (1 + residual)
    for rank, axis in enumerate(factor):
        pivot = np.argmax(residual - rounding)
        if residual[pivot] <= rounding[pivot]:
            break
        axis[:] = (gram[pivot] - factor[:rank, pivot] @ factor[:rank]) / np.sqrt(residual[pivot])
        residual -= np.square(axis)
    centered = factor.T - factor.mean(axis=1)
    return centered @ principal_axes(centered, most)[0].T
