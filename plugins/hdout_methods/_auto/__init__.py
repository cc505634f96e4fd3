"""The default method: each cell given the rest of its row, and each row beside its nearest."""

from collections.abc import Callable
from typing import Any

import numpy as np

import hdout
from hdout_methods._auto.model import RowModel, fit_rows
from hdout_methods._auto.old_formats import OldModel
from hdout_methods._auto.search import central_rows

# The model that is kept comes from a refit, so a sample will do for the search's own.
_SEARCH_MODEL_ROWS = 100
# The most rows among which the nearest are sought. On streams the residuals find nearly all that is
# found, and 128 to 1024 rows measured alike.
_STORED_FOR_A_TABLE = 1024
_STORED_FOR_A_STREAM = 256
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "auto",
        "Each column against its own tail, and each row against its nearest; nothing to tune.",
        # The entries that every format version has. Each model checks the rest.
        shapes={"center": "p", "axes": "k p", "variances": "k", "floor": ""},
        # On wide real data the angle ranks rows best, so it has most of the weight.
        tests={"score": 1, "angle": 4, "residuals": 1},
        # A sensor's zero is arbitrary. On real streams the distance adds false alarms and finds no
        # more, so it only keeps enough weight for a row that lies between modes.
        stream_tests={"score": 1, "residuals": 8},
        thread_safe=True,
    )


@hdout.hookimpl
def hdout_fit_reference(
    X: np.ndarray,
    max_contamination: float,
    rng: np.random.Generator,
    origin: np.ndarray,
    scale: bool,
) -> dict[str, Any]:
    trusted = central_rows(X, rng) if max_contamination else np.ones(len(X), bool)
    sample = rng.permutation(np.flatnonzero(trusted))[:_SEARCH_MODEL_ROWS]
    return fit_rows(X[sample], origin, scale) | {"trusted": trusted}


@hdout.hookimpl
def hdout_refit_trusted(
    X: np.ndarray, origin: np.ndarray, scale: bool, streaming: bool
) -> dict[str, Any]:
    state = fit_rows(X, origin, scale)
    most = _STORED_FOR_A_STREAM if streaming else _STORED_FOR_A_TABLE
    if len(X) > most:
        # Evenly spread in time, with no fixed stride that could keep in step with a cycle.
        phases = np.arange(len(X)) * _GOLDEN_RATIO % 1
        state["rows"] = state["rows"][np.sort(phases.argsort()[:most])]
    return state


@hdout.hookimpl
def hdout_prepare_state(state: dict[str, Any]) -> RowModel | OldModel:
    return OldModel(state) if "landmarks" in state else RowModel(state)


@hdout.hookimpl
def hdout_score_batch(state: RowModel | OldModel, X: np.ndarray) -> Any:
    return state.statistics(X)


@hdout.hookimpl
def hdout_score_gaps(state: RowModel | OldModel, X: np.ndarray) -> Any:
    return state.statistics_with_gaps(X)


@hdout.hookimpl
def hdout_row_scorer(state: RowModel | OldModel) -> Callable[[np.ndarray], Any]:
    return state.row_scorer()


@hdout.hookimpl
def hdout_explain_batch(state: RowModel | OldModel, X: np.ndarray) -> np.ndarray:
    return state.blame(X)
