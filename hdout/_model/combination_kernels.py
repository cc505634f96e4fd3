"""From the tests' statistics to their p-values, and on to one score."""

import math

import numpy as np

from hdout.compute import _bare_kernel, subkernel

# The rows of `knots`: all tests' held-out levels in turn, and the logs of their p-values.
_LEVEL, _LOG_P = range(2)
# The columns of `tests`. Past a test's last knot, the log of its p-value falls by the slope.
_END, _SLOPE, _LOG_WEIGHT = range(3)


@_bare_kernel
def combine(
    statistics: np.ndarray, knots: np.ndarray, tests: np.ndarray, scores: np.ndarray
) -> None:
    """Fill in the `scores`. Each statistic, one test a row, becomes log(weight / p-value)."""
    start = 0
    for test in range(len(tests)):
        end = int(tests[test, _END])
        for i in range(len(scores)):
            log_p = _log_p(statistics[test, i], knots, start, end, tests[test, _SLOPE])
            statistics[test, i] = tests[test, _LOG_WEIGHT] - (-1e150 if log_p < -1e150 else log_p)
        start = end
    for i in range(len(scores)):
        largest = statistics[0, i]
        for test in range(len(tests)):
            largest = statistics[test, i] if statistics[test, i] > largest else largest
        total = 0.0
        for test in range(len(tests)):
            total += math.exp(statistics[test, i] - largest)
        scores[i] = 1 + (largest + math.log(total)) / 10


@subkernel
def _log_p(level: float, knots: np.ndarray, start: int, end: int, slope: float) -> float:
    last = end - 1
    # NaN takes this branch too, and stays NaN.
    if not level < knots[_LEVEL, last]:
        return knots[_LOG_P, last] - slope * (level - knots[_LEVEL, last])
    if level < knots[_LEVEL, start]:
        return 0.0
    below = start
    size = last - start
    # A bisection with no branch to mispredict.
    while size > 1:
        half = size >> 1
        below += half * (knots[_LEVEL, below + half] <= level)
        size -= half
    share = (level - knots[_LEVEL, below]) / (knots[_LEVEL, below + 1] - knots[_LEVEL, below])
    return knots[_LOG_P, below] + share * (knots[_LOG_P, below + 1] - knots[_LOG_P, below])
