"""The conditional mean of a row's gaps, from a precision matrix."""

import math

import numpy as np

from hdout.compute import _bare_kernel, subkernel

# Of a diagonal entry. What is left under this is rounding.
_LEAST_PIVOT = 1e-15


@_bare_kernel
def fill_gaps(
    X: np.ndarray, precision: np.ndarray, cells: np.ndarray, factor: np.ndarray, work: np.ndarray
) -> None:
    """Solve P[g, g] x[g] = -P[g, rest] x[rest] for the NaN cells g of each row, in place.

    The last three are room for the most gaps that a row has. Rows with the same gaps, as from a
    dead sensor, share one Cholesky factor.
    """
    n_factored = 0
    for i in range(len(X)):
        count = 0
        n_same = 0
        for j in range(X.shape[1]):
            if np.isnan(X[i, j]):
                # Count the leading gaps that this row shares with the factor at hand.
                if n_same == count and count < n_factored and cells[count] == j:
                    n_same += 1
                cells[count] = j
                X[i, j] = 0
                count += 1
        if count == X.shape[1]:
            n_factored = 0
            continue
        if n_same < count:
            _extend_factor(precision, cells, n_same, count, factor)
            n_factored = count
        for a in range(count):
            total = 0.0
            weights = precision[cells[a]]
            for j in range(X.shape[1]):
                total -= weights[j] * X[i, j]
            for b in range(a):
                total -= factor[a, b] * work[b]
            work[a] = total * factor[a, a]
        for a in range(count - 1, -1, -1):
            value = work[a] * factor[a, a]
            X[i, cells[a]] = value
            for b in range(a):
                work[b] -= factor[a, b] * value


@subkernel
def _extend_factor(
    precision: np.ndarray, cells: np.ndarray, first: int, count: int, factor: np.ndarray
) -> None:
    """Its rows from the `first` on. The diagonal holds reciprocals."""
    for a in range(first, count):
        for b in range(a + 1):
            entry = precision[cells[a], cells[b]]
            total = entry
            for k in range(b):
                total -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = total * factor[b, b]
            else:
                factor[a, a] = 1 / math.sqrt(max(total, _LEAST_PIVOT * entry))
