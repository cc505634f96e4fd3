"""Which rows and cells of a reference are normal. In a time series, a state that recurs is."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hdout._errors import counted, listing, warn
from hdout._input import Table
from hdout._model.columns.kinds import Kinds
from hdout._model.expectation import covariance_rows
from hdout._model.fitting import foreign_clusters, judge_table
from hdout._model.landmarks import anchors, choose_landmarks
from hdout._model.notices import warn_of_bad_cells
from hdout._model.rows.graph import SMALL_GROUP
from hdout._model.rows.spikes import SPIKE
from hdout._model.settings import Settings
from hdout._monitor.config import Config
from hdout._monitor.learning import dynamics as choices
from hdout._monitor.spans import spans
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.features import LONGEST_SPIKE, Filter
from hdout.stats import NeighborIndex, ShrunkGaussian, nearest_row

_STRETCHES = 20
_LANDMARKS_PER_STRETCH = 40
_AVERAGED_ROWS = 5
_STEPS = 2
# In standard scores of the log distance.
_FENCE = 4.5
# A larger share would leave a row too little of the reference to be compared with.
_MOST_FOREIGN = 0.35


class Trusted(NamedTuple):
    """The rows, with start-ups as gaps; masks of those to calibrate and to fit, and of spikes."""

    X: np.ndarray
    healthy: np.ndarray
    fitted: np.ndarray
    spikes: np.ndarray
    kinds: Kinds
    wandering: np.ndarray


def trust_by_search(
    table: Table, settings: Settings, config: Config, rng: np.random.Generator
) -> Trusted:
    """Independent rows have no stretches, so they are judged as `fit` judges them."""
    data, _, selection, _ = judge_table(table, settings, rng)
    healthy = data.usable.copy()
    healthy[data.usable] = ~selection.set_aside
    fitted = data.usable.copy()
    fitted[data.usable] = selection.fitted
    spikes = np.zeros(table.values.shape, bool)
    rows, columns = selection.bad_cells.T
    spikes[np.flatnonzero(data.usable)[rows], columns] = True
    wandering = choices.choose_wandering(table, None, config, 0)
    return Trusted(table.values, healthy, fitted, spikes, data.kinds, wandering)


def trust_in_time(
    table: Table,
    Z: np.ndarray,
    intervals: Intervals,
    settings: Settings,
    config: Config,
    rng: np.random.Generator,
) -> Trusted:
    """`Z` is the table's standard scores, with its gaps interpolated."""
    bound = settings.max_contamination
    X = np.where(np.isinf(table.values), np.nan, table.values)
    healthy = ~np.isinf(table.values).any(axis=1)
    if kinds := Kinds.with_angles(X):
        Z = choices.standard_scores(choices.interpolated(kinds.apply(X)))
    spikes = np.zeros(X.shape, bool)
    if not bound:
        wandering = choices.choose_wandering(table, Z, config, bound)
        return Trusted(X, healthy, healthy, spikes, kinds, wandering)
    is_starting = _start_ups(table, Z)
    # Where most sensors are still starting, so is the process.
    n_early = int(np.sum(2 * is_starting.sum(axis=1) > Z.any(axis=0).sum()))
    settled = slice(n_early, None)
    healthy[:n_early] = False
    if is_starting.any():
        X[is_starting] = np.nan
        Z = choices.standard_scores(choices.interpolated(kinds.apply(X[settled])))
    wandering = choices.choose_wandering(table, Z, config, bound)
    levels = kinds.apply(X[settled])
    if wandering.any():
        later = intervals.of_rows(settled)
        watched = np.ones_like(wandering)
        dynamics = choices.shape_dynamics(X[settled], later, kinds, wandering, watched, 0.0)
        levels = Filter.fresh(dynamics).levels(X[settled], later)
        Z = choices.standard_scores(choices.interpolated(levels))
    spikes[settled] = _brief_spikes(Z) & ~np.isnan(levels)
    if spikes.any():
        warn_of_bad_cells(np.argwhere(spikes), table)
        Z = choices.standard_scores(choices.interpolated(np.where(spikes[settled], np.nan, levels)))
    is_foreign = _discords(Z, bound)
    # A state that recurs is normal, whatever the method's search makes of it.
    rejected = foreign_clusters(Z, settings, rng)
    if not _recurs(rejected) and np.mean(is_foreign | rejected) <= bound:
        is_foreign |= rejected
    healthy[settled] &= ~is_foreign
    return Trusted(X, healthy, healthy, spikes, kinds, wandering)


def _start_ups(table: Table, Z: np.ndarray) -> np.ndarray:
    """A mask of the cells in which a sensor has not yet settled."""
    # Blank rows would pass for a level that the sensors had settled at.
    seen = np.flatnonzero(~np.isnan(table.values[:, Z.any(axis=0)]).all(axis=1))
    counts = _start_up_rows(Z[seen]) if len(seen) > 1 else np.zeros(Z.shape[1], int)
    if not counts.any():
        return np.zeros(Z.shape, bool)
    ends = np.where(counts > 0, seen[counts], 0)
    names = [table.label(j) for j in np.flatnonzero(counts).tolist()]
    warn(
        f"Column {listing(names)} is still settling as the reference begins, so up to "
        f"{counted(int(ends.max()), 'row')} of it are left out. If that is its normal course, pass "
        "max_contamination=0."
    )
    return np.arange(len(Z))[:, None] < ends


def _start_up_rows(Z: np.ndarray) -> np.ndarray:
    """The rows of each sensor's transient, by the marginal standard error rule (White 1997).

    A sensor has one if it starts outside its later range, and the excess both dies away and is
    most of its variance. A step is a change of mode and not a transient.
    """
    n = len(Z)
    rows = np.zeros(Z.shape[1], int)
    later = Z[n // 2 :]
    beginning = np.median(Z[:_AVERAGED_ROWS], axis=0)
    count = np.arange(n, 0, -1)
    for j in np.flatnonzero((beginning < later.min(axis=0)) | (beginning > later.max(axis=0))):
        # Of the rows from each one to the end.
        means = np.cumsum(Z[::-1, j])[::-1] / count
        squares = np.cumsum(np.square(Z[::-1, j]))[::-1] / count
        variances = np.maximum(squares - np.square(means), 0)
        cut = int(np.argmin((variances / count)[: n // 2 + 1]))
        if _AVERAGED_ROWS < cut < n // 2 and variances[cut] < variances[0] / 2:
            first, _, last = map(np.median, np.array_split(np.abs(Z[:cut, j] - means[cut]), 3))
            if first > 2 * last:
                rows[j] = cut
    # The rule stops where the excess meets the sensor's spread, which is well above its noise.
    return np.minimum(2 * rows, n // 2)


def _brief_spikes(Z: np.ndarray) -> np.ndarray:
    """A mask of the standard scores that are far out, and only for a few rows."""
    is_spike = np.abs(Z) > SPIKE
    for j in np.flatnonzero(is_spike.any(axis=0)):
        n_far = is_spike[:, j].sum()
        # With hysteresis, or a lasting level near the threshold would be a run of spikes.
        for start, end in spans(np.abs(Z[:, j]) > SPIKE / 2):
            is_spike[start:end, j] &= end - start <= LONGEST_SPIKE
        # A level that is common, as of a pump that is off, is a state even when it is brief.
        is_spike[:, j] &= n_far <= SMALL_GROUP * len(Z)
    return is_spike


def _recurs(rows: np.ndarray) -> bool:
    """Whether the masked rows come in three or more spells."""
    stretches = np.array_split(rows, min(_STRETCHES, len(rows)))
    is_present = np.array([stretch.mean() > 0.1 for stretch in stretches])
    return len(spans(is_present)) > 2


def _discords(Z: np.ndarray, max_contamination: float) -> np.ndarray:
    """A mask of the time series' discords: rows unlike all rows that are well apart in time.

    The exclusion zone is as long as the longest fault, so that a fault cannot match itself.
    """
    n = len(Z)
    share = min(max_contamination, _MOST_FOREIGN)
    Z = np.clip(Z, -1e3, 1e3)
    stretches = np.array_split(np.arange(n), min(_STRETCHES, n))
    marks = np.concatenate(
        [rows[choose_landmarks(Z[rows], _LANDMARKS_PER_STRETCH)] for rows in stretches]
    )
    residuals = Z.copy()
    for rows in stretches:
        apart = np.maximum(rows[0] - marks, marks - rows[-1])
        residuals[rows] -= anchors(NeighborIndex(Z[marks[apart > share * n]]), Z[rows])
    # Concentration steps, or the foreign rows would make their own direction look ordinary.
    norms = np.vecdot(residuals, residuals)
    levels = _averaged(np.log1p(norms))
    for _ in range(_STEPS):
        kept = np.flatnonzero(levels <= np.quantile(levels, 1 - share))
        normal = ShrunkGaussian.fit(residuals[kept[covariance_rows(len(kept), Z.shape[1])]])
        normal = ShrunkGaussian(normal.axes, normal.variances + 1e-4, normal.floor + 1e-4)
        mahalanobis = norms / normal.floor - np.square(residuals @ normal.axes.T) @ normal.relief
        levels = _averaged(np.log1p(np.maximum(mahalanobis, 0)))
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


def _averaged(values: np.ndarray) -> np.ndarray:
    padded = np.pad(values, _AVERAGED_ROWS // 2, mode="edge")
    return np.convolve(padded, np.ones(_AVERAGED_ROWS) / _AVERAGED_ROWS, mode="valid")
