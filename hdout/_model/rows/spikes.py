"""Cells that lie far beyond everything else in their column."""

import numpy as np

from hdout._model.columns.scaling import Scaler

# In robust spreads. The values before the first break in a column's tail lie within 3.5.
SPIKE = 10.0
# A row with a larger share of such cells is foreign as a whole.
_MOST_IN_A_ROW = 0.25


def find_spikes(X: np.ndarray, robust: Scaler) -> np.ndarray:
    """The row and column of each. `robust` gives each column its own spread."""
    rows, columns = np.nonzero(np.abs(robust.transform(X)[0]) > SPIKE)
    is_spike = np.bincount(rows)[rows] <= max(_MOST_IN_A_ROW * X.shape[1], 1)
    return np.column_stack([rows, robust.varying[columns]])[is_spike].astype(np.int64)
