"""Principal axes from the covariance or the Gram matrix, whichever is smaller."""

import numpy as np


def principal_axes(X: np.ndarray, most: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal axes (one a row) and variances of the centred matrix `X`, largest first.

    Gives at most `most` axes, and none whose variance is lost in rounding.
    """
    spectrum = Spectrum(X)
    return spectrum.axes(most), spectrum.variances[:most]


class Spectrum:
    """One decomposition, from which axes and scores are taken only as far as they are needed."""

    def __init__(self, X: np.ndarray) -> None:
        n, p = X.shape
        self._X = X
        self._is_wide = p > n
        values, vectors = np.linalg.eigh(X @ X.T if self._is_wide else X.T @ X)
        values = values[::-1]
        vectors = vectors[:, ::-1].T
        rank = np.count_nonzero(values > values[:1] * np.finfo(float).eps * max(n, p, 100))
        self._lengths = np.sqrt(values[:rank, None])
        self._vectors = vectors[:rank].copy()
        self.variances = values[:rank] / max(n - 1, 1)

    def axes(self, most: int | None) -> np.ndarray:
        vectors = self._vectors[:most]
        return (vectors / self._lengths[:most]) @ self._X if self._is_wide else vectors.copy()

    def scores(self, rows: np.ndarray | slice) -> np.ndarray:
        if self._is_wide:
            return (self._vectors[:, rows] * self._lengths).T.copy()
        return self._X[rows] @ self._vectors.T
