"""The passes over a block of rows that NumPy would make in several steps."""

import math

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._auto.nearest import LEAST_LENGTH

# The rows of `columns`.
LOWER, UPPER, CENTER, UNIT, ORIGIN, NOISE, UNEXPLAINED = range(7)
# The columns of `terms`, and the rows of `stored`.
_LENGTH, _ALONG, _COSINE = range(3)


@kernel
def winsorize(X: np.ndarray, columns: np.ndarray, Z: np.ndarray) -> None:
    """Fill `Z` with the standardised cells of `X`, within their limits. A gap stays one."""
    for i in range(len(X)):
        for j in range(X.shape[1]):
            cell = _clipped(X[i, j], columns[LOWER, j], columns[UPPER, j])
            Z[i, j] = (cell - columns[CENTER, j]) / columns[UNIT, j]


@kernel
def add_excess(X: np.ndarray, columns: np.ndarray, residuals: np.ndarray) -> None:
    """Put `residuals` in the units of `X`, and add what `winsorize` cut off. A gap gets NaN."""
    for i in range(len(X)):
        for j in range(X.shape[1]):
            cell = _clipped(X[i, j], columns[LOWER, j], columns[UPPER, j])
            excess = (X[i, j] - cell) * columns[UNEXPLAINED, j]
            residuals[i, j] = residuals[i, j] * columns[UNIT, j] + excess


@kernel
def parts_across(
    Z: np.ndarray,
    origin: np.ndarray,
    axis: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    lengths: np.ndarray,
) -> None:
    """Fill in the `lengths` of the rays to `Z`, and their parts `across` the `axis` over those."""
    for i in range(len(Z)):
        total = 0.0
        for j in range(len(origin)):
            ray = Z[i, j] - origin[j]
            total += ray * ray
        length = math.sqrt(total)
        lengths[i] = length if length > LEAST_LENGTH else LEAST_LENGTH
        inverse = 1 / lengths[i]
        shift = along[i]
        for j in range(len(origin)):
            across[i, j] = (Z[i, j] - shift * axis[j]) * inverse


@kernel
def sort_keys(
    products: np.ndarray,
    terms: np.ndarray,
    stored: np.ndarray,
    half_norms: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Half the squared distances in `keys[0]` and chords in `keys[1]`, less a constant a row.

    `terms` belong to the rows of `products`, and `stored` to its columns.
    """
    for i in range(len(products)):
        length = terms[i, _LENGTH]
        along = terms[i, _ALONG]
        cosine = terms[i, _COSINE]
        for j in range(products.shape[1]):
            across = products[i, j] * length * stored[_LENGTH, j]
            keys[0, i, j] = half_norms[0, j] - across - along * stored[_ALONG, j]
        for j in range(products.shape[1]):
            keys[1, i, j] = half_norms[1, j] - products[i, j] - cosine * stored[_COSINE, j]


@kernel
def measure(
    Z: np.ndarray,
    rows: np.ndarray,
    view: tuple[np.ndarray, np.ndarray, np.ndarray],
    nearest: np.ndarray,
    distances: np.ndarray,
) -> None:
    """From `Z[i]` to each of `rows[nearest[i]]`, both less an origin and times their own factor."""
    origin, factors, row_factors = view
    for i in range(len(Z)):
        for place in range(nearest.shape[1]):
            k = nearest[i, place]
            total = 0.0
            for j in range(len(origin)):
                step = (Z[i, j] - origin[j]) * factors[i]
                step -= (rows[k, j] - origin[j]) * row_factors[k]
                total += step * step
            distances[i, place] = math.sqrt(total)


@subkernel
def _clipped(cell: float, lower: float, upper: float) -> float:
    # Unlike min and max, these comparisons are sure to keep a NaN.
    cell = lower if cell < lower else cell
    return upper if cell > upper else cell
