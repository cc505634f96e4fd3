"""Persistence and hysteresis: from outlying rows to an alarm."""

from dataclasses import dataclass

import numpy as np

from hdout.compute import _bare_kernel


@dataclass
class OutlierCount:
    """Counts outliers until `hysteresis` normal rows in a run have followed one."""

    hysteresis: int
    count: int = 0
    calm_rows: int = 0

    def take(self, is_outlier: np.ndarray) -> np.ndarray:
        """The count after each row."""
        counts = np.empty(len(is_outlier), np.int64)
        hysteresis = min(self.hysteresis, 2**62)
        self.count, self.calm_rows = _count(
            is_outlier, hysteresis, self.count, self.calm_rows, counts
        )
        return counts


@_bare_kernel
def _count(
    is_outlier: np.ndarray, hysteresis: int, count: int, calm_rows: int, counts: np.ndarray
) -> tuple[int, int]:
    for i in range(len(is_outlier)):
        if is_outlier[i]:
            count += 1
            calm_rows = 0
        elif count:
            calm_rows += 1
            if calm_rows >= hysteresis:
                count = 0
        counts[i] = count
    return count, calm_rows
