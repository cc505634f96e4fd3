"""The principal components of a method that ends in a subspace."""

from typing import Any, NamedTuple

import numpy as np

from hdout._model.scorer import Scorer

# A method is a PCA if its state has these entries, and its rows these details.
_ENTRIES = {"axes", "variances"}
_DISTANCES = "score_distance", "orthogonal_distance"


class Components(NamedTuple):
    """Of the rows that were not set aside, largest first.

    `loadings` is columns by components, of length 1 each, and 0 for a constant column. The
    variances are those of the standardised columns, or with `scale=False` in the data's own unit.
    """

    loadings: np.ndarray
    explained_variance: np.ndarray
    explained_variance_ratio: np.ndarray


def components_of(scorer: Scorer, reference: dict[str, Any], kept: np.ndarray) -> Components | None:
    """`reference` holds the statistics of its rows, of which those `kept` were not set aside."""
    state = scorer.state
    if state is None or not (state.keys() >= _ENTRIES and reference.keys() >= {*_DISTANCES}):
        return None
    axes = state["axes"]
    q, p = axes.shape
    loadings = np.zeros((scorer.width, q))
    # As in scikit-learn, each component's largest loading is positive.
    signs = np.sign(axes[np.arange(q), np.abs(axes).argmax(axis=1)])
    loadings[scorer.scaler.varying] = axes.T * signs
    inside, across = (np.nanmean(np.square(reference[name][kept])) for name in _DISTANCES)
    # The fit leaves out the tail of the kept rows, and so has too little variance. With the right
    # variances, their mean squared score distance would be q. Less than that comes of axes that
    # fit noise, along which a row that the fit has not seen hardly varies.
    variances = state["variances"] * max(inside / max(q, 1), 1)
    shares = variances / (variances.sum() + across)
    if scorer.settings.scale:
        return Components(loadings, p * shares, shares)
    return Components(loadings, variances * scorer.scaler.spread.max() ** 2, shares)
