"""How far each row stands out from a set of trusted rows, on one scale for every method."""

from dataclasses import dataclass

import numpy as np

from hdout._model.crossfit import cross_fit
from hdout._model.folds import Folds, Training
from hdout._model.scorer import Scorer

# Evidence up to which a row may be fitted, and may be calibrated.
INNER_FENCE, OUTER_FENCE = 2.5, 5.0
_NORMAL_90 = 1.2816
_FOLDS = Folds(4)


@dataclass(frozen=True)
class Jury:
    """Refits in the units of the whole reference: in a subset's own, a rare value is boundless."""

    search: Scorer
    X: np.ndarray
    rng: np.random.Generator

    def scores(self, trusted: np.ndarray) -> np.ndarray:
        """From one refit, and so in-sample for the trusted rows."""
        refit = self.search.refit(self.X, Training.only(trusted), self.rng, rescale=False)
        return refit.statistics(self.X)["score"]

    def cross_fitted(self, training: Training) -> np.ndarray:
        crossed = cross_fit(self.search, self.X, training, _FOLDS, self.rng, rescale=False)
        # Rare values are seldom trusted, so all rows must tell how rarely a constant moves.
        return crossed.scores(crossed.movement_step(slice(None)))

    def evidence(self, trusted: np.ndarray) -> np.ndarray:
        return standard_scores(self.cross_fitted(Training(trusted, ~trusted)), trusted)


def standard_scores(scores: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Robust z-scores, in logs if the scores allow it.

    The spread is that of the trusted rows' upper half, so a long tail is not itself evidence.
    """
    if scores.min() >= 0 and (typical := np.median(scores[trusted])) > 0:
        scores = np.log(np.maximum(scores, 1e-9 * typical)) - np.log(typical) + 1
    middle, upper = np.quantile(scores[trusted], [0.5, 0.9])
    return (scores - middle) / max((upper - middle) / _NORMAL_90, 1e-9 * (abs(middle) or 1))
