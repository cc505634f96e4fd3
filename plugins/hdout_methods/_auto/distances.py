"""The two distances, and the one score that they make.

The global distance is Mahalanobis, and sees a broken relation between columns however small. The
local one is to the nearest trusted rows, under a metric that is blind to small directions; it sees
a row that falls between modes, or a fault that many small directions would drown. The score is the
larger of the two, once the local one is mapped to the same median and upper tail.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from hdout.stats import ShrunkGaussian

SHAPES = {
    "center": "p",
    "axes": "k p",
    "variances": "k",
    "floor": "",
    "landmarks": "m k",
    "global_median": "",
    "local_median": "",
    "global_spread": "",
    "local_spread": "",
}

_NEIGHBORS = 5
_MOST_LANDMARKS = 512
_PICKING_AXES = 32
# Added to every variance in the local metric; a column's own variance is 1.
_BLUR = 3.0
_LEAST_LOG_SPREAD = 0.02
# The wider of the two counts: in sparse regions the local distance has a long tail of its own.
_NORMAL_QUANTILES = {0.9: 1.2816, 0.99: 2.3263}
_TINY = 1e-12


def fit_distances(X: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    """Fit trusted rows, which are centred in place."""
    n, center = len(X), X.mean(axis=0)
    X -= center
    model = ShrunkGaussian.fit(X)
    if n > _MOST_LANDMARKS:
        X = X[rng.choice(n, _MOST_LANDMARKS, replace=False)]
    scores = X @ model.axes.T
    landmarks = scores / np.sqrt(model.variances + _BLUR)
    # Each row moved the covariance towards itself by this much; the medians must not count that.
    pull = (1 - model.shrinkage) / (n - 1)
    inside = np.square(scores) @ (1 / model.variances)
    global_median, global_spread = _log_summary(inside / _without_self(inside, pull, n))
    local_median, local_spread = _log_summary(_left_out_local(landmarks, pull, n))
    return {
        "center": center,
        "axes": model.axes,
        "variances": model.variances,
        "floor": model.floor,
        "landmarks": landmarks,
        "global_median": global_median,
        "local_median": local_median,
        "global_spread": global_spread,
        "local_spread": local_spread,
    }


def _without_self(own_norms: np.ndarray, pull: float, n: int) -> np.ndarray:
    """Sherman and Morrison's denominator for taking a row out of the covariance."""
    return np.maximum(1 - pull * own_norms * n / (n - 1), _TINY)


def _left_out_local(landmarks: np.ndarray, pull: float, n: int) -> np.ndarray:
    gram = landmarks @ landmarks.T
    norms = gram.diagonal().copy()
    towards = norms[:, None] - gram
    squared = (
        towards + towards.T + np.square(towards) * (pull / _without_self(norms, pull, n))[:, None]
    )
    np.fill_diagonal(squared, np.inf)
    k = min(_NEIGHBORS, len(squared) - 1)
    return np.partition(squared, k - 1, axis=1)[:, :k].mean(axis=1)


def _log_summary(squared: np.ndarray) -> tuple[float, float]:
    """The median, and the standard deviation of the logs as told by the upper tail."""
    # Copies of a row are at no distance, which says nothing about the scale.
    positive = squared[squared > _TINY * max(squared.max(), 1)]
    if not len(positive):
        return 1.0, _LEAST_LOG_SPREAD
    middle, *upper = np.quantile(positive, [0.5, *_NORMAL_QUANTILES])
    spreads = np.log(np.array(upper) / middle) / list(_NORMAL_QUANTILES.values())
    return float(middle), max(float(spreads.max()), _LEAST_LOG_SPREAD)


class Distances:
    """Scores rows against a state of `SHAPES`."""

    def __init__(self, state: dict[str, Any]) -> None:
        from hdout_methods._auto import kernels

        landmarks, variances = state["landmarks"], state["variances"]
        if not len(landmarks):
            raise ValueError("the state has no landmarks")
        self._kernels, self._state = kernels, state
        self._model = ShrunkGaussian(state["axes"], variances, state["floor"])
        self._blurred = ShrunkGaussian(state["axes"], variances + _BLUR, state["floor"] + _BLUR)
        self._to_local = 1 / np.sqrt(variances + _BLUR)
        self._neighbors = min(_NEIGHBORS, len(landmarks))
        heads = landmarks[:, :_PICKING_AXES].T
        power = state["global_spread"] / state["local_spread"]
        self._metric = (
            np.array([1 / variances, self._to_local]),
            np.ascontiguousarray(np.pad(heads, ((0, -len(heads) % 4), (0, 0))), np.float32),
            landmarks,
            np.vecdot(landmarks, landmarks),
            np.array(
                [
                    state["floor"],
                    state["floor"] + _BLUR,
                    state["global_median"],
                    state["local_median"],
                    power,
                ]
            ),
        )

    def score(self, X: np.ndarray) -> np.ndarray:
        return np.sqrt(self._measure(X - self._state["center"])[0].max(axis=0))

    def row_scorer(self) -> Callable[[np.ndarray], float]:
        state = self._state
        return partial(
            self._kernels.score_row, state["center"], state["axes"], *self._metric, self._neighbors
        )

    def excess(self, X: np.ndarray) -> np.ndarray:
        """How many spreads each row's log global and local distances lie above the median."""
        state = self._state
        squared = np.maximum(self._measure(X - state["center"])[0], _TINY)
        return np.log(squared / state["global_median"]) / state["global_spread"]

    def score_with_gaps(self, X: np.ndarray) -> np.ndarray:
        """Filled with a metric's expected values, a row has the distance of its observed part."""
        centered = X - self._state["center"]
        global_squared = self._measure(self._model.fill(centered))[0][0]
        local_squared = self._measure(self._blurred.fill_near(centered, self._landmark_rows))[0][1]
        observed = np.count_nonzero(~np.isnan(X), axis=1)
        return np.sqrt(np.maximum(self._as_if_complete(global_squared, observed), local_squared))

    def blame(self, X: np.ndarray) -> np.ndarray:
        """Each distance's own contributions, in proportion to that distance."""
        filled = self._model.fill(X - self._state["center"])
        (global_squared, local_squared), nearest = self._measure(filled)
        state, blame = self._state, self._model.blame(filled)
        if (local := np.flatnonzero(local_squared > global_squared)).size:
            fellows = state["landmarks"][nearest[local]].mean(axis=1) / self._to_local
            excess = 1 - global_squared[local] / local_squared[local]
            own = _shares(self._blurred.blame(filled[local] - fellows @ state["axes"]))
            blame[local] = excess[:, None] * own + (1 - excess[:, None]) * _shares(blame[local])
        return blame

    @cached_property
    def _landmark_rows(self) -> np.ndarray:
        return (self._state["landmarks"] / self._to_local) @ self._state["axes"]

    def _measure(self, centered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = np.empty((2, len(centered)))
        nearest = np.zeros((len(centered), self._neighbors), np.int64)
        scores = centered @ self._state["axes"].T
        self._kernels.measure_rows(centered, scores, *self._metric, found, nearest)
        return found, nearest

    def _as_if_complete(self, squared: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The same chi-squared quantile with all p degrees of freedom, by Wilson and Hilferty."""
        p = len(self._state["center"])
        unit = self._state["global_median"] / (p * (1 - 2 / (9 * p)) ** 3)
        deviation = np.cbrt(squared / (unit * observed)) - 1 + 2 / (9 * observed)
        root = 1 - 2 / (9 * p) + deviation * np.sqrt(observed / p)
        return np.maximum(unit * p * root**3, squared)


def _shares(blame: np.ndarray) -> np.ndarray:
    return blame / np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)
