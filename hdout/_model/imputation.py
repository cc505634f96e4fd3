"""Completes a reference that has gaps, so that no method needs to."""

import numpy as np

from hdout._errors import InputError, listing
from hdout._input import Table
from hdout._limits import MIN_REFERENCE_ROWS
from hdout._model.scaling import Scaler
from hdout.stats import ShrunkGaussian

_ROUNDS = 6
_FOLDS = 4
_MOST_AXES = 200
_MOST_TRAINING_ROWS = 5000


def usable_rows(table: Table, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Which rows have a value and no infinity, and those rows with their gaps filled."""
    X = table.values
    usable = np.isfinite(X).all(axis=1)
    is_complete = usable.all()
    if not is_complete:
        usable = ~np.isinf(X).any(axis=1) & ~np.isnan(X).all(axis=1)
    if usable.sum() < MIN_REFERENCE_ROWS:
        left_out = "" if usable.all() else f" that are neither empty nor infinite, of {len(X)}"
        raise InputError(
            f"At least {MIN_REFERENCE_ROWS} rows are needed; the data has {usable.sum()}{left_out}."
        )
    if is_complete:
        return usable, X
    X = X[usable]
    if empty := [table.label(j) for j in np.flatnonzero(np.isnan(X).all(axis=0)).tolist()]:
        raise InputError(f"Column {listing(empty)} has no values. Drop it from the data.")
    _fill_in_place(X, rng)
    return usable, X


def _fill_in_place(X: np.ndarray, rng: np.random.Generator) -> None:
    """Draw each gap from a normal model of other rows, given what its own row observed.

    Expected values, or a model that saw the row, would make the reference tighter than new data.
    """
    gaps = np.isnan(X)
    if not gaps.any():
        return
    levels = {}
    for column in np.flatnonzero(gaps.any(axis=0)):
        observed = X[~gaps[:, column], column]
        if 2 * len(distinct := np.unique(observed)) <= len(observed):
            levels[column] = distinct
        X[gaps[:, column], column] = np.quantile(observed, 0.5, method="lower")
    _draw_gaps(X, gaps, rng)
    # A discrete column stays discrete, and a nearly constant one nearly constant.
    for column, distinct in levels.items():
        nearest = np.searchsorted(distinct[:-1] / 2 + distinct[1:] / 2, X[gaps[:, column], column])
        X[gaps[:, column], column] = distinct[nearest]


def _draw_gaps(X: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> None:
    scaler = Scaler.fit(X, slice(None), robust=True)
    Z, gaps = scaler.transform(X)[0], gaps[:, scaler.varying]
    if not gaps.any():
        return
    for _ in range(_ROUNDS):
        _redraw(Z, gaps, rng)
    rows, columns = np.nonzero(gaps)
    own = scaler.varying[columns]
    with np.errstate(over="ignore"):
        X[rows, own] = np.nan_to_num(scaler.center[own] + scaler.spread[own] * Z[rows, columns])


def _redraw(Z: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> None:
    sizes = np.vecdot(Z, Z)
    # Gross outliers would swamp the model.
    ordinary = sizes <= 4 * np.quantile(sizes, 0.75)
    fold = rng.permutation(len(Z)) % _FOLDS
    for held in range(_FOLDS):
        rows = np.flatnonzero((fold == held) & gaps.any(axis=1))
        training = rng.permutation(np.flatnonzero((fold != held) & ordinary))[:_MOST_TRAINING_ROWS]
        if not len(rows):
            continue
        mean = Z[training].mean(axis=0)
        model = ShrunkGaussian.fit(Z[training] - mean, _MOST_AXES)
        # A draw from the model, corrected to agree with the observed cells, is a conditional draw.
        along = rng.standard_normal((len(rows), len(model.axes)))
        draw = mean + np.sqrt(model.floor) * rng.standard_normal((len(rows), Z.shape[1]))
        draw += along * np.sqrt(np.maximum(model.variances - model.floor, 0)) @ model.axes
        draw += model.fill(np.where(gaps[rows], np.nan, Z[rows] - draw))
        Z[rows] = np.where(gaps[rows], draw, Z[rows])
