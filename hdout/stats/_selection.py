"""The loops of a search for nearest rows."""

import numpy as np

from hdout.compute import kernel


@kernel
def select_nearest(products: np.ndarray, half_norms: np.ndarray, nearest: np.ndarray) -> None:
    """Fill each row of `nearest` with the columns where `half_norms - products` is least.

    An insertion sort, so the least comes first, and ties are in the columns' order.
    """
    last = nearest.shape[1] - 1
    keys = np.empty(last + 1, np.float32)
    for i in range(len(products)):
        for place in range(last + 1):
            keys[place] = np.inf
            nearest[i, place] = place
        worst = keys[last]
        for j in range(len(half_norms)):
            key = half_norms[j] - products[i, j]
            if key < worst:
                place = last
                while place > 0 and keys[place - 1] > key:
                    keys[place] = keys[place - 1]
                    nearest[i, place] = nearest[i, place - 1]
                    place -= 1
                keys[place] = key
                nearest[i, place] = j
                worst = keys[last]


@kernel
def measure_pairs(
    X: np.ndarray, rows: np.ndarray, nearest: np.ndarray, squared: np.ndarray
) -> None:
    """The squared distance from `X[i]` to each of `rows[nearest[i]]`, over its observed cells."""
    for i in range(len(X)):
        point = X[i]
        for place in range(nearest.shape[1]):
            row = rows[nearest[i, place]]
            total = 0.0
            for j in range(len(point)):
                difference = point[j] - row[j]
                total += difference * difference if difference == difference else 0.0
            squared[i, place] = total
