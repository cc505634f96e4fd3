"""Turns scores into p-values, and a false-alarm rate into a limit."""

import math
from bisect import bisect_right
from functools import cached_property
from typing import Any

import numpy as np

_TAIL_SHARE = 0.25
_MOST_TAIL_ROWS = 25


class Calibration:
    """The distribution of clean rows' scores, from a sample of out-of-sample ones.

    The k-th largest of n has the p-value k / (n + 1), which holds for any distribution. The top
    few also fit an exponential tail, in `logs` if all scores are positive. That tail carries the
    p-values on past the largest score. `extra_ranks` is added to k, for scores that come in runs.
    """

    def __init__(self, scores: np.ndarray, extra_ranks: float = 0.0, *, logs: bool = True) -> None:
        self._in_logs = logs and bool(scores.min() > 0)
        ordered = np.sort(self._level(scores))
        n = len(ordered)
        k = max(1, min(int(_TAIL_SHARE * n) + 1, _MOST_TAIL_ROWS, n - 1))
        self._tail_rows = k
        start = ordered[-k - 1]
        least_excess = 1e-9 * (1.0 if self._in_logs else float(np.abs(ordered).max()) or 1.0)
        self._tail_excess = max(float((ordered[-k:] - start).sum()), least_excess)
        self._levels, first = np.unique(ordered, return_index=True)
        self._log_p = np.log((n - first + extra_ranks) / (n + 1 + extra_ranks))

    def p_values(self, scores: np.ndarray) -> np.ndarray:
        levels = self._level(scores)
        within = np.interp(levels, self._levels, self._log_p, left=0.0)
        return np.exp(within - self._fall(np.maximum(levels - self._levels[-1], 0)))

    def p_value(self, score: float) -> float:
        """`p_values` for one score, without the cost of arrays."""
        levels, log_p = self._listed
        level = math.log(5e-324 if score <= 0 else score) if self._in_logs else score
        above = bisect_right(levels, level)
        if above == len(levels):
            fall = self._tail_rows * math.log1p((level - levels[-1]) / self._tail_excess)
            return math.exp(log_p[-1] - fall)
        if not above:
            return 1.0
        share = (level - levels[above - 1]) / (levels[above] - levels[above - 1])
        return math.exp(log_p[above - 1] + share * (log_p[above] - log_p[above - 1]))

    def limit(self, rate: float) -> float:
        """The score above which the p-value is under `rate`."""
        level = float(np.interp(-math.log(rate), -self._log_p, self._levels))
        shortfall = max(self._log_p[-1] - math.log(rate), 0)
        level += self._tail_excess * math.expm1(shortfall / self._tail_rows)
        return self._score_at(level)

    @property
    def knots(self) -> np.ndarray:
        """Two rows: the sample's distinct levels, and the logs of their p-values."""
        return np.array([self._levels, self._log_p])

    @property
    def tail_slope(self) -> float:
        """How fast the log of the p-value falls just past the last knot."""
        return self._tail_rows / self._tail_excess

    @cached_property
    def _listed(self) -> list[list[float]]:
        return self.knots.tolist()

    def _level(self, scores: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(scores, 5e-324)) if self._in_logs else scores

    def _score_at(self, level: float) -> float:
        # Kept finite, so that an infinite score is over every limit.
        return math.exp(min(level, 700)) if self._in_logs else min(level, 1e300)

    def _fall(self, excess: Any) -> Any:
        """How far the log of the p-value drops over this excess past the largest score."""
        # The exponential's predictive form: it allows for a slope estimated from few rows.
        return self._tail_rows * np.log1p(excess / self._tail_excess)
