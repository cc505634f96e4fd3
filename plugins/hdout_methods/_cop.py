"""COP (Kriegel, Kröger, Schubert and Zimek 2012): how far a row breaks a local correlation."""

import math
from typing import Any

import numpy as np
import scipy

import hdout
from hdout.compute import row_blocks

_NEIGHBORS_PER_COLUMN, _LEAST_NEIGHBORS = 3, 20
_KEPT = 0.85
# No axis counts as thinner than this share of the mean variance, or tied values would rule.
_THINNEST = 1e-4


@hdout.hookimpl
def hdout_declare_method() -> hdout.Method:
    text = "Size of a neighbourhood. Default: three for each column, and at least 20."
    return hdout.Method(
        "cop",
        "Distance from the plane of a row's neighbours, for curved or mixed correlations.",
        options={"n_neighbors": hdout.Option(int, help=text, minimum=3, maximum=5000)},
        shapes={"rows": "n p", "k": "int:"},
    )


@hdout.hookimpl
def hdout_fit_reference(X: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    (n, p), asked = X.shape, options["n_neighbors"]
    if n <= _NEIGHBORS_PER_COLUMN * p:
        raise hdout.InputError(
            f"cop needs more than three times as many rows as columns, and the data is {n} x {p}. "
            "Use LocOut (method='locout'), which serves any shape."
        )
    if asked is not None and not _NEIGHBORS_PER_COLUMN * p <= asked < n:
        raise hdout.InputError(
            f"n_neighbors={asked} does not suit {n} x {p} data. "
            f"Pass {_NEIGHBORS_PER_COLUMN * p} to {n - 1}."
        )
    return hdout_refit_trusted(X, options)


@hdout.hookimpl
def hdout_refit_trusted(X: np.ndarray, options: dict[str, Any]) -> dict[str, Any]:
    k = options["n_neighbors"] or max(_NEIGHBORS_PER_COLUMN * X.shape[1], _LEAST_NEIGHBORS)
    # Equal rows count as one neighbour, since copies span no plane.
    rows = np.unique(X, axis=0)
    return {"rows": rows, "k": min(k, len(rows))}


@hdout.hookimpl
def hdout_prepare_state(state: dict[str, Any]) -> tuple[Any, int]:
    if not 1 < state["k"] <= len(state["rows"]):
        raise ValueError("the rows hold no such neighbourhood")
    return scipy.spatial.KDTree(state["rows"]), state["k"]


@hdout.hookimpl
def hdout_score_batch(state: tuple[Any, int], X: np.ndarray) -> dict[str, np.ndarray]:
    """-log of the least chi-squared tail over the d weakest axes, for any d; and that d."""
    (tree, k), d = state, np.arange(1, X.shape[1] + 1)
    squared = np.empty(X.shape)
    for block in row_blocks(len(X), k * X.shape[1]):
        neighbors = tree.data[tree.query(X[block], k)[1]]
        squared[block] = _squared_scores(X[block, None], _central(neighbors))[:, 0]
    surprise = -_log_tail(d / 2, squared.cumsum(axis=1) / 2)
    return {"score": surprise.max(axis=1), "n_axes": surprise.argmax(axis=1) + 1}


def _log_tail(shape: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of the gamma law; by its asymptotic form where the tail itself underflows."""
    tail = scipy.special.gammaincc(shape, x)
    with np.errstate(all="ignore"):
        far = shape * np.log(x) - x - np.log(x + 1 - shape) - scipy.special.gammaln(shape)
        return np.where(tail > 1e-300, np.log(tail), far)


def _central(neighbors: np.ndarray) -> np.ndarray:
    """Each neighbourhood, trimmed by two of the MCD's concentration steps."""
    h, kept = math.ceil(_KEPT * neighbors.shape[1]), neighbors
    for _ in range(2):
        order = np.argsort(_squared_scores(neighbors, kept).sum(axis=2), axis=1, kind="stable")
        kept = np.take_along_axis(neighbors, order[:, :h, None], axis=1)
    return kept


def _squared_scores(rows: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each group's `rows` on its standardised principal axes, weakest first."""
    center = groups.mean(axis=1, keepdims=True)
    centered = groups - center
    variances, axes = np.linalg.eigh(centered.transpose(0, 2, 1) @ centered / (groups.shape[1] - 1))
    floor = _THINNEST * np.maximum(variances.mean(axis=1, keepdims=True), _THINNEST)
    return np.square((rows - center) @ axes) / np.maximum(variances, floor)[:, None]
