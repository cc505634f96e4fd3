import numpy as np
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._model.expectation.expectation import Expectation
from hdout._model.expectation.precision import Precision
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


def centred_expectation(reference):
    stored, p = (
        Expectation.of_scorer(parts_of(hdout.fit(reference, "pcout"))[0]),
        reference.shape[1],
    )
    return Expectation(stored.units, np.zeros((1, p), np.float32), stored.precision, np.ones(p))


@pytest.mark.parametrize("p", [12, 40])
def test_the_kernel_gives_the_normal_models_conditional_means(p):
    reference, batch = np.split(low_rank(0, 420, p), [400])
    centred, X = centred_expectation(reference), np.where(normal(1, 20, p) > 1.2, np.nan, batch)
    covariance = np.linalg.inv(centred.precision.normal.times_precision(np.eye(p)))
    found = centred.units.of(centred.estimate(X).expected)
    for z, row in zip(centred.units.of(X), found, strict=True):
        for j in range(p):
            given = ~np.isnan(z) & (np.arange(p) != j)
            weights = np.linalg.solve(covariance[np.ix_(given, given)], covariance[given, j])
            assert row[j] == pytest.approx(weights @ z[given], abs=1e-3)


def test_a_precision_that_is_kept_as_axes_gives_the_same(monkeypatch):
    broken = BATCH + 30 * np.isin(np.arange(12), [2, 7])
    dense = centred_expectation(REFERENCE).estimate(broken)
    monkeypatch.setattr(Precision, "is_dense", False)
    assert_allclose(centred_expectation(REFERENCE).estimate(broken), dense, rtol=0.01, atol=0.02)
