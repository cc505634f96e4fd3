"""The default method's inner loops.

The metric is five arrays: `weights` (inverse variances, and the factors into the local metric),
the `landmarks` by row with their squared `norms`, `heads` (their leading columns as float32 rows,
padded to a multiple of four), and `constants` as unpacked in `_measure`.
"""

import numpy as np

from hdout.compute import kernel


@kernel
def measure_rows(
    centered: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    constants: np.ndarray,
    found: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Fill `found` with each row's two squared distances, and `nearest` with its landmarks."""
    for i in range(len(centered)):
        found[0, i], found[1, i] = _measure(
            centered[i], scores[i], weights, heads, landmarks, norms, constants, nearest[i]
        )


@kernel
def score_row(
    center: np.ndarray,
    axes: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    constants: np.ndarray,
    neighbors: int,
    row: np.ndarray,
) -> float:
    centered, nearest = np.empty(len(row)), np.empty(neighbors, np.int64)
    for j in range(len(row)):
        centered[j] = row[j] - center[j]
    scores = _times(axes, centered)
    return np.sqrt(
        max(_measure(centered, scores, weights, heads, landmarks, norms, constants, nearest))
    )


@kernel
def _measure(
    centered: np.ndarray,
    scores: np.ndarray,
    weights: np.ndarray,
    heads: np.ndarray,
    landmarks: np.ndarray,
    norms: np.ndarray,
    constants: np.ndarray,
    nearest: np.ndarray,
) -> tuple[float, float]:
    global_floor, local_floor, global_median, local_median, power = constants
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
    local = 0.0
    for j in nearest:
        for k in range(len(scores)):
            local += (scores[k] * weights[1, k] - landmarks[j, k]) ** 2

    # A power above 1 is only matched near the median; far out the map turns linear.
    ratio = (local / len(nearest) + across / local_floor) / local_median
    mapped = ratio**power if power < 1 or ratio < 1 else 1 + power * (ratio - 1)
    return inside + across / global_floor, global_median * mapped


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
