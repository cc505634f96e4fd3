"""A whole hdout method: a row is as outlying as its most extreme cells."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import median_and_mad


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    return hdout.Method(
        "maxz",
        "Mean of a row's largest robust z-scores.",
        options={"n_cells": hdout.Option(int, 3, "How many cells count.", minimum=1)},
        shapes={"center": "p", "spread": "p", "n_cells": "int:"},
    )


@hdout.hookimpl
def hdout_fit_reference(X: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    center, spread = median_and_mad(X)
    # A column of mostly equal values has no MAD; hdout has scaled it to about 1.
    spread[spread == 0] = 1
    return {"center": center, "spread": spread, "n_cells": options["n_cells"]}


@hdout.hookimpl
def hdout_score_batch(state: dict[str, Any], X: np.ndarray) -> np.ndarray:
    z = np.abs(X - state["center"]) / state["spread"]
    return np.sort(z, axis=1)[:, -state["n_cells"] :].mean(axis=1)
