"""Landmarks are stored rows that cover the normal states. An anchor is a local mean of them."""

import numpy as np

from hdout.stats import NeighborIndex

NEIGHBORS = 5


def anchors(landmarks: NeighborIndex, Z: np.ndarray) -> np.ndarray:
    """For each row, a weighted mean of its nearest landmarks, by its cells that are not NaN.

    The weights fall with the distance, so that a state with one landmark borrows none from afar.
    """
    from hdout._model.landmark_kernels import weighted_means

    distances, nearest = landmarks.query(Z, min(NEIGHBORS, len(landmarks.rows)))
    means = np.zeros(Z.shape)
    weighted_means(landmarks.rows, nearest, distances, means)
    return means


def choose_landmarks(Z: np.ndarray, count: int) -> np.ndarray:
    """Row numbers: half evenly spaced, and half farthest first, so that a rare state has some."""
    if len(Z) <= count or not Z.shape[1]:
        return evenly(len(Z), count)
    chosen = evenly(len(Z), (count + 1) // 2).tolist()
    least = np.square(NeighborIndex(Z[chosen]).query(Z)[0][:, 0])
    norms = np.vecdot(Z, Z)
    # Gonzalez's traversal.
    while len(chosen) < count:
        farthest = int(least.argmax())
        chosen.append(farthest)
        np.minimum(least, norms + norms[farthest] - 2 * (Z @ Z[farthest]), out=least)
    return np.unique(chosen)


def evenly(n: int, count: int) -> np.ndarray:
    """Up to `count` of the numbers under `n`, in order.

    By the golden ratio, since a fixed stride could keep in step with a cycle.
    """
    if n <= count:
        return np.arange(n)
    edges = np.arange(count + 1) * n // count
    phases = np.arange(count) * 0.6180339887498949 % 1
    return edges[:-1] + (phases * np.diff(edges)).astype(np.int64)
