"""How far each row stands out from a set of trusted rows, on one scale for every method."""

import numpy as np

from hdout._model.crossfit import HeldOut

# The robust z-scores up to which a row may be fitted, and may be calibrated on.
INNER_FENCE = 2.5
OUTER_FENCE = 5.0
# In an exponential tail, the k-th largest z-score exceeds the 2k-th by only about 0.6.
_GAP = 1.5
_NORMAL_90 = 1.2816


def outlyingness(held_out: HeldOut, trusted: np.ndarray) -> np.ndarray:
    """Each row's largest robust z-score among the method's tests."""
    by_test = zip(held_out.by_test(trusted), held_out.is_in_logs, strict=True)
    levels = [values if in_logs else _logs(values, trusted) for values, in_logs in by_test]
    return np.max([_robust_z(values, trusted) for values in levels], axis=0)


def far_out(z: np.ndarray) -> np.ndarray:
    """A mask of the k highest rows, for the largest k at which they are no mere tail.

    The k-th lies past the outer fence, and over 1.5 times as far out as the 2k-th.
    """
    ordered = np.sort(z)[::-1]
    doubled = ordered[np.minimum(2 * np.arange(len(z)) + 1, len(z) - 1)]
    is_cut = (ordered > OUTER_FENCE) & (ordered > _GAP * doubled)
    return z >= ordered[is_cut].min(initial=np.inf)


def far_crowd(z: np.ndarray) -> np.ndarray:
    """A mask of the rows past the inner fence, if their median is nearer to the outer one.

    In a mere tail it is near the inner one. Rows under half of that median are left to the tail.
    """
    beyond = z[z > INNER_FENCE]
    middle = np.median(beyond) if len(beyond) else 0
    if middle > (INNER_FENCE + OUTER_FENCE) / 2:
        return z > max(INNER_FENCE, middle / 2)
    return np.zeros(len(z), bool)


def _logs(scores: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """Logs, unless a score is negative. A 0, as of a duplicate row, becomes NaN and gets z = 0."""
    if scores.min() < 0 or not scores[trusted].any():
        return scores
    typical = np.median(scores[trusted & (scores > 0)])
    return np.where(scores > 0, np.log(np.maximum(scores / typical, 1e-9)) + 1, np.nan)


def _robust_z(levels: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The spread is that of the trusted rows' upper half, so a long tail is not itself outlying."""
    middle, upper = np.nanquantile(levels[trusted], [0.5, 0.9])
    spread = max((upper - middle) / _NORMAL_90, 1e-9 * (abs(middle) or 1))
    return np.where(np.isnan(levels), 0, (levels - middle) / spread)
