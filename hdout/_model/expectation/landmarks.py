"""Stored rows that stand for the normal states, and a row's anchor among them."""

import numpy as np

from hdout.compute import kernel, subkernel

NEIGHBORS = 5
# A neighbour counts for nothing at this many times the squared distance of the nearest.
_REACH = 4.0
_BITS_OF_INFINITY, _PLACE = 0x7F800000, 2**32 - 1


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


@subkernel
def find_anchor(
    distances: np.ndarray,
    columns: np.ndarray,
    anchor: np.ndarray,
    nearest: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The weighted mean of the landmarks at the least of these squared `distances`.

    The weights fall with the distance, so that a state with one landmark borrows none from afar.
    """
    # A distance's bits sort as it does. With its place below them, an insertion needs no branch.
    bits = distances.view(np.int32)
    a = b = c = d = e = np.int64(_BITS_OF_INFINITY) << 32
    for i in range(len(bits)):
        key = np.int64(bits[i]) << 32 | i
        if key < e:
            e, d, c = max(d, key), max(c, min(d, key)), max(b, min(c, key))
            b, a = max(a, min(b, key)), min(a, key)
    nearest[0], nearest[1], nearest[2], nearest[3], nearest[4] = a, b, c, d, e
    reach, total = _REACH * (distances[a & _PLACE] + 0.01 * len(anchor)), 0.0
    for slot in range(NEIGHBORS):
        nearest[slot] &= _PLACE
        weights[slot] = max(1 - distances[nearest[slot]] / reach, 0.0) * (slot < len(bits))
        total += weights[slot]
    for j in range(len(anchor)):
        anchor[j] = 0
    for slot in range(NEIGHBORS):
        weights[slot] /= total
        weight, mark = weights[slot], np.uint64(nearest[slot])
        for j in range(len(anchor)):
            anchor[j] += weight * columns[j, mark]


@subkernel
def measure(z: np.ndarray, columns: np.ndarray, distances: np.ndarray) -> None:
    """The squared distance to each landmark, on the cells of `z` that are not NaN."""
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
    distances = np.empty(columns.shape[1], np.float32)
    for i in range(len(Z)):
        measure(Z[i], columns, distances)
        find_anchor(distances, columns, found[i], nearest, weights)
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
        measure(z, columns, distances)
        for i in range(n):
            least[i] = least[i] if slot and least[i] < distances[i] else distances[i]
