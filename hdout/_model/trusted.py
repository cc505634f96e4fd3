"""A fit to rows that the caller has already judged, as a monitor has."""

from dataclasses import replace

import numpy as np

from hdout._model.crossfit import HeldOut, scores_by
from hdout._model.fitting import final_fit
from hdout._model.folds import Folds, Training
from hdout._model.landmarks import evenly
from hdout._model.notices import warn_if_blind
from hdout._model.rows.evidence import far_out, outlyingness
from hdout._model.rows.search import search_rows
from hdout._model.scorer import Scorer
from hdout._model.settings import Settings
from hdout.compute import row_blocks

# A longer reference is fitted on a sample, which bounds the memory. All its rows set the limit.
_SAMPLE_CELLS = 2**20
_LEAST_SAMPLE_ROWS = 5000
_SAMPLE_ROWS_A_COLUMN = 4


def sample_size(n: int, width: int) -> int:
    """How many of `n` rows are fitted."""
    return min(n, max(_SAMPLE_CELLS // width, _LEAST_SAMPLE_ROWS, _SAMPLE_ROWS_A_COLUMN * width))


def sampled_rows(n: int, width: int) -> np.ndarray:
    return evenly(n, sample_size(n, width))


def fit_trusted(
    X: np.ndarray,
    fitted: np.ndarray,
    folds: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Scorer, np.ndarray]:
    """A fit to the `fitted` of the clean rows `X`, and their scores out of their `folds`.

    Only rows outside `sampled_rows` may have gaps. Rows that the method finds far out have no score
    if they came in one spell, or a single glitch would set the limit.
    """
    sample = sampled_rows(*X.shape)
    is_whole = len(sample) == len(X)
    own = X if is_whole else X[sample]
    training = Training(fitted[sample], ~fitted[sample])
    trusting = replace(settings, max_contamination=0.0, streaming=True)
    search = search_rows(trusting, own[training.fitted], rng)[0]
    held_out = HeldOut.of(search, own, training, Folds(given=folds[sample]), rng)
    held_out = replace(held_out, tests=dict(settings.plugin.method.stream_tests or held_out.tests))
    kept = ~_far_spell(held_out, training.fitted, settings.max_contamination)
    training = training.within(kept)
    scorer, found = final_fit(search, own, training, held_out, rng)
    # The caller sets its limit later, among the highest of these scores.
    warn_if_blind(scorer, float(np.quantile(found["score"][training.fitted], 0.99)))
    if is_whole:
        return scorer, found["score"][kept]
    del held_out
    scores = np.empty(len(X))
    scores[sample] = found["score"]
    others = np.delete(np.arange(len(X)), sample)
    for fold in np.unique(folds[others]):
        fit = search.refit(own, training.within(folds[sample] != fold), rng)
        rows = others[folds[others] == fold]
        for part in row_blocks(len(rows), X.shape[1], 2**19):
            scores[rows[part]] = scores_by(fit, scorer, scorer.with_gaps_drawn(X[rows[part]], rng))
    # A row between two sampled ones is kept if both are.
    return scorer, scores[np.interp(np.arange(len(X)), sample, kept) == 1]


def _far_spell(held_out: HeldOut, fitted: np.ndarray, bound: float) -> np.ndarray:
    """A mask of the rows that are far out, if they span less than the share `bound` of all rows."""
    far = far_out(outlyingness(held_out, fitted)) if bound else np.zeros(len(fitted), bool)
    is_one_spell = far.any() and np.ptp(np.flatnonzero(far)) < bound * len(far)
    return far if is_one_spell else np.zeros(len(far), bool)
