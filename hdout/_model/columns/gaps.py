"""Completes a reference that has gaps, so that no method needs to."""

import numpy as np

from hdout._errors import InputError, listing
from hdout._input import Table
from hdout._limits import MIN_REFERENCE_ROWS
from hdout._model.columns.scaling import Scaler
from hdout.stats import ShrunkGaussian

_LEAST_OBSERVED = 15
_MOST_ROUNDS = 6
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
    if sparse := [table.label(j) for j in np.flatnonzero(is_too_sparse(X)).tolist()]:
        raise InputError(
            f"Column {listing(sparse)} has no values, or too few to learn from. Drop it."
        )
    _fill_in_place(X, rng)
    return usable, X


def is_too_sparse(X: np.ndarray) -> np.ndarray:
    return np.count_nonzero(~np.isnan(X), axis=0) < max(min(_LEAST_OBSERVED, len(X) / 2), 1)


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
    _guess_gaps(X, gaps, rng)
    _draw_gaps(X, gaps, rng)
    # A discrete column stays discrete, and a nearly constant one nearly constant.
    for column, distinct in levels.items():
        nearest = np.searchsorted(distinct[:-1] / 2 + distinct[1:] / 2, X[gaps[:, column], column])
        X[gaps[:, column], column] = distinct[nearest]


def _guess_gaps(X: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> None:
    """At random, since the rounds that follow cannot widen a column that is mostly one value."""
    center, spread = np.zeros((2, X.shape[1]))
    counts = len(X) - gaps.sum(axis=0)
    # The observed values of columns that have equally many make one matrix.
    for count in np.unique(counts[counts < len(X)]):
        alike = np.flatnonzero(counts == count)
        observed = X.T[alike][~gaps.T[alike]].reshape(len(alike), count).T
        scaler = Scaler.fit(observed, slice(None), robust=True)
        center[alike] = scaler.center
        # A spread from few values may be too small.
        spread[alike] = scaler.spread * (1 + 5 / count)
    columns, rows = np.nonzero(gaps.T)
    with np.errstate(over="ignore"):
        guesses = center[columns] + spread[columns] * rng.standard_normal(len(rows))
    X[rows, columns] = np.nan_to_num(guesses)


def _draw_gaps(X: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> None:
    scaler = Scaler.fit(X, slice(None), robust=True)
    Z = scaler.transform(X)[0]
    gaps = gaps[:, scaler.varying]
    if not gaps.any():
        return
    # Each round leaves about the gaps' share of the error of the round before.
    rounds = np.log(1e-3) / np.log(min(gaps.mean(axis=0).max(), 0.9))
    for _ in range(min(int(rounds) + 1, _MOST_ROUNDS)):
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
        Z[rows] = mean + model.draw_gaps(np.where(gaps[rows], np.nan, Z[rows] - mean), rng)
