"""Scores the `auto` models of format versions 1 and 2 as they were scored then. Nothing fits them.

Their score is the largest of three distances, mapped to one scale: Mahalanobis ("global"),
Euclidean to the nearest stored rows ("local"), and the worst standardised residual ("cell").
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from hdout.stats import NeighborIndex, ShrunkGaussian

_NEIGHBORS = 5


class OldModel:
    def __init__(self, state: dict[str, Any]) -> None:
        state = _in_common_terms(state)
        self._state = state
        axes = state["axes"]
        self._global = ShrunkGaussian(axes, state["variances"], state["floor"])
        self._local = ShrunkGaussian(axes, state["local_variances"], state["local_floor"])
        self._local_units = np.sqrt(state["local_variances"])
        # Neighbours were chosen by the leading axes, and by the whole length along the others.
        landmarks = state["landmarks"]
        rest = np.linalg.norm(landmarks[:, state["picking_axes"] :], axis=1)
        self._heads = NeighborIndex(np.c_[landmarks[:, : state["picking_axes"]], rest])

    def statistics(self, X: np.ndarray) -> np.ndarray:
        centered = X - self._state["center"]
        return self._score(*self._global_and_cell(centered), self._local_distance(centered)[0])

    def statistics_with_gaps(self, X: np.ndarray) -> np.ndarray:
        state = self._state
        centered = X - state["center"]
        overall, cell = self._global_and_cell(self._global.fill(centered))
        rows = (state["landmarks"] * self._local_units) @ state["axes"]
        local = self._local_distance(self._local.fill_near(centered, rows))[0]
        observed = np.count_nonzero(~np.isnan(X), axis=1)
        return self._score(self._as_if_complete(overall, observed), cell, local)

    def row_scorer(self) -> Callable[[np.ndarray], float]:
        return lambda row: self.statistics(row[None]).item()

    def blame(self, X: np.ndarray) -> np.ndarray:
        """Each distance's own contributions, in proportion to that distance."""
        filled = self._global.fill(X - self._state["center"])
        overall, cell = self._global_and_cell(filled)
        local, anchors = self._local_distance(filled)
        blame = np.where((cell > overall)[:, None], self._cells(filled), self._global.blame(filled))
        own = self._local.blame(filled - (anchors * self._local_units) @ self._state["axes"])
        excess = np.maximum(1 - np.maximum(overall, cell) / np.maximum(local, 1e-100), 0)[:, None]
        return excess * _shares(own) + (1 - excess) * _shares(blame)

    def _score(self, overall: np.ndarray, cell: np.ndarray, local: np.ndarray) -> np.ndarray:
        other = np.maximum(overall, cell)
        if fades_below := self._state["fades_below"]:
            other = other * np.minimum(other / fades_below, 1) ** 4
        return np.sqrt(np.maximum(other, local) / self._state["unit"])

    def _global_and_cell(self, centered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, across = self._scores(centered)
        overall = np.square(scores) @ (1 / self._state["variances"]) + across / self._state["floor"]
        return overall, self._mapped(self._cells(centered).max(axis=1), "cell")

    def _cells(self, centered: np.ndarray) -> np.ndarray:
        state = self._state
        kept = (state["variances"] - state["floor"]) / (state["variances"] + state["cell_ridge"])
        explained = (centered @ state["axes"].T * kept) @ state["axes"]
        return np.square(centered - explained) * state["cell_weights"]

    def _local_distance(self, centered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Squared and mapped; and the mean of the nearest landmarks."""
        state = self._state
        scores, across = self._scores(centered)
        points = scores / self._local_units
        heads = np.c_[points[:, : state["picking_axes"]], np.zeros(len(points))]
        count = min(_NEIGHBORS, len(state["landmarks"]))
        nearest = state["landmarks"][self._heads.query(heads, count)[1]]
        anchors = nearest.mean(axis=1)
        terms = np.square(points - anchors) + state["scatter_share"] * nearest.var(axis=1)
        return self._mapped(terms.sum(axis=1) + across / state["local_floor"], "local"), anchors

    def _scores(self, centered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Along the axes, and the squared distance across them."""
        scores = centered @ self._state["axes"].T
        across = np.vecdot(centered, centered) - np.vecdot(scores, scores)
        return scores, np.maximum(across, 0) * (scores.shape[1] < centered.shape[1])

    def _mapped(self, squared: np.ndarray, name: str) -> np.ndarray:
        """A power law onto the global distance's scale. One above 1 turns linear at the knee."""
        state = self._state
        ratio = squared / state[f"{name}_median"]
        power = state["global_spread"] / state[f"{name}_spread"]
        if power < 1:
            return state["global_median"] * ratio**power
        knee = np.exp(state["knee"] * state[f"{name}_spread"])
        beyond = 1 + power * np.maximum(ratio / knee - 1, 0)
        return state["global_median"] * np.minimum(ratio, knee) ** power * beyond

    def _as_if_complete(self, squared: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """The same chi-squared quantile with all p degrees of freedom, by Wilson and Hilferty."""
        p = len(self._state["center"])
        unit = self._state["global_median"] / (p * (1 - 2 / (9 * p)) ** 3)
        deviation = np.cbrt(squared / (unit * observed)) - 1 + 2 / (9 * observed)
        root = 1 - 2 / (9 * p) + deviation * np.sqrt(observed / p)
        return np.maximum(unit * p * root**3, squared)


def _in_common_terms(state: dict[str, Any]) -> dict[str, Any]:
    variances = state["variances"]
    if "cell_weights" in state:
        added = {
            "local_variances": np.ones_like(variances),
            "local_floor": 1.0,
            "picking_axes": 128,
            "unit": state["global_median"],
        }
    else:
        # Version 1 has no cell distance, and a local metric of the covariance plus 3.
        added = {
            "local_variances": variances + 3,
            "local_floor": state["floor"] + 3,
            "picking_axes": 32,
            "unit": 1.0,
            "scatter_share": 1.0,
            "knee": 0.0,
            "cell_weights": np.zeros_like(state["center"]),
            "cell_median": 1.0,
            "cell_spread": 1.0,
            "cell_ridge": 0.0,
        }
    state = {"fades_below": 0.0} | state | added
    has_landmarks = np.shape(state["landmarks"])[1:] == variances.shape and len(state["landmarks"])
    if not has_landmarks or np.shape(state["cell_weights"]) != state["center"].shape:
        raise ValueError("the state has no landmarks, or not one weight for each column")
    return state


def _shares(blame: np.ndarray) -> np.ndarray:
    return blame / np.maximum(blame.sum(axis=1, keepdims=True), 1e-300)
