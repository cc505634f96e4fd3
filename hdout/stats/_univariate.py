"""Location and scale of each column, by selection and not by sorting."""

from typing import Any

import numpy as np
import scipy

from hdout.compute import row_blocks

MAD_TO_SIGMA = 1.4826


def median(X: np.ndarray) -> Any:
    """The median of each column of a finite matrix, or of a vector."""
    if X.ndim == 1:
        return median(X[:, None])[0]
    return np.concatenate([_select_middle(_as_rows(X, part)) for part in _column_blocks(X)])


def median_and_mad(X: np.ndarray) -> tuple[Any, Any]:
    """The median and the MAD (times 1.4826) of each column of a finite matrix, or of a vector."""
    if X.ndim == 1:
        center, spread = median_and_mad(X[:, None])
        return center[0], spread[0]
    center, spread = np.empty((2, X.shape[1]))
    for part in _column_blocks(X):
        rows = _as_rows(X, part)
        center[part] = _select_middle(rows)
        rows -= center[part, None]
        spread[part] = _select_middle(np.abs(rows, out=rows))
    return center, MAD_TO_SIGMA * spread


def chi2_quantile(level: Any, degrees: Any) -> Any:
    """The `level` quantile of the chi-squared distribution, without importing scipy.stats."""
    return 2 * scipy.special.gammaincinv(degrees / 2, level)


def _column_blocks(X: np.ndarray) -> list[slice]:
    # At least a cache line of columns, or each line would be fetched several times.
    return row_blocks(X.shape[1], len(X), max(2**17, 8 * len(X))) or [slice(0, 0)]


def _as_rows(X: np.ndarray, columns: slice) -> np.ndarray:
    return np.array(X[:, columns].T, dtype=np.float64, order="C")


def _select_middle(rows: np.ndarray) -> np.ndarray:
    # NumPy vectorises the selection of one rank but not of two, as np.median asks for.
    half, odd = divmod(rows.shape[1], 2)
    rows.partition(half, axis=1)
    upper = rows[:, half].copy()
    return upper if odd else rows[:, :half].max(axis=1) / 2 + upper / 2
