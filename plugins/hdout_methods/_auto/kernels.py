"""The default method's inner loops.

The metric is seven arrays: `weights` (inverse variances, and the factors into the local metric),
the `landmarks` by row with their squared `norms`, `heads` (their leading columns as float32 rows,
padded to a multiple of four), `cell_weights`, and the `constants` and two `maps` that `_measure`
and `_matched` unpack.
"""

import numpy as np

from hdout.compute import kernel


@kernel
def measure_rows(
    centered: np.ndarray,
    scores: np.ndarray,
    explained: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    cell_weights: np.ndarray,
    constants: np.ndarray,
    maps: np.ndarray,
    found: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Fill `found` with each row's three squared distances, and `nearest` with its landmarks.

    `explained` is the part of `centered` that the axes account for.
    """
    for i in range(len(centered)):
        found[0, i], found[1, i] = _measure(
            centered[i], scores[i], weights, heads, landmarks, norms, constants, maps, nearest[i]
        )
        found[2, i] = _worst_cell(centered[i], explained[i], cell_weights, maps)


@kernel
def score_row(
    center: np.ndarray,
    axes: np.ndarray,
    loadings: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    cell_weights: np.ndarray,
    constants: np.ndarray,
    maps: np.ndarray,
    neighbors: int,
    unit: float,
    row: np.ndarray,
) -> float:
    centered, nearest = np.empty(len(row)), np.empty(neighbors, np.int64)
    for j in range(len(row)):
        centered[j] = row[j] - center[j]
    scores = _times(axes, centered)
    overall, local = _measure(
        centered, scores, weights, heads, landmarks, norms, constants, maps, nearest
    )
    cell = _worst_cell(centered, _times(loadings, scores), cell_weights, maps)
    return np.sqrt(max(overall, local, cell) / unit)


@kernel
def nearest_others(gram: np.ndarray, count: int) -> np.ndarray:
    """For each row of a Gram matrix, the `count` nearest other rows."""
    norms, nearest = np.diag(gram).copy(), np.empty((len(gram), count), np.int64)
    for i in range(len(gram)):
        norms[i] = np.inf
        _pick_nearest(gram[i], 2.0, norms, nearest[i])
        norms[i] = gram[i, i]
    return nearest


@kernel
def _measure(
    centered: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    constants: np.ndarray,
    maps: np.ndarray,
    nearest: np.ndarray,
) -> tuple[float, float]:
    global_floor, local_floor, scatter_share = constants
    across = inside = own_norm = 0.0
    for j in range(len(centered)):
        across += centered[j] * centered[j]
    for k in range(len(scores)):
        across -= scores[k] * scores[k]
        inside += scores[k] * scores[k] * weights[0, k]
        own_norm += (scores[k] * weights[1, k]) ** 2
    across = max(across, 0.0) if len(scores) < len(centered) else 0.0

    # The landmarks are picked in single precision, by the leading axes, and then measured in full.
    length = np.sqrt(own_norm) + 1e-300
    direction, products = np.zeros(len(heads), np.float32), np.zeros(len(norms), np.float32)
    for k in range(min(len(heads), len(scores))):
        direction[k] = scores[k] * weights[1, k] / length
    for k in range(0, len(heads), 4):
        a, b, c, d = direction[k], direction[k + 1], direction[k + 2], direction[k + 3]
        for j in range(len(norms)):
            products[j] += (
                a * heads[k, j] + b * heads[k + 1, j] + c * heads[k + 2, j] + d * heads[k + 3, j]
            )
    _pick_nearest(products, 2 * length, norms, nearest)
    to_each, to_mean, summed = 0.0, 0.0, np.zeros(len(scores))
    for j in nearest:
        for k in range(len(scores)):
            difference = scores[k] * weights[1, k] - landmarks[j, k]
            to_each += difference * difference
            summed[k] += difference
    for k in range(len(scores)):
        to_mean += summed[k] * summed[k] / len(nearest)
    local = (scatter_share * to_each + (1 - scatter_share) * to_mean) / len(nearest)
    return inside + across / global_floor, _matched(local + across / local_floor, maps[0])


@kernel
def _worst_cell(
    centered: np.ndarray, explained: np.ndarray, cell_weights: np.ndarray, maps: np.ndarray
) -> float:
    worst = 0.0
    for j in range(len(centered)):
        worst = max(worst, (centered[j] - explained[j]) ** 2 * cell_weights[j])
    return _matched(worst, maps[1])


@kernel
def _matched(squared: float, mapping: np.ndarray) -> float:
    """A power law onto the global distance's scale. One above 1 turns linear at the knee."""
    median, global_median, power, knee = mapping
    ratio = squared / median
    if power < 1 or ratio < knee:
        return global_median * ratio**power
    return global_median * knee**power * (1 + power * (ratio / knee - 1))


@kernel
def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Four rows a pass share each load of the vector. BLAS costs more to call than this takes."""
    n = len(matrix)
    product = np.zeros(n + 3, vector.dtype)
    for i in range(0, n, 4):
        a, b, c, d = i, min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        sum_a = sum_b = sum_c = sum_d = product[i]
        for j in range(len(vector)):
            sum_a += matrix[a, j] * vector[j]
            sum_b += matrix[b, j] * vector[j]
            sum_c += matrix[c, j] * vector[j]
            sum_d += matrix[d, j] * vector[j]
        product[i], product[i + 1], product[i + 2], product[i + 3] = sum_a, sum_b, sum_c, sum_d
    return product[:n]


@kernel
def _pick_nearest(
    products: np.ndarray, factor: float, norms: np.ndarray, nearest: np.ndarray
) -> None:
    best, last = np.empty(len(nearest)), len(nearest) - 1
    for slot in range(len(nearest)):
        best[slot], nearest[slot] = np.inf, 0
    worst = np.inf
    for j in range(len(norms)):
        distance = norms[j] - factor * products[j]
        if distance < worst:
            slot = last
            while slot and distance < best[slot - 1]:
                best[slot], nearest[slot] = best[slot - 1], nearest[slot - 1]
                slot -= 1
            best[slot], nearest[slot] = distance, j
            worst = best[last]
