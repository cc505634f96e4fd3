import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score

import hdout
from hdout_methods._locout.projections import Projections
from synthetic import low_rank, normal, stored


def plain_locout(X, k, weights="published"):
    """The paper's definition, one core for each row."""
    n, m, between = len(X), math.ceil(k / 2), cdist(X, X)
    inside, across, is_member = np.zeros((n, n)), np.zeros((n, n)), np.zeros((n, n), bool)
    for y in range(n):
        neighbors = np.sort(np.argsort(between[y])[1 : k + 1])
        among = between[np.ix_(neighbors, neighbors)]
        core = neighbors[np.argsort(among[np.argmin(np.sort(among)[:, m - 1])])[:m]]
        Z = (X - X[core].mean(axis=0)) / X[core].std(axis=0, ddof=1)
        _, singular, axes = np.linalg.svd(Z[core], full_matrices=False)
        scores = Z @ axes[: m - 1].T
        inside[:, y] = np.sqrt((scores**2 * (m - 1) / singular[: m - 1] ** 2).sum(axis=1))
        across[:, y] = np.linalg.norm(Z - scores @ axes[: m - 1], axis=1)
        is_member[core, y] = True
    if weights == "nearest":
        return np.sort(np.where(is_member, np.inf, across))[:, :k].mean(axis=1)
    closeness = np.ma.array(1 / inside, mask=is_member)
    weights = closeness - closeness.min(axis=1)[:, None]
    return (weights * across).sum(axis=1) / weights.sum(axis=1)


def screen(X, k=10):
    return hdout.screen(X, "locout", n_neighbors=k, random_state=0)


@pytest.mark.parametrize(("n", "p", "k"), [(60, 8, 9), (50, 200, 20), (1100, 6, 8)])
def test_it_equals_its_twin(n, p, k):
    X = low_rank(0, n, p) + 10 * (np.arange(n) % 2)[:, None]
    assert_allclose(screen(X, k).score, plain_locout(X, k), rtol=1e-7)


def test_the_default_averages_over_the_nearest_cores():
    X = low_rank(0, 70, 40) + 10 * (np.arange(70) % 2)[:, None]
    assert_allclose(hdout.screen(X, "locout").score, plain_locout(X, 20, "nearest"), rtol=1e-7)
    published = hdout.screen(X, "locout", weights="published")
    assert_allclose(published.score, plain_locout(X, 20), rtol=1e-7)


def test_the_default_is_not_misled_by_a_far_group():
    X, is_outlier = normal(0, 250, 300), np.arange(250) < 10
    X[is_outlier, :50] *= 2
    X[150:, :50] += 4
    nearest, published = (
        roc_auc_score(is_outlier, hdout.screen(X, "locout", weights=weights).score)
        for weights in (None, "published")
    )
    assert nearest > max(published + 0.03, 0.97)


def test_the_default_sees_a_column_that_is_constant_in_every_core():
    X = np.c_[normal(0, 100, 12), 1e-6 * (np.arange(100) == 7)]
    assert hdout.screen(X, "locout").score.argmax() == 7


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_one_cores_distances_equal_the_authors_program(name):
    X, expected = stored(name).to_numpy(), stored(f"locout_one_core_{name}")
    core = np.flatnonzero(expected.in_core)
    state = {"rows": X, "cores": core[None], "counts": np.ones(1), "n_axes": len(core) - 1}
    inside, across = Projections(state, sees_constant=False).distances(X)
    assert_allclose(inside[:, 0], expected.core_distance, rtol=1e-8)
    assert_allclose(across[:, 0], expected.orthogonal_distance, rtol=1e-8, atol=1e-6)


def test_shifting_scaling_and_reordering_columns_changes_nothing():
    X = low_rank(0, 60, 30)
    assert_allclose(screen(5 * X[:, ::-1] + 1e4).score, screen(X).score, rtol=1e-7)


def test_copies_of_a_row_score_alike_and_hide_nothing():
    X = low_rank(0, 60, 30)
    found = screen(np.vstack([np.repeat(X, 8, axis=0), np.tile(X[0] + 9 * normal(1, 30), (8, 1))]))
    assert_allclose(np.ptp(found.score.reshape(-1, 8), axis=1), 0, atol=1e-9)
    assert found.is_outlier[-1]


def test_a_row_at_a_cores_centre_is_ordinary():
    X = normal(0, 4, 6)
    state = {
        "rows": X,
        "cores": np.array([[0, 1, 2], [1, 2, 3]]),
        "counts": np.ones(2),
        "n_axes": 2,
    }
    center = X[:3].mean(axis=0, keepdims=True)
    assert Projections(state, sees_constant=True).outlyingness(center) == pytest.approx(0, abs=1e-6)


def test_fewer_columns_than_the_core_has_rows():
    X = np.vstack([normal(0, 100, 3), [[15, -15, 15]]])
    assert screen(X, 20).score.argmax() == 100


def test_memory_does_not_grow_as_n_squared():
    def peak(n):
        X = normal(0, n, 10)
        tracemalloc.start()
        screen(X)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(6000) < 1.5 * peak(2000)
