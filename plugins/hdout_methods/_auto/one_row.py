"""The statistics of a single row, as a monitor needs them: the batch's steps in one kernel."""

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._auto.kernels import NOISE, add_excess, measure_nearest, split_rays, winsorize
from hdout_methods._auto.model import ANGLE_NEIGHBORS, NEIGHBORS
from hdout_methods._auto.nearest import Stored
from hdout_methods._auto.replacement import ROUNDS, take_changes, worst_cells


@kernel
def score_row(
    row: np.ndarray,
    columns: np.ndarray,
    maker: np.ndarray,
    axis: np.ndarray,
    scales: tuple[float, float],
    stored_across: np.ndarray,
    stored: tuple[np.ndarray, ...],
    residuals: np.ndarray,
) -> tuple[float, float]:
    """The mean distance and chord to the nearest stored rows. It also fills the `residuals`.

    A row times `maker` is its residuals. A named tuple would be slow to pass as `stored`.
    """
    X = row.reshape(1, -1)
    Z = np.empty(X.shape)
    winsorize(X, columns, Z)
    _multiply(Z[0], maker, residuals[0])
    _replace_outlying(residuals, maker, columns[NOISE])
    add_excess(X, columns, residuals)
    across = np.empty(X.shape, np.float32)
    lengths = np.empty(1)
    terms = np.empty((1, 3), np.float32)
    split_rays(Z, stored[1], axis, scales, Z, axis, across, lengths, terms)
    products = np.empty((1, stored_across.shape[1]), np.float32)
    _multiply(across[0], stored_across, products[0])
    distances = np.empty((1, NEIGHBORS))
    chords = np.empty((1, ANGLE_NEIGHBORS))
    measure_nearest(Z, lengths, terms, products, Stored(*stored), distances, chords)
    return _mean(distances[0]), _mean(chords[0])


@kernel
def _replace_outlying(residuals: np.ndarray, maker: np.ndarray, noise: np.ndarray) -> None:
    """As `replace_outlying`, with a plain loop for the product."""
    weights = np.empty(len(noise))
    left = np.empty(residuals.shape)
    for j in range(len(noise)):
        weights[j] = 1 / noise[j]
        left[0, j] = residuals[0, j]
    errors = np.empty(residuals.shape)
    change = np.empty(residuals.shape)
    rows = np.empty(1, np.int64)
    for _ in range(ROUNDS):
        if not worst_cells(left, weights, errors, rows):
            return
        _multiply(errors[0], maker, change[0])
        take_changes(errors, change, weights, rows, left, residuals)


@subkernel
def _multiply(vector: np.ndarray, matrix: np.ndarray, product: np.ndarray) -> None:
    """Four rows of `matrix` at a time, so that `product` is loaded and stored less often."""
    for j in range(len(product)):
        product[j] = 0
    for k in range(0, len(vector) - 3, 4):
        a = vector[k]
        b = vector[k + 1]
        c = vector[k + 2]
        d = vector[k + 3]
        first = matrix[k]
        second = matrix[k + 1]
        third = matrix[k + 2]
        fourth = matrix[k + 3]
        for j in range(len(product) if a or b or c or d else 0):
            product[j] += a * first[j] + b * second[j] + c * third[j] + d * fourth[j]
    for k in range(len(vector) - len(vector) % 4, len(vector)):
        for j in range(len(product)):
            product[j] += vector[k] * matrix[k, j]


@subkernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)
