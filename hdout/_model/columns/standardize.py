"""The one pass over a batch that picks, centres, scales and checks its cells."""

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
        source, target = X[rows[i]], Z[i]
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


@subkernel
def bounded(value: float) -> float:
    # Unlike min and max, these comparisons are sure to keep a NaN.
    value = FARTHEST if value > FARTHEST else value
    return -FARTHEST if value < -FARTHEST else value
