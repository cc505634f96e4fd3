"""Replaces an outlying cell by its prediction, so that it does not bias those of the other cells.

Each round replaces only a row's worst cells, since the other large residuals may be smearing.
"""

import numpy as np

from hdout.compute import kernel
from hdout.stats import ShrunkGaussian

# A change to these would change the scores of stored models. The first is in standard deviations.
OUTLYING = 4.0
ROUNDS = 2


def replace_outlying(residuals: np.ndarray, normal: ShrunkGaussian, noise: np.ndarray) -> None:
    """Change the `residuals` that `normal` gave, whose standard deviations are `noise`."""
    weights = 1 / noise
    rows = np.arange(len(residuals))
    left = residuals
    for _ in range(ROUNDS):
        errors = np.empty(left.shape)
        active = np.empty(len(left), np.int64)
        if not (count := worst_cells(left, weights, errors, active)):
            return
        errors = errors[:count]
        rows = rows[active[:count]]
        left = left[active[:count]]
        change = normal.residuals(errors, np.flatnonzero(errors.any(axis=0)))
        take_changes(errors, change, weights, rows, left, residuals)


@kernel
def worst_cells(
    left: np.ndarray, weights: np.ndarray, errors: np.ndarray, active: np.ndarray
) -> int:
    """Count the `active` rows. Their `errors` are the cells to replace, and 0 in the others."""
    count = 0
    for i in range(len(left)):
        n_outlying = 0
        for j in range(len(weights)):
            n_outlying += abs(left[i, j]) * weights[j] > OUTLYING
        if not n_outlying:
            continue
        bar = OUTLYING
        for j in range(len(weights)):
            half = abs(left[i, j]) * weights[j] / 2
            bar = half if half > bar else bar
        for j in range(len(weights)):
            errors[count, j] = left[i, j] if abs(left[i, j]) * weights[j] > bar else 0.0
        active[count] = i
        count += 1
    return count


@kernel
def take_changes(
    errors: np.ndarray,
    change: np.ndarray,
    weights: np.ndarray,
    rows: np.ndarray,
    left: np.ndarray,
    residuals: np.ndarray,
) -> None:
    """Apply the replacements in rows where they take out at least half of the `errors`.

    The other rows are done. The cells of one exact relation are all equally wrong, and to replace
    them all takes out nothing.
    """
    for i in range(len(rows)):
        gain = 0.0
        for j in range(len(weights)):
            fall = abs(left[i, j]) - abs(left[i, j] - change[i, j])
            gain += (fall - abs(errors[i, j]) / 2) * weights[j]
        helps = 1.0 if gain > 0 else 0.0
        row = residuals[rows[i]]
        for j in range(len(weights)):
            row[j] -= helps * (change[i, j] - errors[i, j])
            left[i, j] = helps * (left[i, j] - change[i, j])
