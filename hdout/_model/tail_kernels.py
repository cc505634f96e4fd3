"""The passes over residuals that judge each cell against its column's tail."""

import math

import numpy as np

from hdout._model.tails import LARGEST_TERM, TAIL_SHARE
from hdout.compute import _bare_kernel, subkernel

# The rows of `tails`. The slope is the shape over the scale.
_INVERSE_THRESHOLD, _SLOPE, _SHAPE, _SHIFT, _MEAN_TERM = range(5)
_AT_THE_THRESHOLD = -math.log(TAIL_SHARE)


@_bare_kernel
def worst_and_sum(residuals: np.ndarray, tails: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(residuals)):
        total = 0.0
        for j in range(residuals.shape[1]):
            square = (residuals[i, j] * tails[_INVERSE_THRESHOLD, j]) ** 2
            term = LARGEST_TERM if square > LARGEST_TERM else square
            total += term if term == term else tails[_MEAN_TERM, j]
        worst = 0.0
        for j in range(residuals.shape[1]):
            square = (residuals[i, j] * tails[_INVERSE_THRESHOLD, j]) ** 2
            # As log(1 + x) < x, this bound rules out nearly every cell without a logarithm.
            excess = max(square - 1, 0) * tails[_SLOPE, j]
            if excess > (worst - _AT_THE_THRESHOLD) * tails[_SHAPE, j] and square == square:
                worst = max(worst, _rarity(square, tails, j))
        found[0, i] = worst
        found[1, i] = total


@_bare_kernel
def each_rarity(residuals: np.ndarray, tails: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(residuals)):
        for j in range(residuals.shape[1]):
            found[i, j] = _rarity((residuals[i, j] * tails[_INVERSE_THRESHOLD, j]) ** 2, tails, j)


@subkernel
def _rarity(square: float, tails: np.ndarray, j: int) -> float:
    """Of a residual whose squared ratio to the threshold is this; NaN for a gap."""
    if not square > 1:
        return _AT_THE_THRESHOLD * square
    beyond = math.log1p(tails[_SLOPE, j] * (min(square, 1e300) - 1)) / tails[_SHAPE, j]
    return _AT_THE_THRESHOLD + max(beyond - tails[_SHIFT, j], 0)
