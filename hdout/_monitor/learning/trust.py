"""Which rows of a reference in time order are normal: those whose like comes again."""

from statistics import NormalDist

import numpy as np

from hdout._input import Table
from hdout._model.columns.gaps import is_too_sparse
from hdout._model.columns.preparation import Prepared
from hdout._model.expectation.landmarks import choose_landmarks, evenly, residuals
from hdout._model.expectation.precision import Precision
from hdout._monitor.learning.cells import bad_cells
from hdout._monitor.spans import spans
from hdout.stats import nearest_row

_STRETCHES = 20
_LANDMARKS_PER_STRETCH = 40
_LONGEST_SPIKE = 3
_ROWS_ASKED = 25
_GLITCH = 10
_AVERAGED_ROWS = 5
_STEPS = 2
# In standard scores of the log distance.
_FENCE = 4.5
# A larger share would leave a row too little of the reference to be compared with.
_MOST_FOREIGN = 0.35


def start_up_rows(Z: np.ndarray) -> int:
    """How many rows a transient takes, by the marginal standard error rule (White 1997).

    A sensor has one if it starts outside its later range, and the excess both dies away and is
    most of its variance. A step is a change of mode and not a transient.
    """
    n, count = len(Z), np.arange(len(Z), 0, -1)[:, None]
    later = Z[n // 2 :]
    beginning = np.median(Z[:_AVERAGED_ROWS], axis=0)
    Z = Z[:, (beginning < later.min(axis=0)) | (beginning > later.max(axis=0))]
    means, squares = (np.cumsum(A[::-1], axis=0)[::-1] / count for A in (Z, np.square(Z)))
    variances, rows = np.maximum(squares - np.square(means), 0), 0
    for j, cut in enumerate(np.argmin((variances / count)[: n // 2 + 1], axis=0).tolist()):
        if _AVERAGED_ROWS < cut < n // 2 and variances[cut, j] < variances[0, j] / 2:
            first, _, last = map(np.median, np.array_split(np.abs(Z[:cut, j] - means[cut, j]), 3))
            rows = max(rows, cut * (first > 2 * last))
    # The rule stops where the excess meets the sensor's spread, which is well above its noise.
    return min(2 * rows, n // 2)


def spikes(Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A mask of the bad cells of the standard scores `Z` that are brief, and mark no state."""
    is_bad = bad_cells(Z, rng)
    # Set apart, so that bad cells that always come together foretell each other.
    Z = np.where(is_bad, 100, np.clip(Z, -50, 50)).astype(np.float32)
    for j in np.flatnonzero(is_bad.any(axis=0)).tolist():
        if _marks_a_state(Z, j, is_bad[:, j]):
            is_bad[:, j] = False
        for start, end in spans(is_bad[:, j]):
            is_bad[start:end, j] = end - start <= _LONGEST_SPIKE
    return is_bad


def spikes_of_independent_rows(table: Table, rng: np.random.Generator) -> np.ndarray:
    """A mask of the bad cells, but for those without which a row or a column is too empty."""
    data = Prepared.of(table, rng)
    is_missing = np.isnan(table.values)
    is_bad = np.zeros_like(is_missing)
    is_bad[data.usable] = bad_cells(data.X, rng)
    is_gap = (is_bad | is_missing)[data.usable]
    is_bad[data.usable] &= ~is_gap.all(axis=1, keepdims=True)
    return is_bad & ~is_missing & ~is_too_sparse(np.where(is_gap, np.nan, 0))


def _marks_a_state(Z: np.ndarray, column: int, is_bad: np.ndarray) -> bool:
    """Whether the other sensors foretell a column's bad cells: the nearest rows have them too.

    A relation that changes with the state, as across a valve, looks broken to a linear model.
    """
    rows = np.flatnonzero(is_bad)
    rows = rows[evenly(len(rows), _ROWS_ASKED)]
    others = Z[rows] * (np.arange(Z.shape[1]) != column)
    distances = np.vecdot(Z, Z) - np.square(Z[:, column]) - 2 * others @ Z.T
    for own, row in zip(distances, rows, strict=True):
        own[max(row - _LONGEST_SPIKE, 0) : row + _LONGEST_SPIKE + 1] = np.inf
    return bool(is_bad[distances.argmin(axis=1)].mean() > 0.5)


def unlike_any_other_time(Z: np.ndarray, max_contamination: float) -> np.ndarray:
    """A mask of the rows that are far from all rows beyond the reach of one long fault."""
    n, share = len(Z), min(max_contamination, _MOST_FOREIGN)
    Z = np.clip(Z, -1e3, 1e3).astype(np.float32)
    stretches = np.array_split(np.arange(n), _STRETCHES)
    stretches = [rows for rows in stretches if len(rows)]
    marks = np.concatenate(
        [rows[choose_landmarks(Z[rows], _LANDMARKS_PER_STRETCH)] for rows in stretches]
    )
    found = np.empty(Z.shape)
    for rows in stretches:
        apart = np.maximum(rows[0] - marks, marks - rows[-1])
        found[rows] = residuals(Z[rows], Z[marks[apart > share * n]])
    # Concentration steps, or the foreign rows would make their own direction look ordinary.
    levels = _averaged(np.log(np.vecdot(found, found) + 1))
    for _ in range(_STEPS):
        kept = found[levels <= np.quantile(levels, 1 - share)]
        normal = Precision.fit(kept, np.arange(Z.shape[1])).normal
        levels = _averaged(np.log(np.vecdot(normal.times_precision(found), found) + 1))
    middle, upper = np.quantile(levels, [0.5, 1 - share])
    fence = max(_FENCE / NormalDist().inv_cdf(1 - share), 1)
    is_foreign = levels > middle + fence * max(upper - middle, 0.05)
    # A rare state has few rows to be near to, but those stand out as well.
    stands_out = is_foreign[marks]
    for start, end in spans(is_foreign):
        is_apart = np.maximum(start - marks, marks - end) > share * n
        if (stands_out & is_apart).any():
            nearest = nearest_row(Z[start:end], Z[marks[is_apart]])
            is_foreign[start:end] = stands_out[is_apart][nearest].mean() <= 0.5
    # Hysteresis: the aftermath of a fault lasts until the level is back at its median, but no
    # longer than the fault did.
    for start, end in spans(is_foreign):
        after = slice(end, 2 * end - start)
        is_foreign[after] |= np.logical_and.accumulate(levels[after] > middle)
    worst_first = np.argsort(-np.where(is_foreign, levels, -np.inf))
    is_foreign[worst_first[int(max_contamination * n) :]] = False
    return is_foreign


def without_glitch(scores: np.ndarray, max_contamination: float) -> np.ndarray:
    """Less a peak that is far above all that is beyond the reach of one long fault from it.

    Otherwise one glitch, which only the lags reveal, would set the limit of a short reference.
    """
    reach, peak = int(min(max_contamination, _MOST_FOREIGN) * len(scores)), int(scores.argmax())
    elsewhere = np.r_[scores[: max(peak - reach, 0)], scores[peak + reach + 1 :]].max()
    is_glitch = reach and scores[peak] > _GLITCH * elsewhere > 0
    return scores[scores <= elsewhere] if is_glitch else scores


def _averaged(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, _AVERAGED_ROWS // 2, mode="edge")
    return np.convolve(padded, np.ones(_AVERAGED_ROWS) / _AVERAGED_ROWS, mode="valid")
