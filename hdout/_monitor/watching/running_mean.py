"""An EWMA of the score, which adds up evidence too weak for any one row."""

import math
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout.compute import _bare_kernel, subkernel

# The EWMA is stretched until it agrees with the score at this quantile.
_MATCHED_AT = 0.95
# In multiples of that quantile: one wild row cannot carry the mean over the limit.
_MOST_FROM_ONE_ROW = 2.5


# What is averaged: the score or its log.
PLAIN, LOG = range(2)


@dataclass(frozen=True)
class RunningMean:
    """The score becomes the larger of itself and its EWMA, stretched to the same range.

    Works on the `scale` that is named above. A `weight` of 1 remembers nothing. `shift` is first
    added, to keep a refit on the scale of the first fit. A wild row shows again in the
    features of the `lags` rows after it, so rows past the `cap` share one row's weight among them.
    """

    weight: float = 1.0
    scale: int = PLAIN
    center: float = 0.0
    cap: float = 0.0
    gain: float = 0.0
    shift: float = 0.0
    lags: int = 0

    @classmethod
    def fit(cls, clean_scores: np.ndarray, weight: float, lags: int = 0) -> Self:
        scale = LOG if clean_scores.min() > 0 else PLAIN
        center, upper = _quantiles(clean_scores, scale)
        plain = cls(weight, scale, center, _MOST_FROM_ONE_ROW * (upper - center), lags=lags)
        means = np.empty(len(clean_scores))
        run_mean(clean_scores.copy(), plain.packed, 0.0, means)
        # Independent rows would give this much; a short window can show less by chance.
        least = (upper - center) * math.sqrt(weight / (2 - weight))
        spread = max(float(np.quantile(means, _MATCHED_AT)), least)
        gain = (upper - center) / (spread or 1) if weight < 1 else 0.0
        return replace(plain, gain=gain)

    def matched_to(self, clean_scores: np.ndarray) -> Self:
        """For a refit that gives these scores."""
        upper = self.center + self.cap / _MOST_FROM_ONE_ROW
        return replace(self, shift=upper - _quantiles(clean_scores, self.scale)[1])

    def alone(self, score: float) -> float:
        """What a score becomes with no past."""
        return _score(self.shift + _level(score, self.scale), self.scale)

    def score_with(self, p_value: float) -> float:
        """By an exponential tail through the two quantiles of the first fit's scores."""
        slope = self.cap / _MOST_FROM_ONE_ROW / math.log(0.5 / (1 - _MATCHED_AT))
        return _score(self.center + slope * math.log(0.5 / p_value), self.scale)

    @property
    def typical(self) -> float:
        """The median of healthy scores as they come in."""
        return _score(self.center - self.shift, self.scale)

    def apply(self, scores: np.ndarray, mean: float) -> float:
        """Change `scores` in place, from this `mean`; returns the new one."""
        return run_mean(scores, self.packed, mean, scores[:0])

    @classmethod
    def from_tree(cls, tree: dict[str, float]) -> Self:
        numbers = {key: float(tree[key]) for key in ("weight", "center", "cap", "gain", "shift")}
        lags = max(int(tree.get("lags", 0)), 0)
        return cls(scale=(PLAIN, LOG)[int(tree["scale"])], lags=lags, **numbers)

    @cached_property
    def packed(self) -> np.ndarray:
        return np.array(astuple(self), float)


def _quantiles(scores: np.ndarray, scale: int) -> list[float]:
    return [_level(score, scale) for score in np.quantile(scores, [0.5, _MATCHED_AT]).tolist()]


@_bare_kernel
def run_mean(scores: np.ndarray, packed: np.ndarray, mean: float, means: np.ndarray) -> float:
    weight, scale, center, cap, gain, shift, lags = packed
    if weight == 1 and not shift and not len(means):
        return mean
    for i in range(len(scores)):
        if np.isnan(scores[i]):
            continue
        level = shift + _level(scores[i], scale)
        own_weight = weight / (1 + lags) if level - center > cap else weight
        mean += own_weight * (min(max(level - center, -cap), cap) - mean)
        if len(means):
            means[i] = mean
        if weight < 1:
            level = max(level, center + gain * mean)
        scores[i] = _score(level, scale)
    return mean


@subkernel
def _level(score: float, scale: float) -> float:
    return math.log(max(score, 1e-300)) if scale == LOG else score


@subkernel
def _score(level: float, scale: float) -> float:
    return math.exp(min(level, 700.0)) if scale == LOG else level
