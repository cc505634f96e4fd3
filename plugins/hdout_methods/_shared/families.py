"""The hooks of the comparison methods, which differ only in their robust estimate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile
from hdout_methods._shared import ellipsoid, subspace
from hdout_methods._shared.trimming import unflagged


@dataclass(frozen=True)
class RobustPCA:
    """`estimate(X, q, max_contamination, rng)` gives a state and the orthogonal cut-off."""

    name: str
    summary: str
    estimate: Callable[[np.ndarray, int, float, np.random.Generator], tuple[dict[str, Any], float]]

    @hdout.hookimpl
    def hdout_declare_method(self) -> hdout.Method:
        options = {"n_components": subspace.N_COMPONENTS}
        return hdout.Method(self.name, self.summary, options=options, shapes=subspace.SHAPES)

    @hdout.hookimpl
    def hdout_fit_reference(
        self,
        X: np.ndarray,
        options: dict[str, Any],
        max_contamination: float,
        rng: np.random.Generator,
    ) -> dict[str, Any]:
        q = subspace.choose_components(options["n_components"], X)
        state, cutoff = self.estimate(X, q, max_contamination, rng)
        return state | {"n_components": q, "trusted": unflagged(self._flagged(state, X, cutoff))}

    @hdout.hookimpl
    def hdout_refit_trusted(self, state: dict[str, Any], X: np.ndarray) -> dict[str, Any]:
        return subspace.refit_subspace(state, X)

    @hdout.hookimpl
    def hdout_score_batch(self, state: dict[str, Any], X: np.ndarray) -> dict[str, np.ndarray]:
        return subspace.score_subspace(state, X)

    @hdout.hookimpl
    def hdout_screen_sample(
        self,
        X: np.ndarray,
        options: dict[str, Any],
        max_contamination: float,
        rng: np.random.Generator,
    ) -> dict[str, Any]:
        q = subspace.choose_components(options["n_components"], X)
        state, cutoff = self.estimate(X, q, max_contamination, rng)
        return self._flagged(state, X, cutoff)

    @staticmethod
    def _flagged(state: dict[str, Any], X: np.ndarray, cutoff: float) -> dict[str, Any]:
        """The score is the larger of the two distances, each over its cut-off."""
        found = subspace.outlier_map(
            state, X, max(cutoff, subspace.rounding_distance(state), 1e-150)
        )
        ratios = [
            found[key] / found[f"{key}_cutoff"] for key in ("score_distance", "orthogonal_distance")
        ]
        score = np.maximum(*ratios)
        return found | {"score": score, "is_outlier": score > 1}


@dataclass(frozen=True)
class RobustScatter:
    """`weigh(X, max_contamination, rng)` gives each row's weight in the mean and the covariance.

    Rows beyond the chi-squared quantile of `level` are flagged.
    """

    name: str
    summary: str
    weigh: Callable[[np.ndarray, float, np.random.Generator], np.ndarray]
    level: float = 0.975

    @hdout.hookimpl
    def hdout_declare_method(self) -> hdout.Method:
        return hdout.Method(self.name, self.summary, shapes=ellipsoid.SHAPES)

    @hdout.hookimpl
    def hdout_fit_reference(
        self, X: np.ndarray, max_contamination: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        state = self._estimate(X, max_contamination, rng)
        return state | {"trusted": unflagged(self._flagged(state, X))}

    @hdout.hookimpl
    def hdout_refit_trusted(self, X: np.ndarray) -> dict[str, Any]:
        return ellipsoid.fit_ellipsoid(X)

    @hdout.hookimpl
    def hdout_score_batch(self, state: dict[str, Any], X: np.ndarray) -> np.ndarray:
        return ellipsoid.distances(state, X)

    @hdout.hookimpl
    def hdout_screen_sample(
        self, X: np.ndarray, max_contamination: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        return self._flagged(self._estimate(X, max_contamination, rng), X)

    def _estimate(
        self, X: np.ndarray, max_contamination: float, rng: np.random.Generator
    ) -> dict[str, Any]:
        ellipsoid.refuse_few_rows(X, self.name)
        X = ellipsoid.pulled_in(X)
        return ellipsoid.fit_ellipsoid(X, self.weigh(X, max_contamination, rng))

    def _flagged(self, state: dict[str, Any], X: np.ndarray) -> dict[str, Any]:
        """Mahalanobis distances, scaled so that their median is that of normal rows."""
        distances = ellipsoid.distances(state, X)
        cutoff = float(np.sqrt(chi2_quantile(self.level, max(state["rank"], 1))))
        unscaled = ellipsoid.median_cutoff(distances, state["rank"], self.level)
        score = distances * cutoff / (unscaled or cutoff)
        return {"score": score, "is_outlier": score > cutoff, "cutoff": cutoff}
