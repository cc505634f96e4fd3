"""The default method's inner loop. One call a batch keeps a single row's latency low."""

import numpy as np

from hdout.compute import kernel


@kernel
def measure(
    centered: np.ndarray,
    scores: np.ndarray,
    variances: np.ndarray,
    to_local: np.ndarray,
    landmarks: np.ndarray,
    constants: np.ndarray,
    found: np.ndarray,
    nearest: np.ndarray,
) -> None:
    """Fill `found` with each row's squared global and mapped local distance, and its score."""
    global_floor, local_floor, global_median, local_median, local_power = constants
    (k, m), neighbors = landmarks.shape, nearest.shape[1]
    squared, best = np.empty(m), np.empty(neighbors)
    for i in range(len(centered)):
        across = inside = 0.0
        for j in range(centered.shape[1]):
            across += centered[i, j] * centered[i, j]
        for j in range(m):
            squared[j] = 0.0
        for axis in range(k):
            across -= scores[i, axis] * scores[i, axis]
            inside += scores[i, axis] * scores[i, axis] / variances[axis]
            place = scores[i, axis] * to_local[axis]
            for j in range(m):
                squared[j] += (place - landmarks[axis, j]) * (place - landmarks[axis, j])
        across = max(across, 0.0) if k < centered.shape[1] else 0.0

        for slot in range(neighbors):
            best[slot] = np.inf
        for j in range(m):
            slot = neighbors - 1
            if squared[j] < best[slot]:
                while slot and squared[j] < best[slot - 1]:
                    best[slot], nearest[i, slot] = best[slot - 1], nearest[i, slot - 1]
                    slot -= 1
                best[slot], nearest[i, slot] = squared[j], j
        local = across / local_floor
        for slot in range(neighbors):
            local += best[slot] / neighbors

        # A power above 1 is only matched near the median; far out the map turns linear.
        ratio = local / local_median
        mapped = (
            ratio**local_power if local_power < 1 or ratio < 1 else 1 + local_power * (ratio - 1)
        )
        found[0, i] = inside + across / global_floor
        found[1, i] = global_median * mapped
        found[2, i] = np.sqrt(max(found[0, i], found[1, i]))
