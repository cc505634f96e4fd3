import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import normal


def screen(X, **options):
    return hdout.screen(X, "fastpcs", random_state=0, **options)


def test_any_affine_map_changes_nothing():
    X = normal(0, 120, 6)
    X[:30] = 0.3 * X[:30] + 4
    mapped = screen(X @ normal(1, 6, 6) * 10.0 ** np.arange(-6, 12, 3) + 1)
    assert_allclose(mapped.score, screen(X).score, rtol=1e-5)


@pytest.mark.parametrize("distance", [12, 1e9])
def test_a_point_mass_of_two_fifths_is_separated(distance):
    X = normal(0, 200, 8)
    X[:80] = 0.01 * X[:80] + distance * np.eye(8)[0]
    found = screen(X)
    assert found.is_outlier[:80].all()
    assert found.is_outlier[80:].mean() < 0.1


def test_the_score_is_the_mahalanobis_distance_to_the_reweighted_rows():
    X = np.random.default_rng(0).uniform(size=(100, 3))
    X[:30] += 10
    centered = X - X[30:].mean(axis=0)
    expected = np.sqrt(np.vecdot(centered @ np.linalg.inv(np.cov(X[30:].T)), centered))
    assert_allclose(screen(X).score, expected)


def test_an_exact_fit_flags_exactly_the_rows_off_the_hyperplane():
    X = normal(0, 100, 4)
    X[30:, 3] = X[30:, :3].sum(axis=1) + 2
    found = screen(X)
    assert found.details["exact_fit"]
    assert_array_equal(np.flatnonzero(found.is_outlier), np.arange(30))


@pytest.mark.parametrize("shape", [(300, 26), (20, 10), (50, 1000)])
@pytest.mark.parametrize("call", [hdout.fit, hdout.screen])
def test_too_many_columns_are_refused_with_a_pointer_to_fasthcs(call, shape):
    with pytest.raises(hdout.InputError, match="fasthcs"):
        call(normal(0, *shape), "fastpcs")


def test_a_chosen_number_of_starts_allows_more_columns():
    assert len(screen(normal(0, 100, 30), n_starts=20)) == 100


def test_a_row_far_across_thin_data_is_not_taken_for_an_exact_fit():
    X = normal(0, 200, 4)
    X[:40, 0] += 10
    X[:, 3] = X[:, 1] + 1e-7 * X[:, 3]
    X[-1, 3] += 1
    assert screen(X).is_outlier[np.r_[:40, -1]].all()
