"""Decides which reference rows to fit, and which to set aside.

The two differ. Leaving a clean row out of the fit costs a little power, so doubt is enough. Leaving
it out of the calibration raises the false-alarm rate, so that takes strong evidence.
"""

from dataclasses import dataclass, replace

import numpy as np

from hdout._model.columns.scaling import Scaler, mostly_tied, two_valued
from hdout._model.crossfit import HeldOut
from hdout._model.folds import Folds, Training
from hdout._model.rows.evidence import INNER_FENCE, OUTER_FENCE, far_crowd, far_out, outlyingness
from hdout._model.rows.graph import SMALL_GROUP, NeighborGraph
from hdout._model.rows.groups import has_valley, separate_clusters
from hdout._model.rows.search import LEAST_TRUSTED, search_rows
from hdout._model.rows.spikes import find_spikes
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings
from hdout.compute import row_blocks
from hdout.stats import NeighborIndex, median

_MOST_SEARCHED_ROWS = 1000
# With room for the largest small group, and for the lone rows that outrank it.
_MOST_DOUBTED = 1.5 * SMALL_GROUP
_USUAL_RATE = 0.01
_REWEIGHTING_STEPS = 3
_REWEIGHTING_FOLDS = Folds(4)
# In spreads. A farther cell is plainly foreign, and how far only costs precision.
_FARTHEST = 1e3


@dataclass(frozen=True)
class Selection:
    """Masks of rows, and the row and column of each of the `spikes`.

    `rejected` rows are suspects, and the others that are not `fitted` are only isolated. The
    `foreign` rows look so whether or not the bound has room for them.
    """

    fitted: np.ndarray
    rejected: np.ndarray
    clusters: np.ndarray
    set_aside: np.ndarray
    foreign: np.ndarray
    spikes: np.ndarray

    @property
    def training(self) -> Training:
        return Training(self.fitted, ~self.fitted & ~self.set_aside)

    @property
    def bad_cells(self) -> np.ndarray:
        """The spikes of the rows that are set aside, unless a column has a whole group of them."""
        cells = self.spikes[self.set_aside[self.spikes[:, 0]]]
        counts = np.bincount(cells[:, 1])
        return cells[counts[cells[:, 1]] <= max(SMALL_GROUP * len(self.fitted), 1)]


def select_rows(
    settings: Settings, X: np.ndarray, rng: np.random.Generator
) -> tuple[Scorer, Selection]:
    """What refits need of the method's search, and the rows to fit. Only clusters are set aside."""
    n = len(X)
    bound = settings.max_contamination
    none = np.zeros(n, bool)
    if not allowance(bound, n):
        selection = Selection(~none, none, none, none, none, np.empty((0, 2), np.int64))
        return search_rows(settings, X, rng)[0], selection
    # Enough rows for a method that needs more of them than columns.
    sample = np.sort(rng.permutation(n)[: max(_MOST_SEARCHED_ROWS, 4 * X.shape[1])])
    searched = _without_rare_values(X[sample])
    search, trusted = search_rows(settings, searched, rng)
    fitted, rejected, clusters, foreign = _judge_sample(search, searched, trusted, rng)
    nearest = _nearest_in_sample(search.scaler, X, sample)
    fitted = fitted[nearest]
    rejected = rejected[nearest]
    clusters = clusters[nearest]
    if clusters.sum() > allowance(bound, n):
        clusters = none
    robust = search.scaler if settings.scale else Scaler.fit(searched, slice(None), robust=True)
    spikes = find_spikes(X, robust)
    is_spiked = np.isin(np.arange(n), spikes[:, 0])
    # In a fit, spikes in one column would mask each other.
    if np.sum(is_spiked | clusters) <= allowance(bound, n):
        fitted &= ~is_spiked
        rejected |= is_spiked
    if fitted.sum() < LEAST_TRUSTED:
        fitted = ~clusters
        rejected = clusters
    return search, Selection(fitted, rejected, clusters, clusters, foreign[nearest], spikes)


def with_far_rows_set_aside(selection: Selection, held_out: HeldOut, bound: float) -> Selection:
    """Rows past the outer fence leave the calibration, if the bound has room for them all."""
    allowed = allowance(bound, len(selection.fitted))
    if not allowed:
        return selection
    z = outlyingness(held_out, ~selection.rejected)
    far = selection.set_aside.copy()
    far[~far] = far_out(z[~far])
    is_spiked = np.isin(np.arange(len(far)), selection.spikes[:, 0])
    # More spikes than the bound allows are normal. To set some aside would add false alarms.
    if is_spiked.sum() > allowed and np.mean(far & is_spiked) > _USUAL_RATE:
        far &= selection.set_aside | ~is_spiked
    fitted = selection.fitted & ~far
    if far.sum() > allowed or fitted.sum() < LEAST_TRUSTED:
        return replace(selection, foreign=selection.foreign | far)
    return replace(selection, fitted=fitted, set_aside=far)


def allowance(bound: float, n: int) -> int:
    """How many of `n` rows may be set aside."""
    return min(int(bound * n + 1e-9), n - LEAST_TRUSTED)


def _without_rare_values(X: np.ndarray) -> np.ndarray:
    """`X`, in which a column that is mostly one value is made constant.

    To a robust search each rare value of such a column is infinitely far out, however healthy.
    If most columns are like that they hold the signal, and only binary ones are made constant.
    """
    is_tied = mostly_tied(X)
    if is_tied.mean() >= 0.5:
        is_tied = two_valued(X)
    if 0 < is_tied.mean() < 1:
        X[:, is_tied] = median(X[:, is_tied])
    return X


def _judge_sample(
    search: Scorer, X: np.ndarray, trusted: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The masks `fitted`, `rejected`, `clusters` and `foreign` of a `Selection`."""
    bound = search.settings.max_contamination
    few = min(bound, SMALL_GROUP)
    Z = _scaled(search.scaler, X)
    graph = NeighborGraph(Z)
    rejected = ~trusted
    clusters = np.zeros(len(X), bool)
    foreign = clusters
    if rejected.mean() > few:
        trusted, z = _reweighted(search, X, trusted, graph, rng)
        clusters = separate_clusters(Z, ~trusted)
        # Far rows that only have each other for neighbours are a mode, or else among the clusters.
        is_scattered = graph.votes(trusted, graph.count) > 0.25
        foreign = clusters | (~trusted & (z > OUTER_FENCE) & is_scattered)
        rejected = foreign
        if np.mean(~trusted) <= few:
            rejected = ~trusted
        elif foreign.sum() > allowance(bound, len(X)):
            # With more such rows than can be outliers, they are further regimes.
            clusters = np.zeros(len(X), bool)
            rejected = clusters
        elif not clusters.any():
            crowd = far_crowd(np.where(trusted, 0, z))
            has_room = SMALL_GROUP * len(X) < crowd.sum() <= allowance(bound, len(X))
            # The ends of a curve are far from its middle too.
            if has_room and (is_scattered[crowd].mean() > 0.5 or has_valley(Z, crowd, ~crowd)):
                clusters = crowd
                rejected = crowd
    # The most isolated rows are not fitted, since a few outliers there would mask each other.
    by_isolation = np.argsort(np.where(rejected, np.inf, -graph.isolation()), kind="stable")
    fitted = ~rejected
    n_isolated = max(allowance(min(bound, _MOST_DOUBTED), fitted.sum()), 0)
    fitted[by_isolation[:n_isolated]] = False
    return fitted, rejected, clusters, foreign


def _reweighted(
    search: Scorer,
    X: np.ndarray,
    trusted: np.ndarray,
    graph: NeighborGraph,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Take in the rows within the inner fence whose neighbours are mostly trusted; and their z.

    The vote keeps out a tight group, which is often nearer than a lone clean row.
    """
    for _ in range(_REWEIGHTING_STEPS):
        before = trusted
        held_out = HeldOut.of(search, X, Training(trusted, ~trusted), _REWEIGHTING_FOLDS, rng)
        z = outlyingness(held_out, trusted)
        is_near = z <= INNER_FENCE
        # A stray from a rejected group has hardly a trusted neighbour.
        trusted = trusted & is_near & (graph.votes(before) > 0.25)
        while (joining := ~trusted & is_near & (graph.votes(trusted) > 0.5)).any():
            trusted = trusted | joining
        if trusted.sum() < LEAST_TRUSTED:
            return before, z
        if trusted.sum() <= before.sum() or np.mean(~trusted) <= SMALL_GROUP:
            break
    return trusted, z


def _nearest_in_sample(scaler: Scaler, X: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """For each row of `X`, the place in `sample` of the row whose verdict it follows."""
    nearest = np.empty(len(X), int)
    nearest[sample] = np.arange(len(sample))
    others = np.delete(np.arange(len(X)), sample)
    if len(others):
        index = NeighborIndex(_scaled(scaler, X[sample]))
        for part in row_blocks(len(others), X.shape[1]):
            nearest[others[part]] = index.query(_scaled(scaler, X[others[part]]))[1][:, 0]
    return nearest


def _scaled(scaler: Scaler, X: np.ndarray) -> np.ndarray:
    Z = scaler.transform(X)[0]
    return np.clip(Z, -_FARTHEST, _FARTHEST, out=Z)
