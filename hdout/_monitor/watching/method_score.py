"""A plugin's score of the features, for a monitor that was given a method or a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.expectation.expectation import Expectation
from hdout._model.model import stored_settings
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree


@dataclass(frozen=True)
class MethodScore:
    """The `expectation` names the sensors, for any method."""

    scorer: Scorer
    expectation: Expectation

    def score(
        self, features: np.ndarray, half_steps: np.ndarray | None, threads: int = 1
    ) -> tuple[np.ndarray, None]:
        """The scorer chooses its own `threads`."""
        scorer, width = self.scorer, len(self.expectation.tails)
        if half_steps is not None:
            halves = np.tile(half_steps, features.shape[1] // width)
            features = scorer.unrounded(features, features - halves, features + halves)
        if len(features) == 1 and (quick := self._quick_score(features)) is not None:
            return quick, None
        scores = scorer.statistics(features)["score"]
        # The lags alone say nothing of this row.
        scores[np.isnan(features[:, :width]).all(axis=1)] = np.nan
        return scores, None

    @property
    def noise(self) -> np.ndarray:
        return self.scorer.noise.reshape(-1, len(self.expectation.tails)).min(axis=0)

    def with_gaps_drawn(self, features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.scorer.filled(features, rng)

    def to_tree(self) -> Tree:
        tree = {"settings": self.scorer.settings.to_tree(), "scorer": self.scorer.to_tree()}
        return tree | {"expectation": self.expectation.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree, width: int, lags: int) -> Self:
        scorer = Scorer.from_tree(stored_settings(tree["settings"]), tree["scorer"])
        if scorer.width != (lags + 1) * width:
            raise ValueError("the model does not fit the monitor's columns")
        # A state that cannot score fails now, and not in production.
        scorer.statistics(scorer.scaler.center[None])
        return cls(scorer, Expectation.from_tree(tree["expectation"], width))

    @cached_property
    def _row_scorer(self) -> Callable[[np.ndarray], float]:
        return self.scorer.row_scorer()

    def _quick_score(self, features: np.ndarray) -> np.ndarray | None:
        """None for a gap, a constant that moved, or an answer that the whole model must check."""
        scaler = self.scorer.scaler
        Z, not_finite = scaler.transform(features)
        constant = scaler.constant
        if not_finite or (
            len(constant) and (features[0, constant] != scaler.center[constant]).any()
        ):
            return None
        score = self._row_scorer(Z[0])
        return np.array([score], float) if abs(score) < np.inf else None
