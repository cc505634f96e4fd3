"""The passes over a table that measure its columns, and that scale and check its cells."""

import numpy as np

from hdout.compute import kernel, subkernel

# Far enough for any row to rank, and near enough that a fourth power stays finite.
FARTHEST = 1e60


@kernel
def standardize(
    X: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    center: np.ndarray,
    inverse_spread: np.ndarray,
    Z: np.ndarray,
) -> int:
    """Fill `Z` from `X[rows][:, columns]`; returns how many cells of `X[rows]` are not finite."""
    not_finite = 0
    for i in range(len(rows)):
        source = X[rows[i]]
        target = Z[i]
        if len(columns) == len(source):
            # Without the index, this loop is vectorised.
            for j in range(len(source)):
                not_finite += not abs(source[j]) < np.inf
                target[j] = bounded((source[j] - center[j]) * inverse_spread[j])
        else:
            for j in range(len(source)):
                not_finite += not abs(source[j]) < np.inf
            for j in range(len(columns)):
                target[j] = bounded((source[columns[j]] - center[j]) * inverse_spread[j])
    return not_finite


@kernel
def halved_moments(
    X: np.ndarray,
    rows: np.ndarray,
    origin: np.ndarray,
    mean: np.ndarray,
    reach: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Of `X[rows] / 2`: the `mean`, the `reach` from it, and the summed `squares` in reaches.

    They arrive as zeros, but for the least reach. `origin` is one of the halved rows, which makes a
    constant column's mean exact. Halved here, it would be factored into a sum that overflows.
    """
    share = 1 / len(rows)
    for i in range(len(rows)):
        row = X[rows[i]]
        for j in range(len(row)):
            mean[j] += (row[j] / 2 - origin[j]) * share
    for j in range(len(origin)):
        mean[j] += origin[j]
    for i in range(len(rows)):
        row = X[rows[i]]
        for j in range(len(row)):
            size = abs(row[j] / 2 - mean[j])
            reach[j] = size if size > reach[j] else reach[j]
    for i in range(len(rows)):
        row = X[rows[i]]
        for j in range(len(row)):
            size = (row[j] / 2 - mean[j]) / reach[j]
            squares[j] += size * size


@subkernel
def bounded(value: float) -> float:
    # Unlike min and max, these comparisons are sure to keep a NaN.
    value = FARTHEST if value > FARTHEST else value
    return -FARTHEST if value < -FARTHEST else value
