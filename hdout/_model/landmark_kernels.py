"""The loop that turns a row's nearest landmarks into its anchor."""

import numpy as np

from hdout.compute import _bare_kernel

# A neighbour counts for nothing at this many times the squared distance of the nearest.
_REACH = 4.0


@_bare_kernel
def weighted_means(
    landmarks: np.ndarray, nearest: np.ndarray, distances: np.ndarray, means: np.ndarray
) -> None:
    """Fill `means`, which comes as zeros. The nearest landmark comes first."""
    width = landmarks.shape[1]
    for i in range(len(nearest)):
        reach = _REACH * (distances[i, 0] ** 2 + 0.01 * width)
        total = 0.0
        for place in range(nearest.shape[1]):
            weight = max(1 - distances[i, place] ** 2 / reach, 0)
            total += weight
            landmark = landmarks[nearest[i, place]]
            for j in range(width):
                means[i, j] += weight * landmark[j]
        for j in range(width):
            means[i, j] /= total
