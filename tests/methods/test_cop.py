import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import chi2

import hdout
from hdout_methods import _cop
from synthetic import low_rank, normal, rotation


def plain_cop(reference, row, k):
    """The log tail for each number of axes."""
    neighbors = kept = reference[np.argsort(cdist([row], reference)[0])[:k]]
    for _ in range(2):
        center, precision = kept.mean(axis=0), np.linalg.inv(np.cov(kept.T))
        distances = cdist([center], neighbors, "mahalanobis", VI=precision)[0]
        kept = neighbors[np.argsort(distances)[: math.ceil(0.85 * k)]]
    variances, axes = np.linalg.eigh(np.cov(kept.T))
    squares = ((row - kept.mean(axis=0)) @ axes) ** 2 / variances
    return chi2.logsf(squares.cumsum(), np.arange(len(row)) + 1)


def cop(reference, rows, k):
    state = _cop.hdout_fit_reference(reference, {"n_neighbors": k})
    return _cop.hdout_score_batch(_cop.hdout_prepare_state(state), rows)


def test_it_equals_its_twin():
    X = low_rank(0, 300, 4, rank=2)
    found, tails = cop(X[:200], X[200:], 30), [plain_cop(X[:200], row, 30) for row in X[200:]]
    assert_allclose(found["score"], -np.min(tails, axis=1))
    assert_array_equal(found["n_axes"], np.argmin(tails, axis=1) + 1)


def test_the_tail_goes_on_where_it_underflows():
    x = np.array([600, 680, 700, 800, 1e100])
    assert_allclose(_cop._log_tail(2.0, x), np.log1p(x) - x)


def test_turning_and_shifting_change_nothing():
    X = low_rank(0, 120, 4)
    moved = 3 * X @ rotation(1, 4) + 50
    assert_allclose(cop(moved[:99], moved[99:], 20)["score"], cop(X[:99], X[99:], 20)["score"])


def test_it_sees_a_row_just_off_a_curved_surface():
    X = np.random.default_rng(0).uniform(-1, 1, (700, 3))
    X[:, 2] = X[:, 0] ** 2 - X[:, 1] ** 2 + 0.005 * normal(1, 700)
    off = X[600:] + np.array([0, 0, 0.3])
    local, affine = (hdout.fit(X[:600], method, random_state=0) for method in ("cop", "mve"))
    assert affine.score(off).is_outlier.mean() < 0.1 < 0.9 < local.score(off).is_outlier.mean()
    assert np.mean(local.score(off).details["n_axes"] == 1) > 0.5
    assert local.score(X[600:]).is_outlier.mean() <= 0.05


def test_too_few_rows_or_neighbours_are_refused():
    with pytest.raises(hdout.InputError, match=r"three times as many rows.*locout"):
        hdout.fit(normal(0, 30, 10), "cop")
    with pytest.raises(hdout.InputError, match="Pass 12 to 49"):
        hdout.fit(normal(0, 50, 4), "cop", n_neighbors=5)
