"""The passes over a block of rows that NumPy would make in several steps."""

import math

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._auto.nearest import GROUPS, LEAST_LENGTH, Stored

# The rows of `columns`.
LOWER, UPPER, CENTER, UNIT, NOISE, UNEXPLAINED = range(6)
# The columns of a ray's `terms`, and the rows of the stored ones.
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
def split_rays(
    Z: np.ndarray,
    origin: np.ndarray,
    axis: np.ndarray,
    scales: tuple[float, float],
    projected: np.ndarray,
    projected_axis: np.ndarray,
    across: np.ndarray,
    lengths: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill in the `lengths` of the rays to `Z`, and their parts `across` the `axis` over those."""
    to_center, extent = scales
    for i in range(len(Z)):
        total = 0.0
        along = 0.0
        for j in range(len(origin)):
            ray = Z[i, j] - origin[j]
            total += ray * ray
            along += Z[i, j] * axis[j]
        length = math.sqrt(total)
        length = length if length > LEAST_LENGTH else LEAST_LENGTH
        inverse = 1 / length
        for j in range(len(projected_axis)):
            across[i, j] = (projected[i, j] - along * projected_axis[j]) * inverse
        lengths[i] = length
        terms[i, _LENGTH] = length / extent
        terms[i, _ALONG] = along / extent
        # Less 1, which changes no chord and keeps the digits of a small angle.
        terms[i, _COSINE] = (along + to_center) / length - 1


@kernel
def measure_nearest(
    Z: np.ndarray,
    lengths: np.ndarray,
    terms: np.ndarray,
    products: np.ndarray,
    stored: Stored,
    distances: np.ndarray,
    chords: np.ndarray,
) -> None:
    """Fill in each row's least `distances` and `chords`.

    The keys are half the squared distances or chords, less a constant for each row of `Z`.
    """
    rows, origin, row_lengths, row_terms, half_norms = stored
    keys = np.empty((2, products.shape[1]), products.dtype)
    grouped = keys.reshape(2, -1, GROUPS)
    least = np.empty((2, GROUPS), products.dtype)
    for i in range(len(Z)):
        length = terms[i, _LENGTH]
        along = terms[i, _ALONG]
        cosine = terms[i, _COSINE]
        for j in range(products.shape[1]):
            across = products[i, j] * length * row_terms[_LENGTH, j]
            keys[0, j] = half_norms[0, j] - across - along * row_terms[_ALONG, j]
        for j in range(products.shape[1]):
            keys[1, j] = half_norms[1, j] - products[i, j] - cosine * row_terms[_COSINE, j]
        _group_minima(grouped, least)
        for place in range(distances.shape[1]):
            k = min(_take_least(grouped, least, 0), len(rows) - 1)
            total = 0.0
            for j in range(len(origin)):
                total += (Z[i, j] - rows[k, j]) ** 2
            distances[i, place] = math.sqrt(total)
        inverse = 1 / lengths[i]
        for place in range(chords.shape[1]):
            k = min(_take_least(grouped, least, 1), len(rows) - 1)
            own = 1 / row_lengths[k]
            total = 0.0
            for j in range(len(origin)):
                total += ((Z[i, j] - origin[j]) * inverse - (rows[k, j] - origin[j]) * own) ** 2
            chords[i, place] = math.sqrt(total)


@subkernel
def _group_minima(grouped: np.ndarray, least: np.ndarray) -> None:
    """Unlike a search for the least of all keys, this is vectorised."""
    for kind in range(2):
        for group in range(least.shape[1]):
            least[kind, group] = np.inf
        for member in range(grouped.shape[1]):
            for group in range(least.shape[1]):
                key = grouped[kind, member, group]
                least[kind, group] = key if key < least[kind, group] else least[kind, group]


@subkernel
def _take_least(grouped: np.ndarray, least: np.ndarray, kind: int) -> int:
    """The place of the least key, which then leaves its group."""
    group = 0
    lowest = least[kind, 0]
    for other in range(least.shape[1]):
        group = other if least[kind, other] < lowest else group
        lowest = least[kind, other] if least[kind, other] < lowest else lowest
    member = 0
    for other in range(grouped.shape[1]):
        member = other if grouped[kind, other, group] == lowest else member
    grouped[kind, member, group] = np.inf
    lowest = grouped[kind, member, group]
    for other in range(grouped.shape[1]):
        key = grouped[kind, other, group]
        lowest = key if key < lowest else lowest
    least[kind, group] = lowest
    return member * GROUPS + group


@subkernel
def _clipped(cell: float, lower: float, upper: float) -> float:
    # Unlike min and max, these comparisons are sure to keep a NaN.
    cell = lower if cell < lower else cell
    return upper if cell > upper else cell
