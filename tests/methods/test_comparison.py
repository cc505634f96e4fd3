"""Against R as a black box: tests/data/r_values.R made the values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout_methods._shared.trimming import tightest_moments
from synthetic import low_rank, normal, rotation, stored


def screen(X, method):
    options = {"n_components": 3} if hdout.describe(method).options else {}
    return hdout.screen(X, method, random_state=0, **options)


def correlation(first, second):
    return np.corrcoef(first, second)[0, 1]


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_the_deterministic_subspaces_equal_rs(name):
    X, expected = stored(name), stored(f"r_values_{name}")
    spherical, pursuit = screen(X, "spherical").details, screen(X, "pcapp").details
    assert_allclose(spherical["orthogonal_distance"], expected.spherical_od, rtol=1e-5)
    assert_allclose(pursuit["orthogonal_distance"], expected.pcapp_od, rtol=1e-5, atol=1e-5)
    assert_allclose(pursuit["score_distance"], expected.pcapp_sd, rtol=1e-5)


def test_ogk_equals_rs_up_to_its_consistency_factor():
    ratio = screen(stored("tall"), "ogk").score / stored("r_values_tall").ogk
    assert_allclose(ratio, ratio[0], rtol=1e-7)


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_robpca_agrees_with_r_as_far_as_random_directions_allow(name):
    found, expected = screen(stored(name), "robpca"), stored(f"r_values_{name}")
    assert correlation(found.details["orthogonal_distance"], expected.robpca_od) > 0.99
    assert correlation(found.details["score_distance"], expected.robpca_sd) > 0.97
    assert np.mean(found.is_outlier == expected.robpca_outlier) > 0.9


@pytest.mark.parametrize(("method", "least"), [("mcd", 0.995), ("mve", 0.99), ("sde", 0.97)])
def test_the_random_scatters_agree_with_r(method, least):
    assert (
        correlation(screen(stored("tall"), method).score, stored("r_values_tall")[method]) > least
    )


def test_mve_flags_the_rows_that_r_does():
    assert (
        np.mean(screen(stored("tall"), "mve").is_outlier == stored("r_values_tall").mve_outlier)
        > 0.98
    )


@pytest.mark.parametrize("seed", range(3))
def test_mve_is_not_drawn_to_a_small_tight_group(seed):
    X = normal(seed, 400, 10)
    X[:40] = 0.3 * X[:40] + 11 * np.eye(10)[0]
    assert screen(X, "mve").is_outlier[:40].all()


def test_mve_finds_an_exact_fit():
    X = normal(0, 100, 3)
    X[:70, 2] = X[:70, 0] - X[:70, 1]
    flagged = screen(X, "mve").is_outlier
    assert flagged[70:].all()
    assert flagged[:70].mean() < 0.05


@pytest.mark.parametrize("n_outliers", [0, 20, 160])
def test_kurtosis1_finds_a_few_outliers_by_high_kurtosis_and_many_by_low(n_outliers):
    X, is_outlier = normal(0, 400, 5), np.arange(400) < n_outliers
    X[is_outlier] += 6
    flagged = screen(X, "kurtosis1").is_outlier
    assert flagged[is_outlier].all()
    assert flagged[~is_outlier].mean() < 0.025


AFFINE = ["sde", "mcd", "mve", "kurtosis1"]


@pytest.mark.parametrize("method", ["robpca", "pcapp", "spherical", "ogk", *AFFINE])
def test_equivariance(method):
    X = low_rank(0, 80, 5)
    X[:10] += 5 * normal(1, 5)
    maps = dict.fromkeys(AFFINE, normal(2, 5, 5)) | {"ogk": np.diag([1, 10, 100, 0.1, 3])}
    moved = X @ maps.get(method, 3 * rotation(2, 5)) + 50
    assert_allclose(screen(moved, method).score, screen(X, method).score, rtol=1e-5)


def test_the_univariate_mcd_ignores_far_values_on_both_sides():
    values = np.r_[np.full(150, -1e15), 5 + 2 * normal(0, 700), np.full(150, 1e15)]
    assert_allclose(tightest_moments(values, 501), [5, 2], rtol=0.1)


@pytest.mark.parametrize("method", ["mve", "ogk", "fastpcs", "kurtosis1"])
def test_a_column_of_mostly_subnormal_numbers_overflows_nothing(method):
    X = normal(0, 60, 3)
    X[3:, 0] *= 1e-312
    assert np.isfinite(hdout.screen(X, method, random_state=0).score).all()
