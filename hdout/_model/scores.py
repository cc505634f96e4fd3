"""The answer for a batch of rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Scores:
    """One entry a row in each array.

    `score` is higher for more outlying rows. `p_value` is the share of clean rows expected to
    score as high. `details` holds the method's own statistics.
    """

    score: np.ndarray
    p_value: np.ndarray
    is_outlier: np.ndarray
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def unscored(self) -> np.ndarray:
        """Rows with nothing observed. They are neither outliers nor normal; their score is NaN."""
        return np.isnan(self.score)

    def __len__(self) -> int:
        return len(self.score)


def gather(n_rows: int, parts: list[tuple[Any, dict[str, Any]]]) -> dict[str, Any]:
    """Join the statistics of groups of rows. A row that no group covers gets NaN, or False."""
    whole: dict[str, Any] = {"score": np.full(n_rows, np.nan)}
    for rows, found in parts:
        for key, value in found.items():
            if not isinstance(value, np.ndarray) or not value.ndim:
                whole[key] = value
                continue
            if key not in whole:
                shape = (n_rows, *value.shape[1:])
                is_measure = value.dtype.kind in "iuf"
                whole[key] = np.full(shape, np.nan) if is_measure else np.zeros(shape, value.dtype)
            whole[key][rows] = value
    return whole
