import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

import hdout
from hdout_methods._auto.consensus import trusted_rows
from hdout_methods._auto.distances import Distances
from hdout_methods._auto.estimation import fit_distances
from hdout_methods._auto.landmarks import Landmarks
from synthetic import low_rank, normal


@pytest.mark.parametrize(("n", "p"), [(60, 9), (25, 70)])
def test_the_kernels_equal_their_twin(n, p):
    rows = low_rank(0, n + 30, p)
    reference, new = rows[:n], rows[n:] * np.linspace(0.5, 4, 30)[:, None]
    state = fit_distances(reference.copy(), np.random.default_rng(0))
    axes, floor = state["axes"], state["floor"]
    covariance = axes.T * (state["variances"] - floor) @ axes + floor * np.eye(p)

    precision, centered = np.linalg.inv(covariance), new - state["center"]
    overall = np.vecdot(centered @ precision, centered)
    ridge = state["cell_ridge"]
    residuals = (floor + ridge) * centered @ np.linalg.inv(covariance + ridge * np.eye(p))
    cell = (np.square(residuals) * state["cell_weights"]).max(axis=1)
    nearest = reference[np.argsort(cdist(new, reference))[:, :5]]
    scatter = nearest.var(axis=1).sum(axis=1)
    local = np.square(new - nearest.mean(axis=1)).sum(axis=1) + state["scatter_share"] * scatter

    def mapped(squared, name):
        ratio, spread = squared / state[f"{name}_median"], state[f"{name}_spread"]
        power, knee = state["global_spread"] / spread, np.exp(state["knee"] * spread)
        tangent = knee**power * (1 + power * (ratio / knee - 1))
        return state["global_median"] * np.where(
            (ratio < knee) | (power < 1), ratio**power, tangent
        )

    each = np.array([overall, mapped(local, "local"), mapped(cell, "cell")])
    faded = each * np.minimum(each / state["fades_below"], 1) ** [[4], [0], [4]]
    expected = np.sqrt(faded.max(axis=0) / state["global_median"])
    distances = Distances(state)
    assert_allclose(distances.squared(new), each)
    assert_allclose(distances.score(new), expected)
    assert_allclose(list(map(distances.row_scorer(), new)), expected)


@pytest.mark.parametrize(("n", "k"), [(3, 2), (40, 3), (131, 37)])
def test_the_landmarks_distances_from_each_other_equal_their_twin(n, k):
    X = normal(0, n, k)
    nearest = X[np.argsort(cdist(X, X))[:, 1:6]]
    expected = np.square(X - nearest.mean(axis=1)).sum(axis=1) + nearest.var(axis=1).sum(axis=1) / 4
    assert_allclose(Landmarks(X, 0.25).left_out(), expected)


def test_a_rows_batch_does_not_decide_between_tied_landmarks():
    rows = np.random.default_rng(0).integers(0, 5, (450, 6))
    model, new = hdout.fit(rows[:400], random_state=0), rows[400:]
    assert_allclose([model.score(row).score[0] for row in new], model.score(new).score)


@pytest.mark.parametrize("p", [50, 400, 2000])
def test_one_broken_column_is_found_and_named_at_any_width(p):
    rows, broken = low_rank(0, 500, p), np.arange(300) * 7 % p
    model, faulty = hdout.fit(rows[:200], random_state=0), rows[200:].copy()
    faulty[np.arange(300), broken] += 8 * 0.3
    assert model.score(rows[200:]).is_outlier.mean() < 0.04
    assert model.score(faulty).is_outlier.mean() > 0.85
    assert np.mean(model.explain(faulty).argmax(axis=1) == broken) > 0.85


@pytest.mark.parametrize("shape", [(150, 12), (50, 120)])
def test_units_and_offsets_change_nothing(shape):
    X = low_rank(0, shape[0] + 50, shape[1])
    X[:4] += 4 * normal(1, shape[1])
    X[:, 1] = X[:, 1] > 1
    converted = X * 10.0 ** np.linspace(-8, 8, shape[1])
    converted += 50 * converted.std(axis=0)
    plain, moved = (hdout.fit(A[:-50], random_state=0) for A in (X, converted))
    assert_array_equal(moved.set_aside, plain.set_aside)
    assert_allclose(moved.score(converted[-50:]).score, plain.score(X[-50:]).score, rtol=1e-6)


def test_a_row_between_two_regimes_is_an_outlier():
    X = normal(0, 300, 6) + np.outer(np.arange(300) % 2, np.full(6, 12))
    scores = hdout.fit(X, max_contamination=0).score(np.outer([0, 6, 12], np.ones(6)))
    assert scores.is_outlier.tolist() == [False, True, False]


def test_a_broken_relation_between_columns_is_found_however_small():
    X = normal(0, 200, 4)
    model = hdout.fit(np.c_[X, X.sum(axis=1)], random_state=0)
    assert model.score([[1, 1, 0, 0, 2], [1, 1, 0, 0, 2.05]]).is_outlier.tolist() == [False, True]


@pytest.mark.parametrize("n", [200, 1000])
def test_lone_rows_are_trusted_and_a_nearer_tight_group_is_not(n):
    X = normal(0, n, 30)
    X[: n // 5] = 0.2 * X[: n // 5] + 1.3
    X[-5:] *= 1.8
    trusted = trusted_rows(X, np.random.default_rng(0))
    assert not trusted[: n // 5].any()
    assert trusted[n // 5 :].mean() > 0.9


@pytest.mark.filterwarnings("ignore::hdout.ContaminationWarning")
def test_clean_real_data_with_ten_modes_gives_few_false_alarms():
    images = np.random.default_rng(0).permutation(load_digits().data)
    assert hdout.fit(images[:500], random_state=0).score(images[500:]).is_outlier.mean() < 0.04


def test_a_near_point_mass_of_two_rows_in_five_is_found_more_often_than_not():
    def is_found(seed):
        X = normal(seed, 200, 8)
        X[:80] = 0.01 * X[:80] + 9 * np.eye(8)[0]
        return hdout.screen(X, random_state=0).is_outlier[:80].all()

    # Without FastHCS's search among the finders, it never is.
    assert np.mean([is_found(seed) for seed in range(20)]) > 0.5
