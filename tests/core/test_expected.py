import numpy as np
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._model.expectation import Expectation
from hdout._model.model import parts_of
from synthetic import frame, low_rank, normal

ROWS = low_rank(0, 500, 12)
REFERENCE, BATCH = ROWS[:400], ROWS[400:]


@pytest.mark.parametrize("method", ["auto", "pcout"])
@pytest.mark.parametrize("error", [30, 1e9, np.inf, np.nan])
def test_broken_cells_are_mended_and_drag_no_other(method, error):
    model, broken = hdout.fit(REFERENCE, method, random_state=0), BATCH.copy()
    broken[:, [2, 7]] += error
    assert np.sqrt(np.mean(np.square(model.expected(broken) - BATCH), axis=0)).max() < 0.6


def test_it_is_in_the_columns_units_and_order():
    rows = frame(ROWS * np.logspace(-3, 3, 12) + 100).assign(constant=4.0)
    expected = hdout.fit(rows[:400], random_state=0).expected(rows[400:].iloc[:, ::-1])
    assert expected.index.equals(rows.index[400:])
    expected = expected[rows.columns].to_numpy()
    plain = hdout.fit(REFERENCE, random_state=0).expected(BATCH)
    assert_allclose((expected[:, :12] - 100) / np.logspace(-3, 3, 12), plain, atol=0.05)
    assert (expected[:, 12] == 4).all()


@pytest.mark.parametrize("p", [12, 40])
def test_the_kernel_gives_the_normal_models_conditional_means_and_errors(p):
    reference, batch = np.split(low_rank(0, 420, p), [400])
    stored = Expectation.of_scorer(parts_of(hdout.fit(reference, "pcout", random_state=0))[0])
    centred = Expectation(stored.scaler, np.zeros((1, p)), stored.normal, np.full(p, 2.0))
    X = np.where(normal(1, 20, p) > 1.2, np.nan, batch)
    X[::2, 3] += 50
    covariance = np.linalg.inv(centred.normal.times_precision(np.eye(p)))
    expected, sizes = centred.estimate(X)
    for i, (z, row) in enumerate(zip(centred.scaled(X), centred.scaled(expected), strict=True)):
        is_sound = ~np.isnan(z) & ((np.arange(p) != 3) | (i % 2 == 1))
        for j in range(p):
            given = is_sound & (np.arange(p) != j)
            weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, j])
            assert row[j] == pytest.approx(weights @ z[given], abs=1e-8)
            variance = 2 * (covariance[j, j] - weights @ covariance[given, j])
            assert sizes[i, j] == pytest.approx(
                np.nan_to_num(abs(z[j] - row[j])) / np.sqrt(variance)
            )
