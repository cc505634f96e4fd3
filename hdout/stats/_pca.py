"""Principal axes from the covariance or the Gram matrix, whichever is smaller."""

import numpy as np


def principal_axes(X: np.ndarray, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal axes (one a row) and variances of the centred matrix `X`, largest first.

    Gives at most `most` axes, and none whose variance is lost in rounding.
    """
    n, p = X.shape
    values, vectors = np.linalg.eigh(X.T @ X if p <= n else X @ X.T)
    values, vectors = values[::-1], vectors[:, ::-1].T
    rank = np.count_nonzero(values > values[:1] * np.finfo(float).eps * max(n, p, 100))
    values, vectors = values[:rank][:most], vectors[:rank][:most]
    axes = np.ascontiguousarray(vectors) if p <= n else (vectors / np.sqrt(values)[:, None]) @ X
    return axes, values / max(n - 1, 1)
