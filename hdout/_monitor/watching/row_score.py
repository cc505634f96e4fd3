"""A method's score of the features, and the model that names the sensors behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.expectation import Expectation
from hdout._model.model import stored_settings
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree


@dataclass(frozen=True)
class RowScore:
    """The `scorer` is of the features, and the `expectation` of the sensors' levels alone."""

    scorer: Scorer
    expectation: Expectation

    @property
    def width(self) -> int:
        return len(self.expectation.scaler.center)

    @property
    def noise(self) -> np.ndarray:
        """The least that the other features leave unexplained of each sensor."""
        return self.scorer.noise.reshape(-1, self.width).min(axis=0)

    def score(self, features: np.ndarray) -> np.ndarray:
        if len(features) == 1 and (quick := self._quick_score(features)) is not None:
            return np.array([quick])
        scores = np.full(len(features), np.nan)
        # The lags alone say nothing of this row.
        seen = np.flatnonzero(~np.isnan(features[:, : self.width]).all(axis=1))
        if len(seen):
            rows = features if len(seen) == len(features) else features[seen]
            scores[seen] = self.scorer.statistics(rows)["score"]
        return scores

    def to_tree(self) -> Tree:
        tree = {"settings": self.scorer.settings.to_tree(), "scorer": self.scorer.to_tree()}
        return tree | {"expectation": self.expectation.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree, width: int, lags: int) -> Self:
        scorer = stored_scorer(tree)
        if scorer.width != (lags + 1) * width:
            raise ValueError("the model does not fit the monitor's columns")
        return cls(scorer, Expectation.from_tree(tree["expectation"], width))

    @cached_property
    def _row_scorer(self) -> Callable[[np.ndarray], float]:
        return self.scorer.row_scorer()

    def _quick_score(self, features: np.ndarray) -> float | None:
        """None for a gap, a constant that moved, or an answer that the whole model must check."""
        scaler = self.scorer.scaler
        Z, not_finite = scaler.transform(features)
        constant = scaler.constant
        if not_finite or (
            len(constant) and (features[0, constant] != scaler.center[constant]).any()
        ):
            return None
        score = self._row_scorer(Z[0])
        return float(score) if abs(score) < np.inf else None


def stored_scorer(tree: Tree) -> Scorer:
    scorer = Scorer.from_tree(stored_settings(tree["settings"]), tree["scorer"])
    # A state that cannot score fails now, and not in production.
    scorer.statistics(scorer.scaler.center[None])
    return scorer
