"""Decides which reference rows to fit, and which to set aside.

The two differ. Leaving a clean row out of the fit costs a little power, so doubt is enough. Leaving
it out of the calibration raises the false-alarm rate, so that takes strong evidence.
"""

from dataclasses import dataclass

import numpy as np

from hdout._model.columns.scaling import BREAK
from hdout._model.rows.evidence import Jury, standard_scores
from hdout._model.rows.neighbors import Neighbors
from hdout._model.rows.search import LEAST_TRUSTED, search_rows
from hdout._model.scorer import Scorer, Training
from hdout._model.settings import Settings

_MOST_JUDGED_ROWS = 1000
_ROUNDS = 3
# Evidence up to which a row may join the fit, may stay in it, and may stay in the calibration.
_JOINING, _INNER_FENCE, _OUTER_FENCE = 2.5, 3.0, 6.0
# The most isolated rows are not fitted, since there a few outliers would vouch for each other.
_MOST_DOUBTED = 0.15
# A group with up to this share of the rows is judged by its isolation, and a larger one as a whole.
_SMALL_GROUP = 0.1
_GROUP_EVIDENCE = 0.15


@dataclass(frozen=True)
class Verdict:
    """Masks of rows. The `foreign` ones look so whether or not the bound lets them be set aside."""

    fitted: np.ndarray
    set_aside: np.ndarray
    foreign: np.ndarray


def judge_rows(
    settings: Settings, X: np.ndarray, rng: np.random.Generator
) -> tuple[Scorer, Verdict]:
    """What refits need of the method's search, and the verdict on the rows."""
    n, bound = len(X), settings.max_contamination
    if not (allowed := _allowed(bound, n)):
        none = np.zeros(n, bool)
        return search_rows(settings, X, rng)[0], Verdict(~none, none, none)
    # Enough rows for a method that needs more of them than columns.
    sample = np.sort(rng.permutation(n)[: max(_MOST_JUDGED_ROWS, 4 * X.shape[1])])
    search, found = search_rows(settings, judged := X[sample] if len(sample) < n else X, rng)
    neighbors = Neighbors(search.scaler.transform(judged)[0], int(_SMALL_GROUP * len(sample)))
    verdict, doubted = _judge_groups(found, bound, Jury(search, judged, rng), neighbors)

    training = Training.only(np.zeros(n, bool))
    training.fitted[sample], training.doubted[sample] = verdict.fitted, doubted
    scores = Jury(search, X, rng).cross_fitted(training)
    evidence = standard_scores(scores, training.fitted)
    like = neighbors.nearest_to(search.scaler, X, sample)
    # If more rows look foreign than the bound allows, those left over are likely one more regime.
    evidence /= 2 if verdict.foreign.mean() > bound else 1
    is_out = verdict.set_aside[like] | _stands_apart(scores, evidence)
    set_aside = is_out & _highest(np.where(is_out, evidence, -np.inf), allowed)
    fitted = verdict.fitted[like] & ~set_aside
    fitted = fitted if fitted.sum() >= LEAST_TRUSTED else ~set_aside
    return search, Verdict(fitted, set_aside, verdict.foreign[like])


def _judge_groups(
    found: np.ndarray, bound: float, jury: Jury, neighbors: Neighbors
) -> tuple[Verdict, np.ndarray]:
    """A verdict that sets aside only a foreign group, and the rows left out as isolated."""
    n = len(found)
    trusted, evidence = _grown(found, jury, neighbors)
    foreign, allowed = ~trusted & (evidence > _OUTER_FENCE), _allowed(bound, n)
    if _has_regimes(trusted, evidence, allowed, neighbors):
        trusted, evidence = _admit_regimes(trusted, foreign, allowed, jury, neighbors)
    in_group = ~trusted & _is_foreign_group(~trusted, evidence, allowed)
    if in_group.any():
        # A rejected row that is nearer to the trusted rows' median than to the group's is clean.
        in_group &= evidence > min(np.median(evidence[in_group]) / 2, _OUTER_FENCE)
    isolation = np.where(trusted, neighbors.isolation(), -np.inf)
    doubted = trusted & _highest(isolation, _allowed(min(bound, _MOST_DOUBTED), trusted.sum()))
    return Verdict(trusted & ~doubted, in_group, foreign), doubted


def _grown(trusted: np.ndarray, jury: Jury, neighbors: Neighbors) -> tuple[np.ndarray, np.ndarray]:
    """Reweighting: take in the rows with little evidence whose neighbours are mostly trusted.

    A tight group of faults is often nearer than a lone clean row, and one fault that is fitted
    masks its fellows. A group with no foot among the trusted rows never wins that vote.
    """
    for _ in range(_ROUNDS):
        evidence, before = jury.evidence(trusted), trusted
        trusted, is_near = trusted & (evidence <= _INNER_FENCE), evidence <= _JOINING
        # A stray from a rejected group has hardly a trusted neighbour.
        trusted &= neighbors.support(before) > 0.25
        while (joining := ~trusted & is_near & (neighbors.support(trusted) > 0.5)).any():
            trusted = trusted | joining
        if trusted.sum() < LEAST_TRUSTED:
            return before, evidence
        if np.mean(trusted != before) < 0.01:
            break
    return trusted, evidence


def _has_regimes(
    trusted: np.ndarray, evidence: np.ndarray, allowed: int, neighbors: Neighbors
) -> bool:
    """Whether the search has rejected more than can be outliers.

    It rejects clean rows too, so beside clear outliers it may reject up to twice the bound.
    """
    rejected = np.sort(evidence[~trusted])
    if np.sum(rejected > _OUTER_FENCE) > allowed or len(rejected) > 2 * allowed:
        return True
    in_groups = np.sum(~trusted & (neighbors.support(trusted) < 0.5))
    return bool(in_groups > allowed and np.median(rejected[-allowed:]) <= _INNER_FENCE)


def _admit_regimes(
    trusted: np.ndarray, foreign: np.ndarray, allowed: int, jury: Jury, neighbors: Neighbors
) -> tuple[np.ndarray, np.ndarray]:
    """The forward search: admit rows in steps, so that the remotest group is left over.

    Rows with more trusted neighbours go first unless they are `foreign`, and then the nearer ones.
    """
    for left_out in np.linspace(np.sum(~trusted), allowed, _ROUNDS + 2)[1:]:
        support = np.where(trusted, np.inf, neighbors.support(trusted) * ~foreign)
        order = np.lexsort((jury.scores(trusted), -support))
        trusted = ~_highest(order.argsort(), round(left_out))
    evidence = jury.evidence(trusted)
    if not _is_foreign_group(~trusted, evidence, allowed):
        trusted |= evidence <= _OUTER_FENCE
    return trusted, evidence


def _stands_apart(scores: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """A mask of the rows past the outer fence, or past the inner one and a break in the scores.

    With few columns the log score varies so much that even a gross outlier is inside the fence.
    """
    order = np.argsort(scores)
    below, above = scores[order[:-1]], scores[order[1:]]
    is_break = (below >= 0) & (above / BREAK > below) & (evidence[order[1:]] > _INNER_FENCE)
    return (evidence > _OUTER_FENCE) | (scores >= above[is_break].min(initial=np.inf))


def _is_foreign_group(rows: np.ndarray, evidence: np.ndarray, allowed: int) -> bool:
    """A long tail gives a few rows with strong evidence, but not many with fair evidence."""
    share = min(rows.sum(), allowed) / len(rows) - _SMALL_GROUP
    return bool(share > 0 and share * np.median(evidence[rows]) > _GROUP_EVIDENCE)


def _allowed(bound: float, n: int) -> int:
    return min(int(bound * n + 1e-9), n - LEAST_TRUSTED)


def _highest(values: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(len(values), bool)
    mask[np.argsort(-values, kind="stable")[:count]] = True
    return mask
