"""Fits the score to the features of healthy rows, and scores each by a fit that has not seen it."""

import numpy as np

from hdout._model.expectation import Expectation
from hdout._model.settings import Settings
from hdout._model.trusted import fit_trusted, sampled_rows
from hdout._monitor.watching.row_score import RowScore
from hdout.compute import _blas_for

FOLDS = 5


def contiguous_folds(n: int) -> np.ndarray:
    return np.arange(n) * FOLDS // max(n, 1)


def fit_row_score(
    features: np.ndarray,
    fitted: np.ndarray,
    folds: np.ndarray,
    width: int,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[RowScore, np.ndarray]:
    """`features` has `width` columns for each lag. Only `fitted` rows are learned.

    Its `sampled_rows` are finite.
    """
    # If one fold has a third of the fitted rows, cut them into equal folds instead.
    if np.bincount(folds[fitted]).max() >= fitted.sum() / 3:
        folds = np.maximum(np.cumsum(fitted) - 1, 0) * FOLDS // fitted.sum()
    with _blas_for(*features.shape):
        scorer, scores = fit_trusted(features, fitted, folds, settings, rng)
        rows = sampled_rows(*features.shape)
        rows = rows[fitted[rows]]
        expectation = Expectation.fit(
            features[rows, :width], folds[rows], per_column=settings.scale
        )
    return RowScore(scorer, expectation), scores
