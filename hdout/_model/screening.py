"""Finds the outliers within one sample."""

from dataclasses import replace
from typing import Any

import numpy as np

from hdout._input import read_reference
from hdout._instances import named
from hdout._missing import MissingOption
from hdout._model.columns.gaps import usable_rows
from hdout._model.fitting import fit_table
from hdout._model.scores import Scores, gather
from hdout._model.settings import RandomState, Settings, generator, own_missing
from hdout.compute import _blas_for
from hdout.stats import median

# The level of the papers' cut-offs.
_FALSE_ALARM_RATE = 0.025
_SAFE = 1e40


def screen(
    X: Any,
    method: Any = "auto",
    *,
    max_contamination: float = 0.5,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    missing: MissingOption = None,
    **options: Any,
) -> Scores:
    """Find the outliers in one sample, by the rule and the scaling of the method's paper.

    `details` holds the published statistics, and `p_value` is NaN where the paper defines none.
    A method with no rule of its own gives `fit(X, false_alarm_rate=0.025).reference`. The arguments
    mean what they do in `fit`. To judge later rows, use `fit`: these cut-offs do not carry over.
    """
    method, options, random_state = named(method, options, random_state)
    codes, options = own_missing(missing, method, options)
    settings = Settings.checked(method, options, max_contamination, n_jobs=n_jobs)
    table = read_reference(X).without_codes(codes)
    rng = generator(random_state)
    if not settings.plugin.has("hdout_screen_sample"):
        model = fit_table(table, settings, _FALSE_ALARM_RATE, rng)
        return replace(model.reference, details=model.reference.details | {"cutoff": model.limit})
    with _blas_for(*table.values.shape):
        usable, sample = usable_rows(table, rng)
        found = settings.plugin.screened(
            _in_safe_range(sample),
            options=settings.options,
            max_contamination=settings.max_contamination,
            rng=rng,
            n_jobs=settings.threads,
        )
    found.setdefault("p_value", np.full(len(sample), np.nan))
    if not usable.all():
        infinite = np.flatnonzero(np.isinf(table.values).any(axis=1))
        verdict = {"score": np.inf, "p_value": 0.0, "is_outlier": True}
        verdicts = {key: np.full(len(infinite), value) for key, value in verdict.items()}
        found = gather(len(usable), [(usable, found), (infinite, verdicts)])
    score, p_value, is_outlier = map(found.pop, ("score", "p_value", "is_outlier"))
    return Scores(score, p_value, is_outlier, found, _origin=table.origin)


def _in_safe_range(X: np.ndarray) -> np.ndarray:
    """A copy whose powers neither overflow nor vanish. Only absurd magnitudes are changed."""
    largest = max(X.max(), -X.min())
    if 1 / _SAFE < largest < _SAFE or not largest:
        return X.copy()
    typical = median(np.abs(X)).max()
    if not 1 / _SAFE**0.5 < typical < _SAFE**0.5:
        with np.errstate(over="ignore"):
            X = np.ldexp(X, -np.frexp(typical or largest)[1])
    return np.clip(X, -_SAFE, _SAFE)
