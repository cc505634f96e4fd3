import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, norm

import hdout
from hdout_methods._fasthcs import orthogonal_cutoff, prefers_pursuit
from synthetic import low_rank, normal, rotation


def screen(X, q=3, **options):
    return hdout.screen(X, "fasthcs", n_components=q, random_state=0, **options)


@pytest.mark.parametrize("spread", [1, 0.01], ids=["shift", "point mass"])
@pytest.mark.parametrize("p", [40, 300])
def test_two_fifths_of_outliers_just_off_the_subspace_are_found(spread, p):
    deviations = np.r_[np.linspace(20, 2, 12), np.full(p - 12, 0.2)]
    Z = normal(0, 200, p)
    Z[:80] *= spread
    Z[:80, 12] += 2.5 * np.sqrt(chi2.ppf(0.99, p))
    flags = screen(Z * deviations, 12).is_outlier
    assert flags[:80].all()
    if p < 200:
        assert flags[80:].mean() < 0.3


@pytest.mark.parametrize("shape", [(80, 10), (40, 100)])
def test_rotating_shifting_and_scaling_the_data_changes_nothing(shape):
    X = low_rank(0, *shape)
    X[:10] += 3 * normal(1, shape[1])
    plain, moved = screen(X), screen(7 * X @ rotation(2, shape[1]) + 100)
    assert_array_equal(moved.is_outlier, plain.is_outlier)
    assert_allclose(moved.details["orthogonal_distance"], 7 * plain.details["orthogonal_distance"])
    assert_allclose(moved.details["score_distance"], plain.details["score_distance"])


def test_the_distances_are_those_of_a_classical_pca_of_the_clean_rows():
    X = low_rank(0, 100, 10)
    X[:30] += 9 * normal(1, 10)
    found = screen(X)
    assert found.is_outlier[:30].all()
    # Reweighting keeps all of the clean rows but a few, so their PCA is nearly the same.
    centered = X - X[30:].mean(axis=0)
    _, singular, axes = np.linalg.svd(centered[30:])
    scores = centered @ axes[:3].T
    inside = np.linalg.norm(scores / singular[:3], axis=1) * np.sqrt(69)
    assert_allclose(found.score, np.linalg.norm(centered - scores @ axes[:3], axis=1), rtol=0.15)
    assert_allclose(found.details["score_distance"], inside, rtol=0.15, atol=0.1)
    assert found.details["score_distance_cutoff"] == pytest.approx(chi2.ppf(0.975, 3) ** 0.5)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_an_exact_fit_flags_exactly_the_rows_off_it(rank):
    X = normal(0, 100, rank) @ normal(1, rank, 8) + 5
    X[:35] += 0.01 * normal(2, 35, 8)
    found = screen(X)
    assert_array_equal(np.flatnonzero(found.is_outlier), np.arange(35))
    assert found.details["n_components"] == rank


def test_the_second_opinion_overrules_a_broken_subset_and_no_other():
    X = low_rank(0, 100, 8)
    X[:20] += 1e4 * normal(1, 8)
    broken, clean, other = np.arange(52), np.arange(30, 82), np.arange(48, 100)
    assert prefers_pursuit(X, broken, clean, 3)
    assert not prefers_pursuit(X, clean, other, 3)


@pytest.mark.parametrize("distance", [1e3, 1e12])
def test_outliers_at_any_distance_do_not_break_it_down(distance):
    X = low_rank(0, 100, 20)
    X[:45] += distance * normal(1, 45, 20)
    found = screen(X)
    assert found.is_outlier[:45].all()
    assert found.score[45:].max() < 5


def test_the_cutoff_is_the_papers():
    distances = np.abs(normal(0, 60))
    u = distances ** (2 / 3)
    expected = (u.mean() + norm.ppf(0.975) * np.sqrt(u.var(ddof=1) / chi2.ppf(59 / 100, 1))) ** 1.5
    assert orthogonal_cutoff(distances, 100) == pytest.approx(expected)


def test_a_stored_model_sees_a_fault_inside_the_subspace():
    X = low_rank(0, 200, 50)
    model = hdout.fit(X, "fasthcs", n_components=3, random_state=0)
    axis = np.linalg.svd(X - X.mean(axis=0))[2][0]
    assert model.score(60 * axis).is_outlier.all()


def test_without_scaling_a_stored_model_turns_with_the_data():
    X, turn = low_rank(0, 150, 10), rotation(1, 10)
    plain, turned = (
        hdout.fit(A[:100], "fasthcs", scale=False, max_contamination=0).score(A[100:])
        for A in (X, X @ turn)
    )
    assert_allclose(turned.score, plain.score)
