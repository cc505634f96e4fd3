"""The hook specifications. An implementation names only the arguments that it needs.

In `fit` and `score`, `X` is a float64 matrix of the plugin's own: finite, centred, scaled, and
without the columns that were constant. `options` holds every declared option, `rng` is a NumPy
generator, `n_jobs` a positive number of threads, and `name` the method as the user spelled it.
`origin` is where a row of zeros lies in the units of `X`, and `scale` is the user's argument: if it
is False, the columns share a unit. `streaming` is True in a monitor's fit, whose columns are the
sensors' levels and steps, and whose model will mostly score one row at a time.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pluggy

from hdout._plugins.declaration import Method

hookspec = pluggy.HookspecMarker("hdout")
hookimpl = pluggy.HookimplMarker("hdout")

State = dict[str, Any]
Statistics = np.ndarray | Mapping[str, Any]


@hookspec(firstresult=True)
def hdout_declare_method(name: str | None) -> Method | None:
    """Required. The method's name, options and state shapes."""


@hookspec(firstresult=True)
def hdout_fit_reference(
    name: str,
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
    origin: np.ndarray,
    scale: bool,
    streaming: bool,
) -> State | None:
    """Required. Fit `X`, of which `max_contamination` may be outliers; return arrays and scalars.

    An entry "trusted", if there is one, is not state: it is a mask of the rows of `X` that the
    method would fit. Without it, hdout starts from the half with the lowest scores.
    """


@hookspec(firstresult=True)
def hdout_score_batch(state: Any, X: np.ndarray) -> Statistics | None:
    """Required. One score a row, higher if more outlying; or a dict of "score" and row details.

    May be called from several threads at once.
    """


@hookspec(firstresult=True)
def hdout_refit_trusted(
    name: str,
    state: State,
    X: np.ndarray,
    doubted: np.ndarray,
    options: dict[str, Any],
    rng: np.random.Generator,
    n_jobs: int,
    origin: np.ndarray,
    scale: bool,
    streaming: bool,
) -> State | None:
    """A cheap fit to rows that hold no outliers, for calibration and for the final model.

    `state` holds the scalars of the first fit, for choices made there such as a number of
    components. `X` is scaled afresh and may have fewer columns. Without this hook, hdout calls
    `hdout_fit_reference` with `max_contamination=0`.

    `doubted` holds rows that are left out of the fit but not out of the calibration, scaled as `X`.
    They are the tail that `X` lacks, for a method that weighs statistics by their tails.
    """


@hookspec(firstresult=True)
def hdout_screen_sample(
    name: str,
    X: np.ndarray,
    options: dict[str, Any],
    max_contamination: float,
    rng: np.random.Generator,
    n_jobs: int,
) -> Mapping[str, Any] | None:
    """The published one-sample rule, on finite data in the user's own units and columns.

    Returns "score", "is_outlier", optionally "p_value", and details: numbers, or arrays with one
    entry a row.
    """


@hookspec(firstresult=True)
def hdout_score_gaps(state: Any, X: np.ndarray) -> Statistics | None:
    """As `hdout_score_batch`, and on its scale, for rows that have some NaN and some values."""


@hookspec(firstresult=True)
def hdout_explain_batch(state: Any, X: np.ndarray) -> np.ndarray | None:
    """Rows by columns of non-negative blame, in any unit.

    `X` holds NaN only if the plugin implements `hdout_score_gaps`.
    """


@hookspec(firstresult=True)
def hdout_row_scorer(state: Any) -> Callable[[np.ndarray], Any] | None:
    """A function from one complete row, as a vector, to the score of `hdout_score_batch`.

    A monitor calls it directly for each row, from one thread, which saves the cost of a hook call.
    If the method declares tests, it gives a dict of them; or None, to leave a row to that hook.
    """


@hookspec(firstresult=True)
def hdout_prepare_state(name: str, state: State, options: dict[str, Any]) -> Any:
    """What the scoring hooks get as `state`, built once after a fit or a load and never stored."""
