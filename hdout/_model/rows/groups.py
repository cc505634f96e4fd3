"""Picks a foreign group out of the rejected rows, among which are clean rows too."""

import numpy as np

from hdout._model.rows.evidence import INNER_FENCE
from hdout._model.signature import huber_weights
from hdout.stats import ShrunkGaussian, median

# A group with up to this share of the rows is judged by its isolation, and a larger one as a whole.
SMALL_GROUP = 0.1


def foreign_group(
    Z: np.ndarray, trusted: np.ndarray, evidence: np.ndarray, allowed: int
) -> np.ndarray:
    """A mask of the rejected rows that form a foreign group, or of none.

    They are one mode, or else a crowd of strong suspects, which needs twice the evidence.
    """
    least = SMALL_GROUP * len(Z)
    mode = _mode_along_a_direction(Z, trusted, least, allowed)
    crowd = ~trusted & (evidence > INNER_FENCE)
    crowd &= crowd.sum() > least and evidence > median(evidence[crowd]) / 2
    for group, needed in ((mode, 1), (crowd, 2)):
        # Clean tables have many small modes, so the smaller a group, the more evidence it needs.
        excess = group.sum() / least - 1
        if least < group.sum() <= allowed and excess * median(evidence[group]) > needed:
            return group
    return np.zeros_like(trusted)


def _mode_along_a_direction(
    Z: np.ndarray, trusted: np.ndarray, least: float, most: int
) -> np.ndarray:
    """From `least` to `most` rejected rows that depart from the trusted ones together, or none.

    The direction is Fisher's discriminant. A row leaves the group if it is not half as far along
    it as the group's median row. A long tail points every way, and so melts away.
    """
    group, size, none = ~trusted, np.inf, np.zeros_like(trusted)
    if min(group.sum(), most) <= least:
        return none
    centered = Z - Z[trusted].mean(axis=0)
    pulls = ShrunkGaussian.fit(centered[trusted]).times_precision(centered)
    own = np.vecdot(pulls, centered)
    while least < group.sum() < size:
        weights = np.zeros(len(Z))
        weights[group] = huber_weights(own[group])
        # No row vouches for itself.
        along = pulls @ (weights @ centered) - own * weights
        middle, size = median(along[group]), group.sum()
        group = ~trusted & (along > middle / 2)
    # One end of a continuum has more rows halfway to it than at it.
    halfway, there = (np.sum(np.abs(along - at * middle) < middle / 4) for at in (0.5, 1))
    if group.sum() > most:
        lengths = np.sqrt(own[group])
        group[group] = _larger_mode(pulls[group] @ centered[group].T / np.outer(lengths, lengths))
    return group if least < group.sum() <= most and halfway < there else none


def _larger_mode(cosines: np.ndarray) -> np.ndarray:
    """Two modes may lie one way. The larger on the first axis of the rows' directions, or none."""
    means = cosines.mean(axis=0)
    axis = np.linalg.eigh(cosines - means - means[:, None] + means.mean())[1][:, -1]
    side = axis * median(axis) > 0
    # The halves of one symmetric mode explain at most 3/4 of its variance, as when it is flat.
    return side & (axis[side].sum() ** 2 > 0.75 * len(side) * side.var())
