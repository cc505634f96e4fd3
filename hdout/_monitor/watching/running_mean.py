"""An EWMA of the score, which adds up evidence too weak for any one row."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout.compute import kernel

_MATCHED_AT = 0.95
# In multiples of that quantile: one wild row cannot carry the mean over the limit.
_MOST_FROM_ONE_ROW = 2.5


@dataclass(frozen=True)
class RunningMean:
    """The score becomes the larger of itself and its EWMA, stretched to the same range.

    Works on log scores if `in_logs`. A `weight` of 1 remembers nothing. `shift` is first added, to
    keep a refit on the scale of the first fit.
    """

    weight: float = 1.0
    in_logs: bool = False
    center: float = 0.0
    cap: float = 0.0
    gain: float = 0.0
    shift: float = 0.0

    @classmethod
    def fit(cls, clean_scores: np.ndarray, weight: float) -> Self:
        in_logs = bool(clean_scores.min() > 0)
        center, upper = _quantiles(clean_scores, in_logs)
        plain = cls(weight, in_logs, center, _MOST_FROM_ONE_ROW * (upper - center))
        means = np.empty(len(clean_scores))
        run_mean(clean_scores.copy(), plain.packed, 0.0, means)
        # Independent rows would give this much; a short window can show less by chance.
        least = (upper - center) * math.sqrt(weight / (2 - weight))
        spread = max(float(np.quantile(means, _MATCHED_AT)), least)
        return replace(plain, gain=(upper - center) / (spread or 1) * (weight < 1))

    def matched_to(self, clean_scores: np.ndarray) -> Self:
        """For a refit that gives these scores."""
        upper = self.center + self.cap / _MOST_FROM_ONE_ROW
        return replace(self, shift=upper - _quantiles(clean_scores, self.in_logs)[1])

    def apply(self, scores: np.ndarray, mean: float) -> float:
        """Change `scores` in place, from this `mean`; returns the new one."""
        return run_mean(scores, self.packed, mean, scores[:0])

    @classmethod
    def from_tree(cls, tree: dict[str, float]) -> Self:
        numbers = {key: float(tree[key]) for key in ("weight", "center", "cap", "gain", "shift")}
        return cls(in_logs=bool(tree["in_logs"]), **numbers)

    @cached_property
    def packed(self) -> np.ndarray:
        return np.array([self.weight, self.in_logs, self.center, self.cap, self.gain, self.shift])


def _quantiles(scores: np.ndarray, in_logs: bool) -> list[float]:
    levels = np.log(np.maximum(scores, 1e-300)) if in_logs else scores
    return np.quantile(levels, [0.5, _MATCHED_AT]).tolist()


@kernel
def run_mean(scores: np.ndarray, packed: np.ndarray, mean: float, means: np.ndarray) -> float:
    weight, in_logs, center, cap, gain, shift = packed
    if weight == 1 and not shift and not len(means):
        return mean
    for i in range(len(scores)):
        if np.isnan(scores[i]):
            continue
        level = shift + (np.log(max(scores[i], 1e-300)) if in_logs else scores[i])
        mean += weight * (min(max(level - center, -cap), cap) - mean)
        if len(means):
            means[i] = mean
        if weight < 1:
            level = max(level, center + gain * mean)
        scores[i] = np.exp(min(level, 700)) if in_logs else level
    return mean
