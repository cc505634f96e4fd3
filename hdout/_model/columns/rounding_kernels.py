"""The loops of `rounding`, which every row passes."""

import numpy as np

from hdout.compute import kernel, subkernel

_SWEEPS = 20
_POWERS = 10.0 ** np.arange(14)


@kernel
def find_half_steps(
    X: np.ndarray,
    decimals: np.ndarray,
    fewest_in_a_row: int,
    most_in_a_row: int,
    halves: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """`halves` comes as zeros, so that a large batch with no such cell touches no memory."""
    shown, most, fewest = decimals[0], decimals[1], decimals[2]
    found = False
    for i in range(len(X)):
        in_row, finest_shown = fewest_in_a_row, 0
        for j in range(X.shape[1]):
            if in_row > most_in_a_row:
                break
            if X[i, j] != 0 and abs(X[i, j]) < np.inf:
                in_row = _decimals(X[i, j], in_row, most_in_a_row)
                finest_shown = max(finest_shown, shown[j])
        # A 0 alone is no sign of rounding: some other cell must have lost digits.
        is_coarse = in_row <= most_in_a_row and in_row < finest_shown
        steps[i] = 1 / _POWERS[in_row] if is_coarse else 0.0
        for j in range(X.shape[1]):
            own = in_row if is_coarse else 99
            if fewest[j] <= most[j] and X[i, j] != 0 and _is_round(X[i, j], most[j]):
                own = min(own, _decimals(X[i, j], fewest[j], most[j]))
            if own <= most[j]:
                halves[i, j], found = 0.5 / _POWERS[own], True
    return found


@kernel
def descend(
    Z: np.ndarray, low: np.ndarray, high: np.ndarray, loadings: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Coordinate descent on z'(I - L L')z within the bounds; returns how far each cell moved."""
    moves = np.zeros(Z.shape)
    for i in range(len(Z)):
        for _ in range(_SWEEPS):
            largest = 0.0
            for j in range(Z.shape[1]):
                if low[i, j] < high[i, j]:
                    z, explained, leverage = Z[i, j] + moves[i, j], 0.0, 0.0
                    for k in range(loadings.shape[1]):
                        explained += loadings[j, k] * scores[i, k]
                        leverage += loadings[j, k] * loadings[j, k]
                    step = min(max(z + (explained - z) / (1 - leverage), low[i, j]), high[i, j]) - z
                    moves[i, j] += step
                    largest = max(largest, abs(step))
                    for k in range(loadings.shape[1]):
                        scores[i, k] += step * loadings[j, k]
            if largest < 1e-5:
                break
    return moves


@subkernel
def _decimals(value: float, fewest: int, most: int) -> int:
    """From `fewest` up; over `most` if it has more than that."""
    while fewest <= most and not _is_round(value, fewest):
        fewest += 1
    return fewest


@subkernel
def _is_round(value: float, decimals: int) -> bool:
    steps = value * _POWERS[decimals]
    # The value may have passed through single precision.
    return abs(steps - np.rint(steps)) <= min(1.2e-7 * abs(steps), 0.01)
