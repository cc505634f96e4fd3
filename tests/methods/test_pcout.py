import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import normal, stored


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_pcout_equals_the_authors_program(name):
    found, expected = hdout.screen(stored(name), "pcout"), stored(f"pcout_{name}")
    for key in expected.columns.drop("outlier"):
        assert_allclose(found.details[key], expected[key], rtol=1e-8, atol=1e-8)
    assert_array_equal(found.is_outlier, expected.outlier)


@pytest.mark.parametrize("name", ["tall", "wide"])
def test_sign_equals_the_authors_program(name):
    found, expected = hdout.screen(stored(name), "sign"), stored(f"sign_{name}")
    assert_allclose(found.score, expected.distance, rtol=1e-8)
    assert_array_equal(found.is_outlier, expected.outlier)


@pytest.mark.parametrize("method", ["pcout", "sign"])
def test_the_units_and_order_of_columns_change_nothing(method):
    X = stored("tall").to_numpy()
    moved = (X * 10.0 ** np.arange(-4, 4) + 3)[:, ::-1]
    assert_allclose(hdout.screen(moved, method).score, hdout.screen(X, method).score, atol=1e-7)


def test_a_stored_model_sees_a_fault_outside_the_references_span():
    X = normal(0, 40, 300)
    across = np.linalg.svd(X)[2][-1]
    scores = hdout.fit(X, "pcout", random_state=0).score(normal(1, 300) + 30 * across)
    assert scores.is_outlier.all()
    assert scores.details["residual_distance"] > 5 * scores.details["scatter_distance"]
