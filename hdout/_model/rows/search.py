"""Runs a method's own robust fit, once."""

from dataclasses import replace

import numpy as np

from hdout._model.scorer import Scorer
from hdout._model.settings import Settings

_BREAKDOWN = 0.5
LEAST_TRUSTED = 4


def search_rows(
    settings: Settings, X: np.ndarray, rng: np.random.Generator
) -> tuple[Scorer, np.ndarray]:
    """What refits need of the search, and a mask of the rows that it found to be clean.

    The user's bound limits what is set aside, and not how hard the method looks.
    """
    breakdown = _BREAKDOWN if settings.max_contamination else 0.0
    search, found = Scorer.search(replace(settings, max_contamination=breakdown), X, rng)
    if not settings.max_contamination:
        found = np.ones(len(X), bool)
    elif found is None or found.sum() < max(len(X) / 10, LEAST_TRUSTED):
        ranks = search.statistics(X)["score"].argsort(kind="stable").argsort()
        found = ranks < max(len(X) / 2, LEAST_TRUSTED)
    return replace(search.choices(), settings=settings), found
