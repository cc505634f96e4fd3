"""From a reference window to a calibrated model.

table -> columns (codes, angles, gaps) -> rows to fit -> cross-fit -> rows set aside -> calibration
"""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hdout._errors import InputError
from hdout._input import Table, read_reference
from hdout._inputs import checked_inputs, places_of, text_readers
from hdout._instances import named
from hdout._missing import MissingOption
from hdout._model.columns.adjustment import Adjustment
from hdout._model.columns.preparation import Prepared
from hdout._model.columns.rounding import Rounding
from hdout._model.crossfit import HeldOut
from hdout._model.discriminant import Discriminant
from hdout._model.folds import Folds, Training
from hdout._model.model import Model
from hdout._model.notices import warn_if_blind, warn_of_contamination, warn_of_spikes
from hdout._model.preprocessing import Preprocessing
from hdout._model.rows.graph import SMALL_GROUP
from hdout._model.rows.selection import Selection, select_rows, with_far_rows_set_aside
from hdout._model.scorer import Scorer
from hdout._model.scores import gather
from hdout._model.settings import (
    RandomState,
    Settings,
    checked_rate,
    generator,
    own_arguments,
    own_missing,
)
from hdout._names import Label
from hdout.compute import _blas_for


class Judged(NamedTuple):
    """The result of `judge_table`. Its masks and statistics index the rows of `data.X`."""

    data: Prepared
    search: Scorer
    selection: Selection
    held_out: HeldOut


def fit(
    reference: Any,
    method: Any = "auto",
    *,
    false_alarm_rate: float = 0.01,
    max_contamination: float = 0.1,
    random_state: RandomState = None,
    scale: bool = True,
    n_jobs: int | None = None,
    missing: MissingOption = None,
    inputs: Iterable[Label] | None = None,
    **options: Any,
) -> Model:
    """Fit a robust model to a reference window, to score new rows against.

    Args:
        reference: Rows by columns: an array, lists, dicts, a data frame, or what `read_table`
            gives. NaN is a gap, and a datetime column or index is the rows' time.
        method: A name from `hdout.methods()`, or a PyOD detector.
        false_alarm_rate: The share of new clean rows that may be flagged.
        max_contamination: The largest share of the reference to set aside, from 0 to 0.5.
            With 0, every row is trusted.
        random_state: A seed or a NumPy generator.
        scale: Whether to give each column its own unit, and to take logs of skewed ones. Pass
            False to keep columns that share a unit, as in a spectrum, in proportion.
        n_jobs: Threads. By default, as many as BLAS may use.
        missing: Numbers that stand for a gap: one, a list, or a dict of them by column. Customary
            codes such as -9999 are found unasked, unless this is False. The model remembers them.
        inputs: Columns such as load or weather, which predict the others and are never judged or
            blamed. One of text is a category. A gap or a new category counts as whatever value
            suits its row best.
        **options: The method's own, such as `n_components`; see `hdout.describe(method)`.

    >>> import numpy as np
    >>> model = fit(np.random.default_rng(0).normal(size=(200, 3)), random_state=0)
    >>> model.score([[0.1, 0.2, 0.3], [9.0, 0.0, 0.0]]).is_outlier.tolist()
    [False, True]
    """
    method, options, random_state = named(method, options, random_state)
    own, options = own_arguments({"inputs": inputs}, method, options)
    codes, options = own_missing(missing, method, options)
    settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
    rate = checked_rate(false_alarm_rate)
    rng = generator(random_state)
    names = checked_inputs(own["inputs"])
    table = read_reference(reference, text_readers(names)).without_codes(codes)
    return fit_table(table, settings, rate, rng, names)


def fit_table(
    table: Table,
    settings: Settings,
    rate: float,
    rng: np.random.Generator,
    inputs: tuple[Label, ...] = (),
) -> Model:
    """Run every stage of a fit, in the order of this module's docstring."""
    given = table.values
    adjustment = None
    if inputs:
        adjustment = Adjustment.fit(given, places_of(inputs, table.names, "inputs"))
        table = replace(table, values=adjustment.apply(given))
    with _blas_for(*table.values.shape):
        data, search, selection, held_out = judge_table(table, settings, rng)
        scorer, found = final_fit(search, data.X, selection.training, held_out, rng)
        scorer, found["score"] = _with_discriminant(scorer, data.X, selection, found["score"])

    # Empty and infinite rows took no part in the fit, but `Model.reference` lists every row.
    usable = np.flatnonzero(data.usable)
    unusable = np.flatnonzero(~data.usable)
    as_given = scorer.statistics(data.kinds.apply(table.values[unusable]))
    reference = gather(len(data.usable), [(usable, found), (unusable, as_given)])
    set_aside = ~data.usable
    set_aside[usable] = selection.set_aside
    bad_cells = selection.bad_cells
    bad_cells[:, 0] = usable[bad_cells[:, 0]]

    slopes = data.kinds.least_slopes(scorer.width)
    rounding = Rounding.of(given, scorer.scaler.spread * slopes, scorer.noise * slopes)
    gaps = np.isnan(given).sum(axis=0)
    calibration = reference["score"][~set_aside]
    preprocessing = Preprocessing(data.kinds, bad_cells, calibration, rounding, gaps, adjustment)
    model = Model(
        scorer,
        table.columns,
        reference,
        set_aside,
        rate,
        _mending=preprocessing,
        _legend=table.legend,
        _origin=table.origin,
    )
    warn_if_blind(scorer, model.limit)
    return model


def judge_table(table: Table, settings: Settings, rng: np.random.Generator) -> Judged:
    """The stages that decide which rows are fitted, and which are set aside."""
    bound = settings.max_contamination
    data = Prepared.of(table, rng)
    search, proposed = select_rows(settings, data.X, rng)
    if settings.scale:
        data = data.in_logs(~proposed.rejected, rng)
    held_out = HeldOut.of(search, data.X, proposed.training, Folds(), rng)
    selection = with_far_rows_set_aside(proposed, held_out, bound)
    if (selection.fitted != proposed.fitted).any():
        held_out = HeldOut.of(search, data.X, selection.training, Folds(), rng)
    warn_of_spikes(selection, table, bound)
    warn_of_contamination(selection.foreign, data.X, table, bound)
    return Judged(data, search, selection, held_out)


def foreign_clusters(X: np.ndarray, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """A mask of the clusters that the method's search rejects, within `max_contamination`."""
    if settings.max_contamination > SMALL_GROUP:
        # The method may refuse these columns, and yet accept the features that the caller fits.
        with suppress(InputError):
            return select_rows(settings, X, rng)[1].clusters
    return np.zeros(len(X), bool)


def final_fit(
    search: Scorer, X: np.ndarray, training: Training, held_out: HeldOut, rng: np.random.Generator
) -> tuple[Scorer, dict[str, Any]]:
    """The fit to keep, and the rows' statistics out of sample."""
    scorer = search.completed(X, training, rng, held_out.threads)
    return held_out.calibrated(scorer, training.calibrated)


def _with_discriminant(
    scorer: Scorer, X: np.ndarray, selection: Selection, scores: np.ndarray
) -> tuple[Scorer, np.ndarray]:
    """The fit and its out-of-sample `scores`, raised for rows like the clusters set aside.

    Clusters that outscore every clean row need no help.
    """
    if scorer.state is None:
        return scorer, scores
    highest_clean = scores[~selection.set_aside].max()
    if (scores[selection.clusters] > highest_clean).all():
        return scorer, scores
    Z = scorer.scaler.transform(X)[0]
    discriminant, hinge = Discriminant.fit(Z, selection.training, selection.clusters, scores)
    return scorer.replaced(discriminant=discriminant), scores + hinge
