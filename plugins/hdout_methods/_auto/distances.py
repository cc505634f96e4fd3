"""The three distances, and the one score that they make.

The global distance is Mahalanobis, and sees a broken relation between columns however small. The
local one is Euclidean, to the mean of the nearest trusted rows; it sees a row that falls between
modes, or a fault that many small directions would drown. The cell distance is the largest
standardised residual of one column given the others, which a sum would drown. The score is the
largest of the three, once the other two are mapped to the global one's scale.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hdout.stats import ShrunkGaussian
from hdout_methods._auto.landmarks import PICKING_AXES, Landmarks

# The entries that every format version has; see `_upgraded` for the rest.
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


class Distances:
    """Scores rows against a state from `fit_distances`."""

    def __init__(self, state: dict[str, Any]) -> None:
        from hdout_methods._auto.kernels import measure_rows

        self._measure_rows, self._state = measure_rows, (state := _upgraded(state))
        variances = state["variances"]
        self._model = ShrunkGaussian(state["axes"], variances, state["floor"])
        self._local = ShrunkGaussian(state["axes"], state["local_variances"], state["local_floor"])
        self._to_local = 1 / np.sqrt(self._local.variances)
        self._to_explained = (variances - state["floor"]) / (variances + state["cell_ridge"])
        self._landmarks = Landmarks(
            state["landmarks"], state["scatter_share"], state["picking_axes"]
        )
        self._metric = (
            1 / variances,
            state["cell_weights"],
            np.array([state["floor"], state["local_floor"]], float),
            np.array([_mapping(state, "local"), _mapping(state, "cell")], float),
        )

    def score(self, X: np.ndarray) -> np.ndarray:
        return self._combined(*self.squared(X))

    def squared(self, X: np.ndarray) -> np.ndarray:
        """The global, local and cell distance of each row, squared and on one scale."""
        return self._measure(X - self._state["center"])[0]

    def row_scorer(self) -> Callable[[np.ndarray], float]:
        center, axes = self._state["center"][None], self._state["axes"]
        across, loadings = axes.T, self._to_explained[:, None] * axes
        measure, found = self._landmarks.measurer(1), np.empty((3, 1))

        def score(row: np.ndarray) -> float:
            scores = (centered := row - center).dot(across)
            local = measure(scores * self._to_local)[0]
            self._measure_rows(centered, scores, scores.dot(loadings), local, *self._metric, found)
            return float(self._combined(*found[:, 0]))

        return score

    def score_with_gaps(self, X: np.ndarray) -> np.ndarray:
        """Filled with a metric's expected values, a row has the distance of its observed part."""
        centered = X - self._state["center"]
        overall, _, cell = self._measure(self._model.fill(centered), local=False)[0]
        near = self._local.fill_near(centered, self._landmark_rows)
        local = self._measure(near, cell=False)[0][1]
        observed = np.count_nonzero(~np.isnan(X), axis=1)
        return self._combined(self._as_if_complete(overall, observed), local, cell)

    def blame(self, X: np.ndarray) -> np.ndarray:
        """Each distance's own contributions, in proportion to that distance."""
        filled = self._model.fill(X - self._state["center"])
        (overall, local, cell), nearest = self._measure(filled)
        state, blame = self._state, self._model.blame(filled)
        rows = cell > overall
        explained = self._explained(filled[rows] @ state["axes"].T)
        blame[rows] = np.square(filled[rows] - explained) * state["cell_weights"]
        overall = np.maximum(overall, cell)
        if (rows := np.flatnonzero(local > overall)).size:
            fellows = state["landmarks"][nearest[rows]].mean(axis=1) / self._to_local
            excess = 1 - overall[rows, None] / local[rows, None]
            own = _shares(self._local.blame(filled[rows] - fellows @ state["axes"]))
            blame[rows] = excess * own + (1 - excess) * _shares(blame[rows])
        return blame

    @cached_property
    def _landmark_rows(self) -> np.ndarray:
        return (self._state["landmarks"] / self._to_local) @ self._state["axes"]

    def _combined(self, overall: Any, local: Any, cell: Any) -> Any:
        """On real tables the local distance ranks ordinary rows best, so there the others fade."""
        other = np.maximum(overall, cell)
        if fades_below := self._state["fades_below"]:
            other = other * np.square(np.square(np.minimum(other / fades_below, 1)))
        return np.sqrt(np.maximum(other, local) / self._state["unit"])

    def _measure(
        self, centered: np.ndarray, *, local: bool = True, cell: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The three squared distances, and the nearest landmarks. One not asked for is void."""
        scores, found = centered @ self._state["axes"].T, np.empty((3, len(centered)))
        to_neighbors, nearest = np.zeros(len(scores)), np.empty((len(scores), 0), np.int64)
        if local:
            to_neighbors, nearest = self._landmarks.measure(scores * self._to_local)
        explained = self._explained(scores) if cell else centered
        self._measure_rows(centered, scores, explained, to_neighbors, *self._metric, found)
        return found, nearest

    def _explained(self, scores: np.ndarray) -> np.ndarray:
        return (scores * self._to_explained) @ self._state["axes"]

    def _as_if_complete(self, squared: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The same chi-squared quantile with all p degrees of freedom, by Wilson and Hilferty."""
        p = len(self._state["center"])
        unit = self._state["global_median"] / (p * (1 - 2 / (9 * p)) ** 3)
        deviation = np.cbrt(squared / (unit * observed)) - 1 + 2 / (9 * observed)
        root = 1 - 2 / (9 * p) + deviation * np.sqrt(observed / p)
        return np.maximum(unit * p * root**3, squared)


def _upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Any version's state in the same terms, with the shapes checked that `SHAPES` cannot."""
    variances, floor, state = state["variances"], state["floor"], {"fades_below": 0.0} | state
    if "cell_weights" in state:
        state = state | {"local_variances": np.ones_like(variances), "local_floor": 1.0}
        # The median score is 1, so that fits to more and to fewer rows share a scale.
        state |= {"picking_axes": PICKING_AXES, "unit": state["global_median"]}
    else:
        # Version 1 has no cell distance, and a local metric of the covariance plus 3.
        state = state | {"local_variances": variances + 3, "local_floor": floor + 3}
        state |= {"cell_weights": np.zeros_like(state["center"]), "scatter_share": 1.0}
        state |= {"cell_median": 1.0, "cell_spread": 1.0, "cell_ridge": 0.0, "knee": 0.0}
        state |= {"picking_axes": 32, "unit": 1.0}
    if not len(state["landmarks"]) or state["cell_weights"].shape != state["center"].shape:
        raise ValueError("the state has no landmarks, or not one weight for each column")
    return state


def _mapping(state: dict[str, Any], name: str) -> tuple[float, ...]:
    spread = state[f"{name}_spread"]
    power, knee = state["global_spread"] / spread, np.exp(state["knee"] * spread)
    return state[f"{name}_median"], state["global_median"], power, knee


def _shares(blame: np.ndarray) -> np.ndarray:
    return blame / np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)
