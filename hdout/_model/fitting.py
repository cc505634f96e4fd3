"""From a reference window to a calibrated model."""

from typing import Any

import numpy as np

from hdout._errors import ContaminationWarning, warn
from hdout._input import Table, read_reference
from hdout._model.crossfit import Folds, cross_fit
from hdout._model.imputation import usable_rows
from hdout._model.model import Model
from hdout._model.scorer import Scorer
from hdout._model.scores import gather
from hdout._model.settings import RandomState, Settings, checked_rate, generator
from hdout._model.switches import without_switching
from hdout._model.trust import Verdict, judge_reference, open_search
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
    **options: Any,
) -> Model:
    """Fit a robust model to a reference window, to score new rows against.

    Args:
        reference: Rows by columns: an array, lists, dicts or a data frame. NaN is a gap.
        method: A name from `hdout.methods()`.
        false_alarm_rate: The share of new clean rows that may be flagged.
        max_contamination: The largest share of the reference to set aside, from 0 to 0.5.
        random_state: A seed or a NumPy generator.
        scale: Whether to give each column its own unit. Pass False to keep columns that share a
            unit, as in a spectrum, in proportion.
        n_jobs: Threads. By default, as many as BLAS may use.
        **options: The method's own, such as `n_components`; see `hdout.describe(method)`.

    >>> import numpy as np
    >>> model = fit(np.random.default_rng(0).normal(size=(200, 3)), random_state=0)
    >>> model.score([[0.1, 0.2, 0.3], [9.0, 0.0, 0.0]]).is_outlier.tolist()
    [False, True]
    """
    settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
    rate, rng = checked_rate(false_alarm_rate), generator(random_state)
    model, n_foreign = fit_table(read_reference(reference), settings, rate, rng, Folds())
    warn_of_contamination(n_foreign, len(model.set_aside), settings.max_contamination)
    return model


def fit_table(
    table: Table,
    settings: Settings,
    rate: float,
    rng: np.random.Generator,
    folds: Folds,
    calm: np.ndarray | None = None,
) -> tuple[Model, int]:
    """The model, and how many rows look foreign whether or not they could be set aside.

    Trust is judged on `calm`, if given: the same complete rows, without their switching.
    """
    with _blas_for(*table.values.shape):
        usable, X = usable_rows(table, rng)
        calm = without_switching(X) if calm is None else calm[usable]
        search, opening = open_search(settings, calm, rng)
        verdict = judge_reference(search, calm, opening, folds, rng)
        scorer, found = _final_fit(search, X, verdict, folds, rng)
    unusable = scorer.statistics(table.values[~usable])
    reference = gather(len(usable), [(usable, found), (~usable, unusable)])
    set_aside = ~usable
    set_aside[usable] = verdict.set_aside
    return Model(scorer, table.columns, reference, set_aside, rate), verdict.n_foreign


def _final_fit(
    search: Scorer, X: np.ndarray, verdict: Verdict, folds: Folds, rng: np.random.Generator
) -> tuple[Scorer, dict[str, Any]]:
    """The fit to keep, and the rows' statistics out of sample."""
    crossed = cross_fit(search, X, verdict.fitted, folds, rng, rescale=True)
    step, fitted = crossed.movement_step(~verdict.set_aside), np.flatnonzero(verdict.fitted)
    scorer = search.refit(X, fitted, rng, rescale=True).completed(X, fitted, step, rng)
    return scorer, crossed.statistics | {"score": crossed.scores(step)}


def warn_of_contamination(n_foreign: int, n_rows: int, max_contamination: float) -> None:
    """Warn if more rows look foreign than the fit was allowed to set aside."""
    if 0 < max_contamination < min(n_foreign / n_rows, 0.5):
        enough = min(0.5, np.ceil(20 * n_foreign / n_rows + 0.5) / 20)
        warn(
            f"{n_foreign} of the {n_rows} reference rows look foreign to the rest, but "
            f"max_contamination={max_contamination:g} lets fewer be set aside, so rows like them "
            f"may pass as normal. If they are faults, pass max_contamination={enough:g}. If they "
            "are a second normal regime, pass max_contamination=0.",
            ContaminationWarning,
        )
