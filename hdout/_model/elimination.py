"""Takes cells out of a normal model one by one, by steps of Cholesky's elimination.

With the precision matrix P, cell j's residual given the others is (P x)[j] / P[j, j]. The Schur
update that takes a cell out leaves P and P x of the cells that remain.
"""

import numpy as np

from hdout.compute import kernel, subkernel

# Further gaps keep their expected values, which makes the other cells seem better predicted.
_MOST_GAPS = 16
# Of a diagonal entry. What is left under this is rounding.
_LEAST_PIVOT = 1e-5
# The rows of `columns`.
DIAGONAL, LIMIT = range(2)


@kernel
def eliminate(
    weighted: np.ndarray,
    is_gap: np.ndarray,
    relations: tuple[np.ndarray, bool],
    columns: np.ndarray,
    most: int,
    precisions: np.ndarray,
) -> None:
    """In each row take out the gaps, and then up to `most` cells past their limits, worst first.

    `relations` is P and True; or L and False, where P is minus L'L off its diagonal. `weighted`
    comes as P x, with the gaps at their expected values, and leaves as each cell's error.
    `precisions` gets those of the errors.
    """
    p = weighted.shape[1]
    factors = np.empty((_MOST_GAPS + most, p))
    shifts = np.empty(_MOST_GAPS + most)
    cells = np.empty(_MOST_GAPS + most, np.int64)
    is_in = np.empty(p, np.bool_)
    for i in range(len(weighted)):
        row = weighted[i]
        left = precisions[i]
        n_gaps = 0
        for j in range(p):
            left[j] = columns[DIAGONAL, j]
            is_in[j] = not is_gap[i, j]
            if is_gap[i, j] and n_gaps < _MOST_GAPS:
                cells[n_gaps] = j
                n_gaps += 1
        count = 0
        while count < n_gaps + most:
            cell = cells[count] if count < n_gaps else _worst(row, left, is_in, columns[LIMIT])
            if cell < 0:
                break
            cells[count] = cell
            is_in[cell] = False
            _factor(relations, columns[DIAGONAL, cell], cell, factors[: count + 1])
            shifts[count] = row[cell] / factors[count, cell]
            shift = shifts[count]
            for j in range(p):
                row[j] -= shift * factors[count, j]
            for j in range(p):
                remaining = left[j] - is_in[j] * factors[count, j] ** 2
                least = _LEAST_PIVOT * columns[DIAGONAL, j]
                left[j] = remaining if remaining > least else least
            count += 1
        for j in range(p):
            row[j] *= is_in[j] / left[j]
        # Back substitution gives the joint errors of the cells that were taken out.
        for step in range(count - 1, -1, -1):
            for later in range(step + 1, count):
                shifts[step] -= factors[step, cells[later]] * row[cells[later]]
            row[cells[step]] = shifts[step] / factors[step, cells[step]]


@subkernel
def _worst(row: np.ndarray, left: np.ndarray, is_in: np.ndarray, limits: np.ndarray) -> int:
    """Of the cells whose squared standardised residual is past its limit; or -1."""
    worst = -1
    largest = 0.0
    for j in range(len(row)):
        square = is_in[j] * row[j] * row[j]
        if square > max(limits[j], largest) * left[j]:
            worst = j
            largest = square / left[j]
    return worst


@subkernel
def _factor(
    relations: tuple[np.ndarray, bool], diagonal: float, cell: int, factors: np.ndarray
) -> None:
    """Fill the last of `factors` with the cell's row of Cholesky's factor."""
    factor = factors[-1]
    matrix, is_whole = relations
    for j in range(len(factor)):
        factor[j] = matrix[cell, j] if is_whole else 0.0
    for k in range(0 if is_whole else len(matrix)):
        weight = matrix[k, cell]
        for j in range(len(factor)):
            factor[j] -= weight * matrix[k, j]
    factor[cell] = diagonal
    for earlier in range(len(factors) - 1):
        weight = factors[earlier, cell]
        for j in range(len(factor)):
            factor[j] -= weight * factors[earlier, j]
    factor[cell] = max(factor[cell], _LEAST_PIVOT * diagonal)
    inverse = 1 / np.sqrt(factor[cell])
    for j in range(len(factor)):
        factor[j] *= inverse
