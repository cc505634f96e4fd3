"""Finds each row's nearest landmarks, and its distance from them."""

import numpy as np

from hdout.compute import kernel, subkernel
from hdout_methods._shared.lanes import LANES, load, splat, splat_cell, store

# Rows that share each load of the landmarks; their sums stay in registers.
_GROUP = 4
_KEYS_PER_BLOCK = 64
# The last bits of a key hold the landmark's number, and the others its squared distance.
_NUMBER = 2**16 - 1
_NEVER = 2**63 - 1


def packed_heads(landmarks: np.ndarray, axes: int) -> np.ndarray:
    """The leading `axes` columns in single precision, as blocks by axes by lanes."""
    heads = np.zeros((-(-len(landmarks) // LANES) * LANES, axes), np.float32)
    np.clip(landmarks[:, :axes], -1e30, 1e30, out=heads[: len(landmarks)])
    return np.ascontiguousarray(heads.reshape(len(heads) // LANES, LANES, axes).swapaxes(1, 2))


def workspace(heads: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """One thread's scratch arrays, so that the kernel allocates nothing."""
    blocks, axes, _ = heads.shape
    keys = np.full((-(-blocks * LANES // _KEYS_PER_BLOCK), _KEYS_PER_BLOCK), _NEVER)
    directions, products = (np.zeros((_GROUP, n), np.float32) for n in (axes, blocks * LANES))
    return directions, products, keys, keys.ravel(), np.empty(len(keys), np.int64), np.empty(width)


@kernel
def measure_neighbors(
    points: np.ndarray,
    are_landmarks: bool,
    landmarks: np.ndarray,
    heads: np.ndarray,
    norms: np.ndarray,
    scatter_share: float,
    work: tuple[np.ndarray, ...],
    nearest: np.ndarray,
    squared: np.ndarray,
) -> None:
    """Fill in each point's `nearest` landmarks, and its `squared` local distance from them.

    They are picked in single precision, by the leading axes, and then measured in full. Unlike in
    BLAS, every row takes the same steps, so its batch cannot decide between two tied landmarks.
    """
    directions, products, key_blocks, keys, least, summed = work
    for first in range(0, len(points), _GROUP):
        last = min(first + _GROUP, len(points))
        for i in range(first, last):
            length = 0.0
            for k in range(points.shape[1]):
                length += points[i, k] * points[i, k]
            squared[i], length = length, np.sqrt(length) + 1e-300
            for k in range(directions.shape[1]):
                directions[i - first, k] = points[i, k] / length
        for block in range(len(heads)):
            _multiply(directions, heads[block], products, block * LANES)
        for i in range(first, last):
            factor = 2 * np.sqrt(squared[i])
            _fill_keys(squared[i], factor, products[i - first], norms, keys)
            if are_landmarks:
                keys[i] = _NEVER
            _pick_least(key_blocks, keys, least, nearest[i])
            squared[i] = _local_distance(points[i], landmarks, nearest[i], scatter_share, summed)


@subkernel
def _multiply(directions: np.ndarray, head: np.ndarray, products: np.ndarray, column: int) -> None:
    a = b = c = d = splat(0)
    for k in range(len(head)):
        along = load(head, k, 0)
        a = a + along * splat_cell(directions, 0, k)
        b = b + along * splat_cell(directions, 1, k)
        c = c + along * splat_cell(directions, 2, k)
        d = d + along * splat_cell(directions, 3, k)
    store(products, 0, column, a)
    store(products, 1, column, b)
    store(products, 2, column, c)
    store(products, 3, column, d)


@subkernel
def _fill_keys(
    own_norm: float, factor: float, products: np.ndarray, norms: np.ndarray, keys: np.ndarray
) -> None:
    """The bits of a float that is not negative order as the float does."""
    for j in range(len(norms)):
        squared = np.float64(own_norm + norms[j] - factor * products[j])
        keys[j] = squared.view(np.int64) & ~_NUMBER | j & _NUMBER


@subkernel
def _pick_least(
    key_blocks: np.ndarray, keys: np.ndarray, least: np.ndarray, nearest: np.ndarray
) -> None:
    """A tournament: only the winner's block is searched again."""
    for block in range(len(least)):
        least[block] = _least(key_blocks[block])
    for slot in range(len(nearest)):
        nearest[slot] = j = _least(least) & _NUMBER
        keys[j] = _NEVER
        least[j // _KEYS_PER_BLOCK] = _least(key_blocks[j // _KEYS_PER_BLOCK])


@subkernel
def _least(keys: np.ndarray) -> int:
    least = _NEVER
    for j in range(len(keys)):
        least = keys[j] if keys[j] < least else least
    return least


@subkernel
def _local_distance(
    point: np.ndarray,
    landmarks: np.ndarray,
    nearest: np.ndarray,
    scatter_share: float,
    summed: np.ndarray,
) -> float:
    to_each = to_mean = 0.0
    for k in range(len(point)):
        summed[k] = 0
    for slot in range(len(nearest)):
        landmark = landmarks[nearest[slot]]
        for k in range(len(point)):
            difference = point[k] - landmark[k]
            to_each += difference * difference
            summed[k] += difference
    for k in range(len(point)):
        to_mean += summed[k] * summed[k]
    return (scatter_share * to_each + (1 - scatter_share) * to_mean / len(nearest)) / len(nearest)
