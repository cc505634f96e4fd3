"""The loops of a search for nearest rows."""

import numpy as np

from hdout.compute import _bare_kernel, kernel

# In multiples of the stored rows' extent. Products of such cells still fit in single precision.
_FARTHEST = 1e15


@_bare_kernel
def to_single(
    X: np.ndarray, center: np.ndarray, extent: float, single: np.ndarray, n_gaps: np.ndarray
) -> None:
    """Fill `single` with the centred rows over `extent`, and 0 for a gap; and count the gaps."""
    for i in range(len(X)):
        count = 0
        for j in range(X.shape[1]):
            cell = (X[i, j] - center[j]) / extent
            cell = _FARTHEST if cell > _FARTHEST else cell
            cell = -_FARTHEST if cell < -_FARTHEST else cell
            count += cell != cell
            single[i, j] = cell if cell == cell else 0.0
        n_gaps[i] = count


@_bare_kernel
def add_for_gaps(X: np.ndarray, by_column: np.ndarray, products: np.ndarray) -> None:
    """To each row of `products`, add the rows of `by_column` at that row's gaps in `X`."""
    for i in range(len(X)):
        for j in range(X.shape[1]):
            if np.isnan(X[i, j]):
                for k in range(products.shape[1]):
                    products[i, k] += by_column[j, k]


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
