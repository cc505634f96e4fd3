"""Decides which reference rows to fit, and which to set aside.

The two differ. Leaving a clean row out of the fit costs a little power, so doubt is enough. Leaving
it out of the calibration raises the false-alarm rate, so that takes strong evidence.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hdout._model.crossfit import Folds, cross_fit
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings

_LEAST_TRUSTED = 4
_GROWTH_STEP = 0.02
_NORMAL_UPPER_DECILE = 1.2816

# Evidence is in robust standard deviations of the cube root of the score. A dict gives a threshold
# by max_contamination, since a user who expects much dirt needs less convincing.
_STRONG = 5.0
# If this share of the rows lies between a lower threshold and that, they are no clean tail.
_MANY, _STRONG_FOR_MANY = 0.04, {0.1: _STRONG, 0.3: 3.0}
# Where there are more groups than the bound allows, the one left over is likely one more regime.
_STRONG_AMONG_GROUPS = {0.1: 10.0, 0.2: 5.0, 0.3: 4.0}
_DOUBT_AMONG_GROUPS = {0.1: 10.0, 0.2: 4.0}
# Less than strong, but enough to look closer: at a gap below such rows, and at what they mask.
_SUSPICIOUS, _MASKING = 4.0, 3.0
_LEAST_GAP, _LEAST_GAP_TIMES_ROWS, _FEW = 1.5, 6.0, 0.05
# Doubt is in standard deviations of the lower side, and trims at most this share of trusted rows.
_DOUBT, _MOST_DOUBTED = {0.1: 2.5, 0.2: 1.75}, 0.15


@dataclass(frozen=True)
class Verdict:
    """Masks of rows, and how many look foreign whether or not they could be set aside."""

    fitted: np.ndarray
    set_aside: np.ndarray
    n_foreign: int


@dataclass(frozen=True)
class Opening:
    """The rows that trust starts from: the plugin's own choice, or its lowest-scoring half."""

    rows: np.ndarray
    is_own_choice: bool


def open_search(
    settings: Settings, X: np.ndarray, rng: np.random.Generator
) -> tuple[Scorer, Opening]:
    """Run the method's robust fit, and keep of it what the refits need."""
    search, trusted = Scorer.search(settings, X, rng)
    if not settings.max_contamination:
        return search.choices(), Opening(np.ones(len(X), bool), True)
    if trusted is not None and trusted.sum() >= _LEAST_TRUSTED:
        return search.choices(), Opening(trusted, True)
    half = max(math.ceil(len(X) / 2), _LEAST_TRUSTED)
    return search.choices(), Opening(_lowest(search.statistics(X)["score"], half), False)


def judge_reference(
    search: Scorer,
    X: np.ndarray,
    opening: Opening,
    folds: Folds,
    rng: np.random.Generator,
) -> Verdict:
    n, bound = len(X), search.settings.max_contamination
    allowed = min(int(bound * n + 1e-9), n - _LEAST_TRUSTED)
    if not allowed:
        return Verdict(np.ones(n, bool), np.zeros(n, bool), 0)
    evidence_against = partial(_cross_fitted_evidence, search, X, folds.for_evidence(n), rng)
    strong = _threshold(_STRONG_FOR_MANY, bound)
    trusted, evidence = _settled(opening, evidence_against, strong)
    if np.mean((evidence > strong) & (evidence <= _STRONG)) < _MANY:
        strong = _STRONG
    n_foreign = int(np.count_nonzero(evidence > strong))

    if n - trusted.sum() > allowed:
        trusted = _grown(search, X, trusted, n - allowed, evidence, rng)
        evidence = evidence_against(trusted, among_groups=True)
        strong = _threshold(_STRONG_AMONG_GROUPS, bound)
        doubted = ~trusted & (evidence > _threshold(_DOUBT_AMONG_GROUPS, bound))
    else:
        doubted = ~trusted | _is_doubtful(evidence, trusted, _threshold(_DOUBT, bound))
    doubted &= ~_lowest(np.where(doubted, evidence, -np.inf), n - allowed)
    set_aside = (evidence > min(strong, _first_gap(evidence))) & ~_lowest(evidence, n - allowed)
    fitted = ~(doubted | set_aside)
    return Verdict(fitted if fitted.sum() >= _LEAST_TRUSTED else ~set_aside, set_aside, n_foreign)


def _settled(
    opening: Opening, evidence_against: Callable[[np.ndarray], np.ndarray], strong: float
) -> tuple[np.ndarray, np.ndarray]:
    """The rows to trust whatever the bound, and the evidence against each row."""
    trusted, evidence = opening.rows, evidence_against(opening.rows)
    if not opening.is_own_choice:
        # Once only: an admitted outlier would vouch for its fellows in a second round.
        trusted = (evidence <= strong) | _lowest(evidence, trusted.sum())
        evidence = evidence_against(trusted)
    unmasked = trusted & (evidence <= _MASKING)
    if (evidence[trusted] > _SUSPICIOUS).any() and unmasked.sum() >= _LEAST_TRUSTED:
        return unmasked, evidence_against(unmasked)
    return trusted, evidence


def _cross_fitted_evidence(
    search: Scorer,
    X: np.ndarray,
    folds: Folds,
    rng: np.random.Generator,
    trusted: np.ndarray,
    among_groups: bool = False,
) -> np.ndarray:
    # In the units of the whole reference: in a subset's own, a rare value looks boundless.
    crossed = cross_fit(search, X, trusted, folds, rng, rescale=False)
    # Growth shuns rows that move a constant column, so after it all rows tell how rare that is.
    return _evidence(crossed.scores(crossed.movement_step(trusted | among_groups)), trusted)


def _threshold(by_bound: dict[float, float], bound: float) -> float:
    return float(np.interp(bound, list(by_bound), list(by_bound.values())))


def _first_gap(evidence: np.ndarray) -> float:
    """Where a few rows stand apart from a tail that would otherwise shade off.

    In an exponential tail the k-th gap from the top, times k, has the same size for every k.
    """
    ordered = np.sort(evidence)
    gaps, above = np.diff(ordered), np.arange(len(ordered) - 1, 0, -1)
    is_clear = (
        (gaps > _LEAST_GAP) & (gaps * above > _LEAST_GAP_TIMES_ROWS) & (ordered[1:] > _SUSPICIOUS)
    )
    is_clear &= above <= max(_FEW * len(ordered), 2)
    return float(ordered[1:][is_clear][0] - _LEAST_GAP) if is_clear.any() else np.inf


def _is_doubtful(evidence: np.ndarray, trusted: np.ndarray, doubt: float) -> np.ndarray:
    """Here the spread comes from the lower side, which outliers cannot stretch."""
    one_below, most_trimmed = np.quantile(evidence[trusted], [0.16, 1 - _MOST_DOUBTED])
    return evidence > max(-doubt * one_below, most_trimmed)


def _evidence(scores: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The spread comes from the upper side, so that a long tail is not itself evidence."""
    if scores.min() >= 0 and (typical := np.median(scores[trusted])) > 0:
        scores = np.cbrt(scores) / np.cbrt(typical)
    lower, middle, upper, top = np.quantile(scores[trusted], [0.25, 0.5, 0.75, 0.9])
    spread = max((upper - lower) / 1.349, (top - middle) / _NORMAL_UPPER_DECILE)
    return (scores - middle) / max(spread, 1e-9 * (abs(middle) or 1))


def _grown(
    search: Scorer,
    X: np.ndarray,
    trusted: np.ndarray,
    size: int,
    scores: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Admit the nearest rows in steps, so that the most isolated group is the one left over."""
    step = math.ceil(_GROWTH_STEP * len(X))
    while True:
        trusted = _lowest(np.where(trusted, -np.inf, scores), min(trusted.sum() + step, size))
        if trusted.sum() == size:
            return trusted
        scores = search.refit(X, np.flatnonzero(trusted), rng, rescale=False).statistics(X)["score"]


def _lowest(scores: np.ndarray, count: int) -> np.ndarray:
    mask = np.zeros(len(scores), bool)
    mask[np.argsort(scores, kind="stable")[:count]] = True
    return mask
