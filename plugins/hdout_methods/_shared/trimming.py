"""Choosing the least outlying rows."""

from typing import Any

import numpy as np

from hdout.stats import chi2_quantile

_KEPT = 0.975


def least(outlyingness: np.ndarray, count: int) -> np.ndarray:
    """The numbers of the `count` least outlying rows, in the rows' order."""
    return np.sort(np.argsort(outlyingness, kind="stable")[:count])


def unflagged(screened: dict[str, Any]) -> np.ndarray:
    """A mask of the rows that a published rule keeps; never fewer than half of them, or four."""
    kept = ~screened["is_outlier"]
    kept[least(screened["score"], max(len(kept) // 2, 4))] = True
    return kept


def tightest_moments(values: np.ndarray, h: int) -> tuple[float, float]:
    """The univariate MCD: mean and standard deviation of the values near the tightest `h`."""
    ordered = np.sort(values)
    middle = len(ordered) // 2
    origin, ordered = ordered[middle], ordered - ordered[middle]

    def window_sums(terms: np.ndarray) -> np.ndarray:
        # Summed outwards from the middle, which every window holds, so far values cancel nothing.
        sums = np.r_[-np.cumsum(terms[:middle][::-1])[::-1], 0, np.cumsum(terms[middle:])]
        return sums[h:] - sums[:-h]

    sums = window_sums(ordered)
    center = sums[np.argmin(window_sums(np.square(ordered)) - np.square(sums) / h)] / h
    sizes = np.abs(ordered - center)
    share = min(h / len(ordered), _KEPT)
    widening = np.sqrt(chi2_quantile(_KEPT, 1) / chi2_quantile(share, 1))
    kept = ordered[sizes <= np.partition(sizes, h - 1)[h - 1] * widening]
    return float(origin + kept.mean()), float(kept.std(ddof=1))
