"""How many principal axes of a very wide table hold more than each column's own noise."""

import numpy as np

from hdout.stats._pca import Spectrum

# With more rows a column, even the axes of noise help to predict a column from its copy.
_MOST_ROWS_A_COLUMN = 1 / 4
_MOST_FACTORS = 16
_LEAST_AXES_A_FACTOR = 8
# In standard errors.
_SIGNIFICANT = 3.0
# With one more for each factor, for those that are too weak for the test.
_SPARE_AXES = 8


def needed_axes(X: np.ndarray, spectrum: Spectrum) -> int | None:
    """More than the factors that leave the centred `X` uncorrelated; or None for all.

    Leading axes alone would always be quicker, but blind to a fault in one of many redundant
    columns. The test is on the sum of the squared covariances that are left between columns.
    """
    n, p = X.shape
    variances = spectrum.variances
    # Below full rank there is no noise: every axis is a factor.
    if n > _MOST_ROWS_A_COLUMN * p or len(variances) < n - 1:
        return None
    most = min(len(variances) // _LEAST_AXES_A_FACTOR, _MOST_FACTORS)
    left = np.einsum("ij,ij->j", X, X) / max(n - 1, 1)
    for count, axis in enumerate(spectrum.axes(most)):
        if _is_uncorrelated(variances[count:], left):
            return 2 * count + _SPARE_AXES
        left -= variances[count] * np.square(axis)
    return None


def _is_uncorrelated(eigenvalues: np.ndarray, diagonal: np.ndarray) -> bool:
    """Of a sample covariance matrix that has one eigenvalue for each degree of freedom."""
    total = eigenvalues.sum()
    on_diagonal = np.square(diagonal / total).sum()
    off_diagonal = np.square(eigenvalues / total).sum() - on_diagonal
    # For independent normal columns, the mean is the first term, and the standard error the second.
    limit = (1 - on_diagonal) + _SIGNIFICANT * 2 * on_diagonal
    return bool(len(eigenvalues) * off_diagonal <= limit)
