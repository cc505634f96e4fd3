"""A method's score of the features, and the model that names the sensors behind it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.expectation import Expectation
from hdout._model.model import stored_settings
from hdout._model.scorer import RowAnswer, Scorer
from hdout._plugins.declaration import RESIDUALS
from hdout._storage.archive import Tree

_ONE_ROW = np.arange(1)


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

    def score(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The rows' scores; and their residuals, if the method has them and any row was scored."""
        if len(features) == 1 and (quick := self._quick_score(features)):
            return quick
        found = self._keeping_residuals.statistics(features)
        # The lags alone say nothing of this row.
        scores = np.where(np.isnan(features[:, : self.width]).all(axis=1), np.nan, found["score"])
        return scores, found.get(RESIDUALS) if self.scorer.combination else None

    def rarity(self, residuals: np.ndarray) -> np.ndarray:
        """Rows by sensors: minus the log of the tail probabilities of its level and steps."""
        by_lag = self.scorer.cell_rarity(residuals).reshape(len(residuals), -1, self.width)
        return by_lag.sum(axis=1)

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
    def _keeping_residuals(self) -> Scorer:
        return self.scorer.replaced(keeps_residuals=True)

    @cached_property
    def _row_scorer(self) -> Callable[[np.ndarray], RowAnswer]:
        return self._keeping_residuals.row_scorer()

    def _quick_score(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray | None] | None:
        """None for a gap, a constant that moved, or an answer that the whole model must check."""
        scaler = self.scorer.scaler
        Z, not_finite = scaler.transform(features, _ONE_ROW)
        constant = scaler.constant
        if not_finite:
            return None
        if len(constant) and (features[0, constant] != scaler.center[constant]).any():
            return None
        score, residuals = self._row_scorer(Z[0])
        return (np.array([score], float), residuals) if abs(score) < np.inf else None


def stored_scorer(tree: Tree) -> Scorer:
    scorer = Scorer.from_tree(stored_settings(tree["settings"]), tree["scorer"])
    # A state that cannot score fails now, and not in production.
    scorer.statistics(scorer.scaler.center[None])
    return scorer
