"""The trusted rows that the local distance is measured to."""

from collections.abc import Callable

import numpy as np

# Stored models rest on these two.
_NEIGHBORS = 5
PICKING_AXES = 128


class Landmarks:
    """`rows` are in the local metric, along the principal axes.

    A point's squared distance is that to the mean of its nearest, plus `scatter_share` of their own
    scatter.
    """

    def __init__(
        self, rows: np.ndarray, scatter_share: float, picking_axes: int = PICKING_AXES
    ) -> None:
        from hdout_methods._auto import landmark_kernels

        self._kernels, self._rows = landmark_kernels, rows
        self._heads = landmark_kernels.packed_heads(rows, min(picking_axes, rows.shape[1]))
        self._arrays = rows, self._heads, np.vecdot(rows, rows), float(scatter_share)

    def measure(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point's squared distance, and its nearest landmarks."""
        return self.measurer(len(points))(points)

    def left_out(self) -> np.ndarray:
        """Each landmark's squared distance from the others."""
        return self.measurer(len(self._rows), are_landmarks=True)(self._rows)[0]

    def measurer(
        self, n: int, are_landmarks: bool = False
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """`measure` for `n` points at a time, in arrays that each call overwrites."""
        nearest = np.empty((n, min(_NEIGHBORS, len(self._rows) - are_landmarks)), np.int64)
        work, squared = self._kernels.workspace(self._heads, self._rows.shape[1]), np.empty(n)

        def measure(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            self._kernels.measure_neighbors(
                points, are_landmarks, *self._arrays, work, nearest, squared
            )
            return squared, nearest

        return measure
