"""Picks a foreign group out of the rejected rows, among which are clean rows too."""

from statistics import NormalDist

import numpy as np

from hdout._model.rows.evidence import OUTER_FENCE
from hdout.stats import ShrunkGaussian, median

# A group with up to this share of the rows is judged by its isolation, and a larger one as a whole.
SMALL_GROUP = 0.1


def foreign_group(
    Z: np.ndarray, trusted: np.ndarray, evidence: np.ndarray, allowed: int
) -> np.ndarray:
    """A mask of the rejected rows that form a foreign group, or of none."""
    least = SMALL_GROUP * len(Z)
    group = _mode_along_a_direction(Z, trusted, least)
    if not (size := group.sum()):
        return group
    level, others = median(evidence[group]), evidence[~group]
    # Clean tables have many small modes, so the smaller a group, the more evidence it needs.
    is_evident = (size / least - 1) * level > 1
    # Rows that are as foreign would be outliers too. With no room for them, it is one more regime.
    as_foreign = np.sum(others > min(level, OUTER_FENCE)) - len(others) * NormalDist().cdf(-level)
    return group & (is_evident and size + max(as_foreign, 0) <= allowed)


def _mode_along_a_direction(Z: np.ndarray, trusted: np.ndarray, least: float) -> np.ndarray:
    """More than `least` rejected rows that depart from the trusted ones together, or none.

    The direction is Fisher's discriminant. A row leaves the group if it is not half as far along
    it as the group's median row. A long tail points every way, and so melts away.
    """
    group, size, none = ~trusted, np.inf, np.zeros_like(trusted)
    if group.sum() <= least:
        return none
    centered = Z - Z[trusted].mean(axis=0)
    pulls = ShrunkGaussian.fit(centered[trusted]).times_precision(centered)
    own = np.vecdot(pulls, centered)
    while least < group.sum() < size:
        # No row vouches for itself.
        along = pulls @ centered[group].sum(axis=0) - own * group
        middle, size = median(along[group]), group.sum()
        group = ~trusted & (along > middle / 2)
    # One end of a continuum has more rows halfway to it than at it.
    halfway, there = (np.sum(np.abs(along - at * middle) < middle / 4) for at in (0.5, 1))
    return group if group.sum() > least and halfway < there else none
