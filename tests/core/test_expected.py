import numpy as np
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._model.expectation.expectation import Expectation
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


def test_the_kernel_gives_the_normal_models_conditional_means():
    stored = Expectation.of_scorer(parts_of(hdout.fit(REFERENCE, "pcout"))[0])
    centred = Expectation(
        stored.units, np.zeros((1, 12), np.float32), stored.precision, np.ones(12)
    )
    X = np.where(normal(1, 100, 12) > 1.2, np.nan, BATCH)
    covariance = np.linalg.inv(stored.precision.normal.times_precision(np.eye(12)))
    found = stored.units.of(centred.estimate(X).expected)
    for z, row in zip(stored.units.of(X)[:20], found, strict=False):
        for j in range(12):
            given = ~np.isnan(z) & (np.arange(12) != j)
            weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, j])
            assert row[j] == pytest.approx(weights @ z[given], abs=1e-3)
