"""The statistics of a single row, as a monitor needs them."""

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._auto.kernels import CENTER, LOWER, NOISE, ORIGIN, UNEXPLAINED, UNIT, UPPER
from hdout_methods._auto.model import ANGLE_NEIGHBORS, NEIGHBORS, OUTLYING, ROUNDS
from hdout_methods._auto.nearest import LEAST_LENGTH


@kernel
def score_row(
    row: np.ndarray,
    columns: np.ndarray,
    maker: np.ndarray,
    stored: np.ndarray,
    in_single: np.ndarray,
    lengths: np.ndarray,
    residuals: np.ndarray,
) -> tuple[float, float]:
    """The mean distance and chord to the nearest `stored` rows. It also fills `residuals`.

    A row times `maker` is its residuals. `lengths` are the stored rows' from the origin.
    """
    p = len(row)
    z = np.empty(p)
    z_single = np.empty(p, np.float32)
    length = 0.0
    for j in range(p):
        clipped = min(max(row[j], columns[LOWER, j]), columns[UPPER, j])
        residuals[j] = (row[j] - clipped) * columns[UNEXPLAINED, j]
        z[j] = (clipped - columns[CENTER, j]) / columns[UNIT, j]
        z_single[j] = z[j]
        length += (z[j] - columns[ORIGIN, j]) ** 2
    length = max(np.sqrt(length), LEAST_LENGTH)
    own = np.zeros(p)
    for k in range(p):
        for j in range(p):
            own[j] += z[k] * maker[k, j]
    _replace_outlying(own, maker, columns[NOISE])
    for j in range(p):
        residuals[j] += own[j] * columns[UNIT, j]
    squares = np.empty(len(stored))
    chords = np.empty(len(stored))
    for i in range(len(stored)):
        total = np.float32(0)
        for j in range(p):
            total += (z_single[j] - in_single[i, j]) ** 2
        squares[i] = total
        chords[i] = _squared_chord(total, length, lengths[i])
    distance = 0.0
    for _ in range(NEIGHBORS):
        distance += np.sqrt(_squared_distance(z, stored[_take_least(squares)]))
    chord = 0.0
    for _ in range(ANGLE_NEIGHBORS):
        i = _take_least(chords)
        chord += np.sqrt(_squared_chord(_squared_distance(z, stored[i]), length, lengths[i]))
    return distance / NEIGHBORS, chord / ANGLE_NEIGHBORS


@kernel
def _replace_outlying(residuals: np.ndarray, maker: np.ndarray, noise: np.ndarray) -> None:
    """As `RowModel._residuals` does."""
    p = len(residuals)
    left = residuals.copy()
    for _ in range(ROUNDS):
        worst = 0.0
        before = 0.0
        for j in range(p):
            worst = max(worst, abs(left[j]) / noise[j])
            before += abs(left[j]) / noise[j]
        if worst <= OUTLYING:
            return
        errors = np.zeros(p)
        change = np.zeros(p)
        for k in range(p):
            if abs(left[k]) / noise[k] > max(worst / 2, OUTLYING):
                errors[k] = left[k]
                for j in range(p):
                    change[j] += left[k] * maker[k, j]
        after = 0.0
        for j in range(p):
            left[j] -= change[j]
            after += abs(left[j]) / noise[j]
        if after >= before:
            return
        for j in range(p):
            residuals[j] -= change[j] - errors[j]


@subkernel
def _squared_chord(squared_distance: float, first: float, second: float) -> float:
    """Between the directions of two rays of these lengths, by the law of cosines."""
    if min(first, second) <= LEAST_LENGTH:
        # A row at the origin has no direction, and counts as a vector of zeros.
        return 1.0 if max(first, second) > LEAST_LENGTH else 0.0
    return max(squared_distance - (first - second) ** 2, 0.0) / (first * second)


@subkernel
def _squared_distance(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for j in range(len(first)):
        total += (first[j] - second[j]) ** 2
    return total


@subkernel
def _take_least(values: np.ndarray) -> int:
    place = 0
    least = values[0]
    for i in range(len(values)):
        if values[i] < least:
            place = i
            least = values[i]
    values[place] = np.inf
    return place
