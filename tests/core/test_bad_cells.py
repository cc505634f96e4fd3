"""Spikes count as gaps; healthy tails and foreign rows do not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdout
from synthetic import MAIN, frame, low_rank, normal

pytestmark = pytest.mark.filterwarnings("ignore:The reference has .* bad cell")


def spiked(X, share):
    rng = np.random.default_rng(1)
    is_spike = rng.random(X.shape) < share
    return X + is_spike * rng.choice([-1, 1], X.shape) * rng.uniform(6, 15, X.shape), is_spike


@pytest.mark.parametrize("shape", [(300, 12), (300, 60), (120, 400)])
@pytest.mark.parametrize("share", [0.002, 0.04])
def test_the_spikes_are_found_and_nothing_else(shape, share):
    reference, is_spike = spiked(low_rank(0, *shape), share)
    model = hdout.fit(reference, "pcout", random_state=0)
    kept = ~model.set_aside
    assert np.sum(model.bad_cells[kept] != is_spike[kept]) <= 0.03 * is_spike.sum()


@pytest.mark.parametrize("method", MAIN)
def test_spikes_cost_neither_the_rate_nor_the_power(method):
    rows = low_rank(0, 1300, 24)
    model = hdout.fit(spiked(rows[:300], 0.03)[0], method, random_state=0)
    assert model.score(rows[300:]).is_outlier.mean() < 0.04
    faulty, unspiked = (
        rows[300:] + normal(2, 1000, 24),
        hdout.fit(rows[:300], method, random_state=0),
    )
    assert model.score(faulty).is_outlier.mean() > 0.8 * unspiked.score(faulty).is_outlier.mean()


def test_the_user_is_told_and_the_rows_are_still_flagged(tmp_path):
    reference = frame(low_rank(0, 200, 10))
    reference.loc[[3, 50], "s4"], reference.loc[9, "s1"] = [80, -60], 70
    reference.loc[0], reference.loc[5, "s4"] = np.nan, np.nan
    with pytest.warns(hdout.HdoutWarning, match=r"3 bad cells, in column 's4', 's1'\."):
        hdout.fit(reference, random_state=0).save(tmp_path / "model")
    model = hdout.load(tmp_path / "model")
    assert np.argwhere(model.bad_cells).tolist() == [[3, 4], [9, 1], [50, 4]]
    assert model.reference.is_outlier[[3, 9, 50]].all()
    assert_array_equal(np.flatnonzero(model.set_aside), [0])
    assert model.limit < model.reference.score[[3, 9, 50]].min() / 5
    assert reference.loc[3, "s4"] == 80


def test_a_cell_that_leaves_its_row_within_the_fence_still_counts_for_the_limit():
    rows = low_rank(0, 1200, 300) * np.exp(0.2 * normal(1, 1200, 1))
    rare = np.flatnonzero(np.arange(1200) % 5 == 0)
    rows[rare, rare // 5 % 20] += 3.5
    model = hdout.fit(rows[:200], random_state=0)
    assert model.bad_cells.sum() > 10
    assert model.score(rows[200:]).is_outlier.mean() < 0.04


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
