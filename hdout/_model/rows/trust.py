"""Decides which reference rows to fit, and which to set aside.

The two differ. Leaving a clean row out of the fit costs a little power, so doubt is enough. Leaving
it out of the calibration raises the false-alarm rate, so that takes strong evidence.
"""

from dataclasses import dataclass

import numpy as np

from hdout._model.columns.scaling import BREAK
from hdout._model.folds import Training
from hdout._model.rows.evidence import INNER_FENCE, OUTER_FENCE, Jury, standard_scores
from hdout._model.rows.groups import SMALL_GROUP, foreign_group
from hdout._model.rows.neighbors import Neighbors
from hdout._model.rows.search import LEAST_TRUSTED, search_rows
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings

_MOST_JUDGED_ROWS = 1000
_ROUNDS = 3
# Enough for a whole small group, and the lone rows that are as isolated.
_MOST_DOUBTED = 1.5 * SMALL_GROUP


@dataclass(frozen=True)
class Verdict:
    """Masks of rows.

    The foreign `group`, if there is one, is among those `set_aside`. The `foreign` rows look so
    whether or not the bound lets them be set aside.
    """

    training: Training
    set_aside: np.ndarray
    group: np.ndarray
    foreign: np.ndarray


def judge_rows(
    settings: Settings, X: np.ndarray, rng: np.random.Generator
) -> tuple[Scorer, Verdict]:
    """What refits need of the method's search, and the verdict on the rows."""
    n, bound = len(X), settings.max_contamination
    if not (allowed := _allowed(bound, n)):
        none = np.zeros(n, bool)
        return search_rows(settings, X, rng)[0], Verdict(Training.only(~none), none, none, none)
    # Enough rows for a method that needs more of them than columns.
    sample = np.sort(rng.permutation(n)[: max(_MOST_JUDGED_ROWS, 4 * X.shape[1])])
    search, found = search_rows(settings, judged := X[sample] if len(sample) < n else X, rng)
    Z = search.scaler.transform(judged)[0]
    neighbors = Neighbors(Z, int(SMALL_GROUP * len(Z)))
    fitted, group, foreign = _judge_groups(Z, found, bound, Jury(search, judged, rng), neighbors)

    # Left out of the scales, clean rows that the search rejected would look as far out as outliers.
    training = Training(fitted, ~fitted & ~group).among(sample, n)
    scores = Jury(search, X, rng).cross_fitted(training)
    evidence = standard_scores(scores, training.fitted)
    like = neighbors.nearest_to(search.scaler, X, sample)
    group = group[like] & _highest(np.where(group[like], scores, -np.inf), allowed)
    set_aside, rest = group.copy(), ~group
    set_aside[rest] = _beyond_the_fence(scores[rest], evidence[rest], allowed - group.sum())
    fitted = fitted[like] & ~set_aside
    fitted = fitted if fitted.sum() >= LEAST_TRUSTED else ~set_aside
    far = group | (evidence > OUTER_FENCE)
    foreign = far if far.sum() > allowed else foreign[like]
    return search, Verdict(Training(fitted, ~fitted & ~set_aside), set_aside, group, foreign)


def _judge_groups(
    Z: np.ndarray, found: np.ndarray, bound: float, jury: Jury, neighbors: Neighbors
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows to fit, the foreign group, and the rows that look foreign."""
    trusted, evidence = _reweighted(found, min(bound, SMALL_GROUP), jury, neighbors)
    foreign, allowed = ~trusted & (evidence > OUTER_FENCE), _allowed(bound, len(Z))
    group = foreign_group(Z, trusted, evidence, allowed)
    if np.sum(group | foreign) > allowed:
        # With more foreign rows than can be outliers, it is only one regime among several.
        group, foreign = np.zeros_like(group), group | foreign
    if np.sum(~trusted) > allowed and not group.any():
        trusted = _forward_search(trusted, foreign, allowed, jury, neighbors)
    # Among the most isolated rows, a few outliers would vouch for each other.
    isolation = np.where(trusted, neighbors.isolation(), -np.inf)
    doubted = _highest(isolation, _allowed(min(bound, _MOST_DOUBTED), trusted.sum()))
    return trusted & ~doubted, group, foreign


def _reweighted(
    trusted: np.ndarray, few: float, jury: Jury, neighbors: Neighbors
) -> tuple[np.ndarray, np.ndarray]:
    """Take in the rows with little evidence whose neighbours are mostly trusted.

    A tight group of faults is often nearer than a lone clean row, and one fault that is fitted
    masks its fellows. A group with no foot among the trusted rows never wins that vote.
    Once the rejected rows' share is down to `few`, leaving them out costs less than another round.
    """
    evidence = np.zeros(len(trusted))
    for _ in range(_ROUNDS):
        if np.mean(~trusted) <= few:
            break
        evidence, before = jury.evidence(trusted), trusted
        is_near = evidence <= INNER_FENCE
        # A stray from a rejected group has hardly a trusted neighbour.
        trusted = trusted & is_near & (neighbors.support(before) > 0.25)
        while (joining := ~trusted & is_near & (neighbors.support(trusted) > 0.5)).any():
            trusted = trusted | joining
        if trusted.sum() < LEAST_TRUSTED:
            return before, evidence
        if np.mean(trusted != before) < 0.01:
            break
    return trusted, evidence


def _forward_search(
    trusted: np.ndarray, foreign: np.ndarray, allowed: int, jury: Jury, neighbors: Neighbors
) -> np.ndarray:
    """Admit rejected rows in steps until only the `allowed` remotest are left, if they are far.

    Rows with more trusted neighbours go first unless they are `foreign`, and then the nearer ones.
    """
    for left_out in np.linspace(np.sum(~trusted), allowed, _ROUNDS + 1)[1:]:
        support = np.where(trusted, np.inf, neighbors.support(trusted) * ~foreign)
        order = np.lexsort((jury.scores(trusted), -support))
        trusted = ~_highest(order.argsort(), round(left_out))
    return trusted | (jury.evidence(trusted) <= OUTER_FENCE)


def _beyond_the_fence(scores: np.ndarray, evidence: np.ndarray, allowed: int) -> np.ndarray:
    """A mask of the rows past the outer fence; of none, if they are too many to be outliers.

    Rows past the inner fence go too, if they lie beyond a break. With few columns the log score
    varies so much that even a gross outlier is inside the outer fence.
    """
    ordered, suspects = np.sort(scores)[::-1], np.sum(evidence > INNER_FENCE)
    is_break = (ordered[1:] >= 0) & (ordered[:-1] / BREAK > ordered[1:])
    least = int(np.sum(evidence > OUTER_FENCE))
    cuts = [least, *np.flatnonzero(is_break[:suspects]) + 1]
    return _highest(scores, max((cut for cut in cuts if least <= cut <= allowed), default=0))


def _allowed(bound: float, n: int) -> int:
    return min(int(bound * n + 1e-9), n - LEAST_TRUSTED)


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(len(values), bool)
    mask[np.argsort(-values, kind="stable")[:count]] = True
    return mask
