"""Fits the three distances to trusted rows, and finds each one's scale by leave-one-out."""

from statistics import NormalDist
from typing import Any

import numpy as np

from hdout.stats import ShrunkGaussian
from hdout_methods._auto.distances import Distances
from hdout_methods._auto.landmarks import Landmarks

_MOST_LANDMARKS = 1024
# The neighbours' own scatter is mostly noise, but tells a row between modes from one inside a mode.
_SCATTER_SHARE = 0.25
_LEAST_LOG_SPREAD = 0.02
# The quantiles that tell the scale of the global distance, and of the other two.
_BULK, _TAIL = 0.9, 0.99
# In multiples of the covariance's own floor.
_CELL_RIDGES = 3.0 ** np.arange(7) - 1
_TINY = 1e-12


def fit_distances(
    X: np.ndarray, rng: np.random.Generator, doubted: np.ndarray | None = None
) -> dict[str, Any]:
    """Fit trusted rows, which are centred in place.

    The `doubted` rows count for the scales only. Without them the local distance would seem to have
    a short tail, and that tail would then set the limit for all three.
    """
    n, center = len(X), X.mean(axis=0)
    X -= center
    rows = rng.choice(n, _MOST_LANDMARKS, replace=False) if n > _MOST_LANDMARKS else slice(None)
    (model, scores), X = ShrunkGaussian.fit_with_scores(X, rows), X[rows]
    # Sherman and Morrison's formula takes each row out of the covariance.
    pull = (1 - model.shrinkage) * n / (n - 1) ** 2
    inside = np.square(scores) @ (1 / model.variances)
    without_self = np.maximum(1 - pull * inside, _TINY)
    cell_ridge, cell_weights, worst_cells = _left_out_cells(X, scores, model, pull)
    state = {
        "center": center,
        "axes": model.axes,
        "variances": model.variances,
        "floor": model.floor,
        "landmarks": scores,
        "knee": NormalDist().inv_cdf(_TAIL),
        "scatter_share": _SCATTER_SHARE,
        "cell_ridge": cell_ridge,
        "cell_weights": cell_weights,
    }
    others = np.array([Landmarks(scores, _SCATTER_SHARE).left_out(), worst_cells])
    if doubted is not None and len(doubted):
        sample = rng.permutation(len(doubted))[: -(-len(doubted) * len(X) // n)]
        unmapped = Distances(state | _scales(*[(1.0, 1.0)] * 3))
        others = np.hstack([others, unmapped.squared(doubted[sample])[1:]])
    # The global scale is the score's own, so no outlier may stretch it.
    middle, spread = overall = _log_scale(inside / without_self, _BULK)
    state["fades_below"] = middle * np.exp(NormalDist().inv_cdf(_BULK) * spread)
    return state | _scales(overall, *(_log_scale(squared, _TAIL) for squared in others))


def _scales(*summaries: tuple[float, float]) -> dict[str, float]:
    names = ("global", "local", "cell")
    keys = [f"{name}_{part}" for name in names for part in ("median", "spread")]
    return dict(zip(keys, np.ravel(summaries).tolist(), strict=True))


def _left_out_cells(
    X: np.ndarray, scores: np.ndarray, model: ShrunkGaussian, pull: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """A ridge, one over each column's residual variance, and each row's worst standardised square.

    With about as many columns as rows, axes of mere noise take up part of a broken cell's residual.
    The ridge damps them, and is chosen by generalised cross-validation.
    """
    (n, p), ridges = X.shape, model.floor * _CELL_RIDGES
    inverses = 1 / (model.variances[:, None] + ridges)
    left = (model.floor + ridges) * inverses
    squares = np.square(scores)
    without_self = np.maximum(1 - pull * squares @ inverses, _TINY)
    errors = np.mean(squares @ np.square(left) / np.square(without_self), axis=0)
    best = np.argmin(errors / np.square(left.sum(axis=0) + p - len(left)))

    squares = (scores * (1 - left[:, best])) @ model.axes
    squares -= X
    squares /= without_self[:, best, None]
    np.square(squares, out=squares)
    sums = squares.sum(axis=0) * (1 + _TINY) + _TINY * max(squares.mean(), _TINY)
    squares /= sums
    worst = squares.max(axis=1)
    return float(ridges[best]), n / sums, (n - 1) * worst / (1 - worst)


def _log_scale(squared: np.ndarray, level: float) -> tuple[float, float]:
    """The median, and the standard deviation of the logs as told by the `level` quantile."""
    # Copies of a row are at no distance, which says nothing about the scale.
    positive = np.sort(squared[squared > _TINY])
    if not (n := len(positive)):
        return 1.0, _LEAST_LOG_SPREAD
    middle, upper = np.interp(np.array([0.5, level]) * (n - 1), np.arange(n), positive)
    spread = np.log(upper / middle) / NormalDist().inv_cdf(level)
    return float(middle), max(float(spread), _LEAST_LOG_SPREAD)
