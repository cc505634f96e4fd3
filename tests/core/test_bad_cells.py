"""The bound decides about spikes: within it they are dirt, and beyond it they are normal."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdout
from synthetic import MAIN, frame, low_rank, normal

pytestmark = pytest.mark.filterwarnings("ignore:The reference has .* bad cell")


def spiked(X, share, size=6):
    rng = np.random.default_rng(1)
    is_spike = rng.random(X.shape) < share
    spikes = rng.choice([-size, size], X.shape) * rng.uniform(1, 2.5, X.shape)
    return X + is_spike * spikes, is_spike


@pytest.mark.parametrize("method", MAIN)
def test_spikes_within_the_bound_cost_no_power(method):
    rows = low_rank(0, 1300, 24)
    reference, is_spike = spiked(rows[:300], 0.002, 50)
    model = hdout.fit(reference, method, random_state=0)
    assert_array_equal(model.bad_cells, is_spike)
    assert model.score(rows[300:]).is_outlier.mean() < 0.04
    faulty = rows[300:] + normal(2, 1000, 24)
    unspiked = hdout.fit(rows[:300], method, random_state=0)
    assert model.score(faulty).is_outlier.mean() > 0.8 * unspiked.score(faulty).is_outlier.mean()


@pytest.mark.parametrize("method", MAIN)
def test_spikes_beyond_the_bound_are_normal_and_the_user_is_told(method):
    rows = spiked(low_rank(0, 1300, 24), 0.02, 50)[0]
    with pytest.warns(hdout.HdoutWarning, match=r"max_contamination=0\.1 lets"):
        model = hdout.fit(rows[:300], method, random_state=0)
    assert model.score(rows[300:]).is_outlier.mean() < 0.04


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
@pytest.mark.parametrize("shape", [(300, 60), (150, 400)])
@pytest.mark.parametrize("size", [1, 6, 1e6])
def test_spikes_of_any_size_do_not_blind_auto(shape, size):
    n, p = shape
    rows = low_rank(0, n + 500, p)
    seen = spiked(rows, 0.01, size)[0]
    model = hdout.fit(seen[:n], random_state=0)
    assert model.score(seen[n:]).is_outlier.mean() < 0.06
    assert model.score(rows[n:] + 0.7 * normal(2, 500, p)).is_outlier.mean() > 0.9


def test_the_user_is_told_and_the_rows_are_still_flagged(tmp_path):
    reference = frame(low_rank(0, 200, 10))
    reference.loc[[3, 50], "s4"], reference.loc[9, "s1"] = [80, -60], 70
    reference.loc[0], reference.loc[5, "s4"] = np.nan, np.nan
    with pytest.warns(hdout.HdoutWarning, match=r"3 bad cells, in column 's4', 's1'\."):
        hdout.fit(reference, random_state=0).save(tmp_path / "model")
    model = hdout.load(tmp_path / "model")
    assert np.argwhere(model.bad_cells).tolist() == [[3, 4], [9, 1], [50, 4]]
    assert model.reference.is_outlier[[3, 9, 50]].all()
    assert model.set_aside[[0, 3, 9, 50]].all()
    assert model.set_aside.sum() <= 5
    assert model.reference.p_value[[3, 9, 50]].max() < 1e-3
    assert reference.loc[3, "s4"] == 80


def test_a_bound_of_zero_trusts_every_cell():
    reference = spiked(low_rank(0, 200, 10), 0.02)[0]
    assert not hdout.fit(reference, max_contamination=0).bad_cells.any()


@pytest.mark.parametrize("tail", ["lognormal", "student"])
def test_a_healthy_long_tail_is_not_cleaned_away(tail):
    rng = np.random.default_rng(0)
    draws = {"lognormal": rng.lognormal(0, 1, (400, 30)), "student": rng.standard_t(3, (400, 30))}
    assert hdout.fit(draws[tail], random_state=0).bad_cells.sum() <= 1


def test_a_large_group_that_is_off_in_one_column_is_rows_and_not_cells():
    reference = low_rank(0, 200, 30)
    reference[::4, 3] += 40
    model = hdout.fit(reference, max_contamination=0.4, random_state=0)
    assert model.set_aside[::4].all()
    assert not model.bad_cells.any()


@pytest.mark.parametrize("rows", [[7], [7, 100, 200, 300, 400]])
def test_a_far_value_is_no_level(rows):
    X = np.c_[low_rank(0, 600, 6), np.arange(600) % 3]
    X[rows, 6], X[500:, 6] = -987, 50
    model = hdout.fit(X[:500], random_state=0)
    assert np.flatnonzero(model.bad_cells[:, 6]).tolist() == rows
    assert model.score(X[500:]).is_outlier.all()
