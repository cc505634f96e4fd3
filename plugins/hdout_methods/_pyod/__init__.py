"""Any PyOD detector as a method: `method="pyod:KNN"`.

A fitted detector can only be stored by pickle. So the state is the training rows and a seed, and
the detector is fitted again when a model is opened.
"""

import inspect
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

import hdout
from hdout_methods._pyod.catalog import detector_class

# Their `decision_function` pools the batch with the training rows: one row a call is independent.
_POOLS_WITH_TRAINING = {"pyod:COPOD", "pyod:ECOD"}
# Theirs compares the batch's rows with each other and not with the training rows.
_WITHIN_BATCH = {"pyod:COF", "pyod:LMDD", "pyod:LOCI", "pyod:SOD", "pyod:SOS"}
_PROBE_ROWS = 4
_SET_BY_HDOUT = {"contamination", "random_state", "n_jobs"}
# These are arguments of hdout's own, so PyOD's get the prefix "pyod_".
_RENAMED = {"method", "scale", "smoothing", "window"}
# Trees compute in float32.
_FARTHEST = 1e15


@hdout.hookimpl
def hdout_declare_method(name: str) -> hdout.Method:
    parameters = inspect.signature(detector_class(name)).parameters.values()
    options = {
        "pyod_" * (parameter.name in _RENAMED) + parameter.name: hdout.Option(object)
        for parameter in parameters
        if parameter.name not in _SET_BY_HDOUT and parameter.kind != parameter.VAR_KEYWORD
    }
    summary = f"PyOD's {name.removeprefix('pyod:')}, with its own options and defaults."
    return hdout.Method(name, summary, options=options, shapes={"rows": "n p", "seed": "int:"})


@hdout.hookimpl
def hdout_fit_reference(
    name: str, X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    state = hdout_refit_trusted(X, rng)
    if name in _WITHIN_BATCH or not _is_independent(hdout_prepare_state(name, state, options), X):
        raise hdout.InputError(
            f"{name} gives a row a score that depends on the other rows of its batch, so no limit "
            "can be set for it. Use it with hdout.screen, or fit another method."
        )
    return state


@hdout.hookimpl
def hdout_refit_trusted(X: np.ndarray, rng: np.random.Generator) -> dict[str, Any]:
    return {"rows": X, "seed": int(rng.integers(2**31))}


@hdout.hookimpl
def hdout_prepare_state(
    name: str, state: dict[str, Any], options: dict[str, Any]
) -> Callable[[np.ndarray], np.ndarray]:
    detector = _fitted(name, state["rows"], options, state["seed"])
    # Some detectors keep working arrays on themselves, and hdout scores from several threads.
    lock = threading.Lock()

    def score(X: np.ndarray) -> np.ndarray:
        batches = X[:, None] if name in _POOLS_WITH_TRAINING else [X]
        with lock:
            return np.concatenate([np.ravel(detector.decision_function(rows)) for rows in batches])

    return score


@hdout.hookimpl
def hdout_score_batch(state: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> np.ndarray:
    return state(np.clip(X, -_FARTHEST, _FARTHEST))


@hdout.hookimpl
def hdout_screen_sample(
    name: str, X: np.ndarray, options: dict[str, Any], rng: np.random.Generator
) -> dict[str, Any]:
    """PyOD's own answer, in which the highest tenth of the scores are the outliers."""
    detector = _fitted(name, X, options, int(rng.integers(2**31)))
    scores, cutoff = np.ravel(detector.decision_scores_), float(detector.threshold_)
    return {"score": scores, "is_outlier": scores > cutoff, "cutoff": cutoff}


def _fitted(name: str, rows: np.ndarray, options: dict[str, Any], seed: int) -> Any:
    detector = detector_class(name)
    given = {
        key.removeprefix("pyod_"): value for key, value in options.items() if value is not None
    }
    if "random_state" in inspect.signature(detector).parameters:
        given["random_state"] = seed
    fitted = detector(**given)
    fitted.fit(np.clip(rows, -_FARTHEST, _FARTHEST))
    return fitted


def _is_independent(score: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> bool:
    probes = X[:_PROBE_ROWS] * np.arange(1, _PROBE_ROWS + 1)[:, None] + 0.1
    together = hdout_score_batch(score, np.vstack([probes, X[: 8 * _PROBE_ROWS]]))[:_PROBE_ROWS]
    alone = np.concatenate([hdout_score_batch(score, row[None]) for row in probes])
    return np.allclose(alone, together, rtol=1e-4, atol=1e-6 * np.abs(together).max())
