"""A running mean of the score, which adds up evidence too weak for any one row."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

# Scores are averaged over three times as many rows as the sensors are.
_SLOWER = 3
_MATCHED_AT = 0.95
# In multiples of that quantile: one wild row cannot carry the mean over the limit.
_MOST_FROM_ONE_ROW = 2.5


@dataclass(frozen=True)
class ScoreMemory:
    """The score becomes the larger of itself and its running mean, stretched to the same range.

    Works on log scores if `in_logs`. A `weight` of 1 remembers nothing.
    """

    weight: float = 1.0
    in_logs: bool = False
    center: float = 0.0
    cap: float = 0.0
    gain: float = 0.0

    @classmethod
    def fit(cls, clean_scores: np.ndarray, smoothing: float) -> Self:
        if not smoothing:
            return cls()
        in_logs = bool(clean_scores.min() > 0)
        levels = np.log(clean_scores) if in_logs else clean_scores
        center, upper = np.quantile(levels, [0.5, _MATCHED_AT]).tolist()
        fixed = (1 - smoothing) / _SLOWER, in_logs, center, _MOST_FROM_ONE_ROW * (upper - center)
        means = cls(*fixed)._run(clean_scores)[1]
        # Independent rows would give this much; a short window can show less by chance.
        least = (upper - center) * math.sqrt(fixed[0] / (2 - fixed[0]))
        return cls(
            *fixed, (upper - center) / (max(float(np.quantile(means, _MATCHED_AT)), least) or 1)
        )

    @classmethod
    def from_tree(cls, tree: dict[str, float]) -> Self:
        numbers = {key: float(tree[key]) for key in ("weight", "center", "cap", "gain")}
        return cls(in_logs=bool(tree["in_logs"]), **numbers)

    def step(self, score: float, mean: float) -> tuple[float, float]:
        """The score with memory, and the new running mean."""
        if self.weight == 1 or math.isnan(score):
            return score, mean
        # Runs for every row, where calls of min and max are a cost that shows.
        level = (math.log(score) if score > 0 else -math.inf) if self.in_logs else score
        excess, cap = level - self.center, self.cap
        mean += self.weight * ((cap if excess > cap else -cap if excess < -cap else excess) - mean)
        remembered = self.center + self.gain * mean
        if remembered <= level:
            return score, mean
        return math.exp(min(remembered, 700)) if self.in_logs else remembered, mean

    def replay(self, scores: np.ndarray) -> np.ndarray:
        return self._run(scores)[0]

    def _run(self, scores: np.ndarray) -> np.ndarray:
        steps = [(0.0, 0.0)]
        for score in scores.tolist():
            steps.append(self.step(score, steps[-1][1]))
        return np.array(steps[1:]).T
