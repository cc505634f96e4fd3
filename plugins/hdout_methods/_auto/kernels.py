"""The default method's three distances, row by row.

The metric is four arrays: the `precisions` along the axes, `cell_weights`, the global and local
`floors`, and the `maps` of the local and the cell distance that `_matched` unpacks.
"""

import numpy as np

from hdout.compute import kernel, subkernel


@kernel
def measure_rows(
    centered: np.ndarray,
    scores: np.ndarray,
    explained: np.ndarray,
    to_neighbors: np.ndarray,
    precisions: np.ndarray,
    cell_weights: np.ndarray,
    floors: np.ndarray,
    maps: np.ndarray,
    found: np.ndarray,
) -> None:
    """Fill `found` with each row's three squared distances.

    `explained` is the part of `centered` that the axes account for, and `to_neighbors` is the
    local distance along the axes.
    """
    for i in range(len(centered)):
        across = inside = worst = 0.0
        for j in range(centered.shape[1]):
            across += centered[i, j] * centered[i, j]
        for j in range(centered.shape[1]):
            residual = centered[i, j] - explained[i, j]
            worst = max(worst, residual * residual * cell_weights[j])
        for k in range(scores.shape[1]):
            across -= scores[i, k] * scores[i, k]
            inside += scores[i, k] * scores[i, k] * precisions[k]
        across = max(across, 0.0) if scores.shape[1] < centered.shape[1] else 0.0
        found[0, i] = inside + across / floors[0]
        found[1, i] = _matched(to_neighbors[i] + across / floors[1], maps[0])
        found[2, i] = _matched(worst, maps[1])


@subkernel
def _matched(squared: float, mapping: np.ndarray) -> float:
    """A power law onto the global distance's scale. One above 1 turns linear at the knee."""
    global_median, power, knee, ratio = mapping[1], mapping[2], mapping[3], squared / mapping[0]
    if power < 1 or ratio < knee:
        return global_median * ratio**power
    return global_median * knee**power * (1 + power * (ratio / knee - 1))
