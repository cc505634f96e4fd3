"""From a reference window to a calibrated model.

table -> columns (codes, angles, bad cells, gaps) -> search -> trusted rows -> refit -> calibration
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hdout._input import Table, read_reference
from hdout._missing import MissingOption
from hdout._model.columns.levels import without_switching
from hdout._model.columns.preparation import Prepared
from hdout._model.columns.rounding import Rounding
from hdout._model.crossfit import cross_fit
from hdout._model.folds import Folds, Training
from hdout._model.mending import Mending
from hdout._model.model import Model
from hdout._model.notices import warn_if_blind, warn_of_bad_cells, warn_of_contamination
from hdout._model.rows.evidence import OUTER_FENCE, standard_scores
from hdout._model.rows.search import search_rows
from hdout._model.rows.trust import Verdict, judge_rows
from hdout._model.scorer import Scorer
from hdout._model.scores import gather
from hdout._model.settings import RandomState, Settings, checked_rate, generator, own_missing
from hdout._model.signature import Signature
from hdout.compute import _blas_for


def fit(
    reference: Any,
    method: str = "auto",
    *,
    false_alarm_rate: float = 0.01,
    max_contamination: float = 0.1,
    random_state: RandomState = None,
    scale: bool = True,
    n_jobs: int | None = None,
    missing: MissingOption = None,
    **options: Any,
) -> Model:
    """Fit a robust model to a reference window, to score new rows against.

    Args:
        reference: Rows by columns: an array, lists, dicts, a data frame, or what `read_table`
            gives. NaN is a gap, and a datetime column or index is the rows' time.
        method: A name from `hdout.methods()`.
        false_alarm_rate: The share of new clean rows that may be flagged.
        max_contamination: The largest share of the reference to set aside, from 0 to 0.5.
            With 0, every row and every cell is trusted.
        random_state: A seed or a NumPy generator.
        scale: Whether to give each column its own unit, and to take logs of skewed ones. Pass
            False to keep columns that share a unit, as in a spectrum, in proportion.
        n_jobs: Threads. By default, as many as BLAS may use.
        missing: Numbers that stand for a gap: one, a list, or a dict of them by column. Customary
            codes such as -9999 are found unasked, unless this is False. The model remembers them.
        **options: The method's own, such as `n_components`; see `hdout.describe(method)`.

    >>> import numpy as np
    >>> model = fit(np.random.default_rng(0).normal(size=(200, 3)), random_state=0)
    >>> model.score([[0.1, 0.2, 0.3], [9.0, 0.0, 0.0]]).is_outlier.tolist()
    [False, True]
    """
    codes, options = own_missing(missing, method, options)
    settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
    rate, rng = checked_rate(false_alarm_rate), generator(random_state)
    return fit_table(read_reference(reference).without_codes(codes), settings, rate, rng)


def fit_table(table: Table, settings: Settings, rate: float, rng: np.random.Generator) -> Model:
    """Every stage, in order."""
    with _blas_for(*table.values.shape):
        data, search, verdict = judge_table(table, settings, rng)
        scorer, crossed = _refit(search, data.X, verdict.training, Folds(), rng)
        scorer, crossed["score"] = _with_signature(scorer, data.X, verdict, crossed["score"])
    # Rows that were dropped or mended are reported as they were given.
    set_aside = ~data.usable
    rows = np.union1d(np.flatnonzero(set_aside), data.bad_cells[:, 0])
    as_given = scorer.statistics(data.kinds.apply(table.values[rows]))
    reference = gather(len(set_aside), [(data.usable, crossed), (rows, as_given)])
    set_aside[data.usable] = verdict.set_aside
    slopes = data.kinds.least_slopes(scorer.width)
    rounding = Rounding.of(table.values, scorer.scaler.spread * slopes, scorer.noise * slopes)
    calibration = _calibration(crossed["score"], reference["score"][data.usable], verdict.training)
    gaps = np.isnan(table.values).sum(axis=0)
    mending = Mending(data.kinds, data.bad_cells, calibration, rounding, gaps)
    kept: dict[str, Any] = {"_mending": mending, "_legend": table.legend, "_origin": table.origin}
    model = Model(scorer, table.columns, reference, set_aside, rate, **kept)
    warn_if_blind(scorer, model.limit)
    return model


def judge_table(
    table: Table, settings: Settings, rng: np.random.Generator
) -> tuple[Prepared, Scorer, Verdict]:
    """The stages up to the refit: the mended columns, the search, and the rows to trust."""
    data = Prepared.of(table, rng, trust_all=not settings.max_contamination)
    calm = without_switching(data.X)
    search, verdict = judge_rows(settings, calm, rng)
    data = data.without_cells_of(verdict.set_aside)
    warn_of_bad_cells(data.bad_cells, table)
    warn_of_contamination(verdict, calm, table, settings.max_contamination)
    return data.in_logs(~verdict.set_aside, rng) if settings.scale else data, search, verdict


def fit_trusted(
    X: np.ndarray, fitted: np.ndarray, settings: Settings, folds: Folds, rng: np.random.Generator
) -> tuple[Scorer, np.ndarray]:
    """A plain fit to the `fitted` of the clean rows `X`, and their scores out of sample."""
    search = search_rows(replace(settings, max_contamination=0.0), X[fitted], rng)[0]
    scorer, crossed = _refit(search, X, Training(fitted, ~fitted), folds, rng)
    # The caller sets its limit later, among the highest of these scores.
    warn_if_blind(scorer, float(np.quantile(crossed["score"][fitted], 0.99)))
    return scorer, crossed["score"]


def _refit(
    search: Scorer, X: np.ndarray, training: Training, folds: Folds, rng: np.random.Generator
) -> tuple[Scorer, dict[str, Any]]:
    """The fit to keep, and the rows' statistics out of sample."""
    crossed = cross_fit(search, X, training, folds, rng, rescale=True)
    step, fitted = crossed.movement_step(training.calibrated), np.flatnonzero(training.fitted)
    scorer = search.refit(X, training, rng, rescale=True).completed(X, fitted, step, rng)
    return scorer, crossed.statistics | {"score": crossed.scores(step)}


def _with_signature(
    scorer: Scorer, X: np.ndarray, verdict: Verdict, scores: np.ndarray
) -> tuple[Scorer, np.ndarray]:
    """The fit and its out-of-sample `scores`, raised for rows like the foreign group.

    A group that outscores every clean row needs no help.
    """
    highest = scores[verdict.training.calibrated].max()
    if scorer.state is None or (scores[verdict.group] > highest).all():
        return scorer, scores
    Z = scorer.scaler.transform(X)[0]
    signature, lift = Signature.fit(Z, verdict.training, verdict.group, scores)
    return replace(scorer, signature=signature), scores + lift


def _calibration(mended: np.ndarray, as_given: np.ndarray, training: Training) -> np.ndarray:
    """The scores that set the limit. As for a row, it takes strong evidence to leave a cell out."""
    fitted = np.r_[training.fitted, np.zeros_like(training.fitted)]
    evidence = standard_scores(np.r_[mended, as_given], fitted)[len(mended) :]
    scores = np.where(evidence > OUTER_FENCE, mended, np.maximum(mended, as_given))
    return scores[training.calibrated]
