"""The loops of `rounding`, which every row passes."""

import numpy as np

from hdout._model.columns.standardize import bounded
from hdout.compute import kernel, subkernel

_SWEEPS = 20
_POWERS = 10.0 ** np.arange(14)


@kernel
def find_half_steps(
    X: np.ndarray,
    decimals: np.ndarray,
    fewest_in_a_row: int,
    most_in_a_row: int,
    by_cell: np.ndarray,
    halves: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """`halves` comes as zeros, so that a large batch with no such cell touches no memory.

    Only in the columns `by_cell` can a cell be coarse while its row is not.
    """
    shown = decimals[0]
    most = decimals[1]
    fewest = decimals[2]
    found = False
    for i in range(len(X)):
        in_row = fewest_in_a_row
        finest_shown = 0
        for j in range(X.shape[1]):
            if in_row > most_in_a_row:
                break
            if X[i, j] != 0 and abs(X[i, j]) < np.inf:
                in_row = _decimals(X[i, j], in_row, most_in_a_row)
                finest_shown = max(finest_shown, shown[j])
        # A 0 alone is no sign of rounding: some other cell must have lost digits.
        is_coarse = in_row <= most_in_a_row and in_row < finest_shown
        steps[i] = 1 / _POWERS[in_row] if is_coarse else 0.0
        for place in range(X.shape[1] if is_coarse else len(by_cell)):
            j = place if is_coarse else by_cell[place]
            own = in_row if is_coarse else 99
            if fewest[j] <= most[j] and X[i, j] != 0 and _is_round(X[i, j], most[j]):
                own = min(own, _decimals(X[i, j], fewest[j], most[j]))
            if own <= most[j]:
                halves[i, j] = 0.5 / _POWERS[own]
                found = True
    return found


@kernel
def descend(
    X: np.ndarray, lower: np.ndarray, upper: np.ndarray, units: np.ndarray, loadings: np.ndarray
) -> bool:
    """Move `X` within its bounds, by coordinate descent on z'(I - L L')z. A NaN bound is none.

    z is a row less the first row of `units`, times the second. Unless all of `X` is finite, it does
    nothing and returns False.
    """
    not_finite = 0
    for i in range(len(X)):
        for j in range(X.shape[1]):
            not_finite += not abs(X[i, j]) < np.inf
    if not_finite:
        return False
    scores = np.empty(loadings.shape[1])
    for i in range(len(X)):
        scores[:] = 0
        for j in range(X.shape[1]):
            z = bounded((X[i, j] - units[0, j]) * units[1, j]) if units[1, j] else 0.0
            for k in range(len(scores)):
                scores[k] += z * loadings[j, k]
        for _ in range(_SWEEPS):
            largest = 0.0
            for j in range(X.shape[1]):
                if lower[i, j] >= upper[i, j]:
                    continue
                before = X[i, j]
                wanted = units[0, j]
                if units[1, j]:
                    explained = 0.0
                    leverage = 0.0
                    for k in range(len(scores)):
                        explained += loadings[j, k] * scores[k]
                        leverage += loadings[j, k] * loadings[j, k]
                    z = bounded((before - units[0, j]) * units[1, j])
                    wanted = before + (explained - z) / (1 - leverage) / units[1, j]
                wanted = lower[i, j] if wanted < lower[i, j] else wanted
                X[i, j] = upper[i, j] if wanted > upper[i, j] else wanted
                step = (X[i, j] - before) * units[1, j]
                largest = max(largest, abs(step))
                for k in range(len(scores)):
                    scores[k] += step * loadings[j, k]
            if largest < 1e-5:
                break
    return True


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
