"""The state and the score of every method that ends in a principal subspace."""

from typing import Any

import numpy as np

import hdout
from hdout.stats import chi2_quantile, median, median_and_mad, principal_axes
from hdout_methods._shared.trimming import tightest_moments

SHAPES = {"center": "p", "axes": "q p", "variances": "q", "residual_variance": ""}

# Variance under this share of the total is rounding, not spread.
NEGLIGIBLE = 1e-12

NORMAL_975 = 1.959963984540054

_MOST_DEFAULT_COMPONENTS = 10
_ROWS_PER_COMPONENT = 5

N_COMPONENTS = hdout.Option(
    int,
    help="Dimension of the subspace. Default: the least of 10, rows / 5 and columns / 2.",
    minimum=1,
)


def choose_components(asked: int | None, X: np.ndarray) -> int:
    """The default dimension for `X`, or the one asked for if `X` allows it."""
    n, p = X.shape
    if asked is None:
        return max(1, min(_MOST_DEFAULT_COMPONENTS, n // _ROWS_PER_COMPONENT, p // 2))
    if asked > min(p, n - 2):
        raise hdout.InputError(
            f"n_components={asked} is too many for {n} rows and {p} columns that vary. "
            f"Pass at most {min(p, n - 2)}."
        )
    return asked


def fit_subspace(rows: np.ndarray, n_components: int) -> dict[str, Any]:
    """Classical PCA of clean rows. Has fewer axes than asked if the rows span fewer."""
    center = rows[0] + (rows - rows[0]).mean(axis=0)
    centered = rows - center
    axes, variances = principal_axes(centered, n_components)
    (n, p), q = rows.shape, len(axes)
    total = np.vdot(centered, centered) / max(n - 1, 1)
    residual = (total - variances.sum()) * (n - 1) / max((n - 1 - q) * (p - q), 1)
    return subspace_state(center, axes, variances, residual)


def refit_subspace(state: dict[str, Any], rows: np.ndarray) -> dict[str, Any]:
    """`fit_subspace` with the "n_components" of an earlier state, as far as the rows allow."""
    q = min(state["n_components"], max(len(rows) - 2, 1))
    return fit_subspace(rows, q) | {"n_components": state["n_components"]}


def from_robust_axes(
    X: np.ndarray, center: np.ndarray, axes: np.ndarray
) -> tuple[dict[str, Any], float]:
    """A state with the MADs along `axes` as its spreads, and the orthogonal cut-off."""
    variances = np.square(median_and_mad((X - center) @ axes.T)[1])
    across = distances(subspace_state(center, axes, variances, 0), X)[1]
    residual = median(across) ** 2 / max(X.shape[1] - len(axes), 1)
    state = subspace_state(center, axes, variances, residual)
    return state, robust_cutoff(across, len(X) // 2 + 1)


def robust_cutoff(across: np.ndarray, h: int) -> float:
    """For orthogonal distances, whose 2/3 power is about normal, from the tightest `h` of them."""
    center, spread = tightest_moments(across ** (2 / 3), h)
    return (center + NORMAL_975 * spread) ** 1.5


def flat_rows(X: np.ndarray, rows: np.ndarray, q: int, h: int) -> tuple[np.ndarray, int] | None:
    """If `rows` lie on a flat of rank `q` or less that holds `h` rows: those, and its rank."""
    flat = fit_subspace(X[rows], q)
    on_flat = distances(flat, X)[1] <= rounding_distance(flat)
    if on_flat[rows].all() and on_flat.sum() >= h:
        return np.flatnonzero(on_flat), len(flat["axes"])
    return None


def rounding_distance(state: dict[str, Any]) -> float:
    """The orthogonal distance under which a row lies on the subspace."""
    spread = np.sqrt(NEGLIGIBLE * state["variances"].sum())
    return float(spread + 8 * np.finfo(float).eps * np.linalg.norm(state["center"]))


def subspace_state(
    center: np.ndarray, axes: np.ndarray, variances: np.ndarray, residual_variance: float
) -> dict[str, Any]:
    """A state of `SHAPES`; `residual_variance` is for one direction across the subspace."""
    floor = NEGLIGIBLE * (variances.sum() or 1.0)
    return {
        "center": center,
        "axes": axes,
        "variances": np.maximum(variances, floor),
        "residual_variance": float(max(residual_variance, floor)),
    }


def distances(state: dict[str, Any], X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's score distance (Mahalanobis, inside the subspace) and orthogonal distance."""
    center, axes = state["center"], state["axes"]
    # Centring after the product saves a pass over the batch, but can cancel digits.
    basis = np.vstack([axes, center])
    products, at_center = X @ basis.T, basis @ center
    scores, sizes = products[:, :-1] - at_center[:-1], np.vecdot(X, X) + at_center[-1]
    across = sizes - 2 * products[:, -1] - np.vecdot(scores, scores)
    if (cancelled := np.flatnonzero(across < 1e-5 * sizes)).size:
        residuals = X[cancelled] - center
        scores[cancelled] = residuals @ axes.T
        residuals -= scores[cancelled] @ axes
        across[cancelled] = np.vecdot(residuals, residuals)
    with np.errstate(over="ignore"):
        inside = np.square(scores) @ (1 / state["variances"])
    return np.sqrt(np.minimum(inside, 1e300)), np.sqrt(across)


def score_subspace(state: dict[str, Any], X: np.ndarray) -> dict[str, np.ndarray]:
    """Both distances in one score, weighted so that their squares vary equally on normal rows."""
    inside, across = distances(state, X)
    q, p = state["axes"].shape
    weight = np.sqrt(max(q, 1) / (p - q)) / state["residual_variance"] if q < p else 0.0
    score = np.hypot(inside, np.sqrt(weight) * across)
    return {"score": score, "score_distance": inside, "orthogonal_distance": across}


def outlier_map(state: dict[str, Any], X: np.ndarray, orthogonal_cutoff: float) -> dict[str, Any]:
    """The details of `screen`: both distances with their cut-offs."""
    inside, across = distances(state, X)
    q = len(state["axes"])
    return {
        "score_distance": inside,
        "orthogonal_distance": across,
        "score_distance_cutoff": float(np.sqrt(chi2_quantile(0.975, max(q, 1)))),
        "orthogonal_distance_cutoff": orthogonal_cutoff,
        "n_components": q,
    }
