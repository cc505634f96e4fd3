"""Stored rows that stand for the normal states, and a row's anchor among them."""

import numpy as np

from hdout.compute import kernel

NEIGHBORS = 5
# A neighbour counts for nothing at this many times the squared distance of the nearest.
_REACH = 4.0


def choose_landmarks(Z: np.ndarray, count: int) -> np.ndarray:
    """Row numbers: half evenly spaced, and half farthest first, so that a rare state has some."""
    if len(Z) <= count:
        return np.arange(len(Z))
    chosen = np.empty(count, np.int64)
    chosen[: (count + 1) // 2] = evenly(len(Z), (count + 1) // 2)
    _add_farthest(as_columns(Z), chosen, (count + 1) // 2)
    return np.unique(chosen)


def evenly(n: int, count: int) -> np.ndarray:
    """Up to `count` of the numbers under `n`, in order.

    By the golden ratio, since a fixed stride could keep in step with a cycle.
    """
    if n <= count:
        return np.arange(n)
    edges, phases = np.arange(count + 1) * n // count, np.arange(count) * 0.6180339887498949 % 1
    return edges[:-1] + (phases * np.diff(edges)).astype(np.int64)


def as_columns(rows: np.ndarray) -> np.ndarray:
    """The layout in which the kernels measure distances."""
    return np.ascontiguousarray(rows.T, np.float32)


def residuals(Z: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Each row less its anchor."""
    found = np.empty(Z.shape, np.float32)
    _subtract_anchors(np.ascontiguousarray(Z, np.float32), as_columns(landmarks), found)
    return found


@kernel
def find_anchor(
    z: np.ndarray, columns: np.ndarray, anchor: np.ndarray, nearest: np.ndarray, weights: np.ndarray
) -> None:
    """The weighted mean of the landmarks that are nearest on the cells of `z` that are not NaN.

    The weights fall with the distance, so that a state with one landmark borrows none from afar.
    """
    distances = np.empty(columns.shape[1], np.float32)
    _measure(z, columns, distances)
    last, worst = NEIGHBORS - 1, np.inf
    for slot in range(NEIGHBORS):
        weights[slot], nearest[slot] = np.inf, 0
    for i in range(len(distances)):
        if distances[i] < worst:
            slot = last
            while slot and distances[i] < weights[slot - 1]:
                weights[slot], nearest[slot] = weights[slot - 1], nearest[slot - 1]
                slot -= 1
            weights[slot], nearest[slot] = distances[i], i
            worst = weights[last]
    reach, total = _REACH * (weights[0] + 0.01 * len(z)), 0.0
    for slot in range(NEIGHBORS):
        weights[slot] = max(1 - weights[slot] / reach, 0.0)
        total += weights[slot]
    for j in range(len(z)):
        anchor[j] = 0
    for slot in range(NEIGHBORS):
        weights[slot] /= total
        for j in range(len(z)):
            anchor[j] += weights[slot] * columns[j, nearest[slot]]


@kernel
def _measure(z: np.ndarray, columns: np.ndarray, distances: np.ndarray) -> None:
    for i in range(len(distances)):
        distances[i] = 0
    j = np.int64(0)
    while j < len(z):
        # Four columns a pass share each load and store of the sum.
        if j + 3 < len(z) and not np.isnan(z[j] + z[j + 1] + z[j + 2] + z[j + 3]):
            a, b, c, d = z[j], z[j + 1], z[j + 2], z[j + 3]
            for i in range(len(distances)):
                e, f = columns[j, i] - a, columns[j + 1, i] - b
                g, h = columns[j + 2, i] - c, columns[j + 3, i] - d
                distances[i] += e * e + f * f + g * g + h * h
            j += 4
            continue
        a = z[j]
        for i in range(0 if np.isnan(a) else len(distances)):
            distances[i] += (columns[j, i] - a) * (columns[j, i] - a)
        j += 1


@kernel
def _subtract_anchors(Z: np.ndarray, columns: np.ndarray, found: np.ndarray) -> None:
    nearest, weights = np.empty(NEIGHBORS, np.int64), np.empty(NEIGHBORS, np.float32)
    for i in range(len(Z)):
        find_anchor(Z[i], columns, found[i], nearest, weights)
        for j in range(Z.shape[1]):
            found[i, j] = Z[i, j] - found[i, j]


@kernel
def _add_farthest(columns: np.ndarray, chosen: np.ndarray, count: int) -> None:
    """Gonzalez's traversal, from the first `count` of `chosen`."""
    p, n = columns.shape
    z, distances, least = np.empty(p, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    for slot in range(len(chosen)):
        if slot >= count:
            chosen[slot] = 0
            for i in range(n):
                chosen[slot] = i if least[i] > least[chosen[slot]] else chosen[slot]
        for j in range(p):
            z[j] = columns[j, chosen[slot]]
        _measure(z, columns, distances)
        for i in range(n):
            least[i] = least[i] if slot and least[i] < distances[i] else distances[i]
