"""Columns that are mostly zero, counted, one-hot, skewed or circular, with no option set."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.rounding import Rounding
from synthetic import low_rank, normal

pytestmark = pytest.mark.filterwarnings(
    "error::hdout.HdoutWarning", "ignore:Most rows are outliers"
)

HEALTHY = {
    "rain": lambda rng, n: (rng.random(n) < 0.08) * rng.gamma(2, 3, n),
    "count": lambda rng, n: rng.poisson(0.7, n),
    "switch": lambda rng, n: rng.random(n) < 0.05,
    "one-hot": lambda rng, n: np.eye(4)[rng.choice(4, n, p=[0.6, 0.3, 0.08, 0.02])],
    "heading": lambda rng, n: rng.normal(330, 20, n) % 360,
}


def volumes(n):
    rng = np.random.default_rng(0)
    return np.round(1000 * rng.lognormal(0, 0.6, (n, 1)) * rng.lognormal(0, 0.15, (n, 5)))


@pytest.mark.parametrize("method", ["auto", "fasthcs"])
@pytest.mark.parametrize("kind", HEALTHY)
def test_a_rare_healthy_value_keeps_the_rate_and_the_power(kind, method):
    rows = np.c_[low_rank(0, 2500, 10, 2), HEALTHY[kind](np.random.default_rng(1), 2500)]
    model, new = hdout.fit(rows[:500], method, random_state=0), rows[500:]
    assert model.set_aside.mean() < 0.01
    assert model.score(new).is_outlier.mean() < 0.03
    new[:, :10] += 3 * normal(2, 2000, 10)
    assert model.score(new).is_outlier.mean() > 0.85


@pytest.mark.parametrize(
    ("start", "period"), [(0, 360), (-180, 360), (0, math.tau), (-math.pi, math.tau)]
)
def test_an_angle_runs_on_across_its_seam(start, period):
    turns = np.c_[normal(0, 400, 3), -0.04 + 0.05 * normal(1, 400)]
    turns[:, 3] = start + period * (turns[:, 3] % 1)
    model = hdout.fit(turns, random_state=0)
    probes = np.c_[np.zeros((4, 3)), start + period * np.array([0.99, 0.01, 0.5, 0.3])]
    assert model.score(probes).is_outlier.tolist() == [False, False, True, True]


@pytest.mark.parametrize(
    "column",
    [
        np.arange(200) % 2 * 360.0,
        np.arange(200) % 2 * 6.0,
        np.linspace(0, 360, 200),
        np.arange(200) % 2 * (340 + 3 * normal(0, 200)),
    ],
    ids=["0 or 360", "0 or 6", "all round", "off or near 340"],
)
def test_other_columns_in_that_range_are_no_angles(column):
    assert not Kinds.with_angles(column[:, None])


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_a_skewed_volume_that_drops_to_zero_is_found(gaps):
    rows = volumes(1500)
    rows[:500][np.random.default_rng(1).random((500, 5)) < gaps] = np.nan
    model, new = hdout.fit(rows[:500], random_state=0), rows[500:]
    assert model.score(new).is_outlier.mean() < 0.03
    new[:, 2] = 0
    assert model.score(new).is_outlier.mean() > 0.95
    assert np.mean(model.explain(new).argmax(axis=1) == 2) > 0.95


def test_many_skewed_columns_keep_the_rate():
    def rate(rows):
        return hdout.fit(rows[:100], max_contamination=0).score(rows[100:]).is_outlier.mean()

    assert np.mean([rate(np.exp(normal(seed, 600, 100))) for seed in range(8)]) < 0.025


def test_logs_of_noisy_switches_hide_no_fault_in_another_column():
    is_on = np.random.default_rng(0).random((1200, 30)) < np.linspace(0.05, 0.45, 30)
    rows = np.c_[low_rank(1, 1200, 15), 20 * is_on + 0.01 * normal(2, 1200, 30)]
    model = hdout.fit(rows[:600], max_contamination=0, random_state=0)
    assert model.score(rows[600:]).is_outlier.mean() < 0.03
    assert model.score(rows[600:] + 3 * np.eye(45)[4]).is_outlier.mean() > 0.9


def test_many_rare_flags_keep_the_rate():
    flags = np.random.default_rng(0).random((2400, 120)) < np.geomspace(0.005, 0.05, 120)
    rows = np.c_[low_rank(0, 2400, 20), flags]
    model = hdout.fit(rows[:1400], random_state=0)
    assert model.score(rows[1400:]).is_outlier.mean() < 0.03


def test_columns_that_moved_twice_hide_no_fault_in_another():
    rng = np.random.default_rng(0)
    rare = np.zeros((900, 40))
    for column in rare.T:
        column[rng.choice(400, 2, replace=False)] = 1, 2
    rows = np.c_[low_rank(0, 900, 20), rare]
    model = hdout.fit(rows[:400], max_contamination=0, random_state=0)
    assert model.score(rows[400:] + 3 * np.eye(60)[4]).is_outlier.mean() > 0.9


def test_one_extreme_cell_that_stays_in_the_reference_hides_no_lesser_fault():
    rows = low_rank(0, 900, 100)
    rows[200, 7] += 30
    model = hdout.fit(rows[:400], max_contamination=0, random_state=0)
    assert model.score(rows[400:] + 3 * np.eye(100)[4]).is_outlier.mean() > 0.9


def test_the_round_value_that_a_column_mostly_holds_is_not_taken_for_rounded():
    rows = np.c_[low_rank(0, 400, 5), np.full(400, 7.0)]
    rows[[100, 300], 5] = 7.7531123, 6.6412345
    rounding = Rounding.of(rows, rows.std(axis=0), np.full(6, 1e-3))
    assert rounding.half_steps(np.array([[*np.pi * np.arange(1, 6), 7.0]])) is None


def test_hundreds_of_copied_columns_hide_no_fault_in_another():
    rows = np.c_[low_rank(0, 1200, 25), np.tile(low_rank(1, 1200, 300), 2)]
    model = hdout.fit(rows[:900], max_contamination=0, random_state=0)
    assert model.score(rows[900:] + 3 * np.eye(625)[4]).is_outlier.mean() > 0.9


def test_a_long_reference_gives_a_fault_a_score_like_a_short_ones():
    rows = low_rank(0, 8100, 10)
    faulty = rows[8000:] + 3 * np.eye(10)[4]
    short, long = (hdout.fit(rows[:n], random_state=0).score(faulty).score for n in (800, 8000))
    assert np.median(long) == pytest.approx(np.median(short), rel=0.3)


def test_columns_that_are_skewed_by_chance_stay_as_they_are():
    assert not any(Kinds.with_amounts(normal(seed, 40, 2000)) for seed in range(5))


def test_logs_are_not_taken_where_they_would_bend_a_balance():
    flows = np.exp(normal(0, 400, 3))
    model = hdout.fit(np.c_[flows, flows.sum(axis=1)], max_contamination=0)
    assert not Kinds.with_amounts(np.c_[flows, flows.sum(axis=1)])
    rows = [[1.1234, 0.9876, 1.0101, total] for total in (3.1211, 9.1211)]
    assert model.score(rows).is_outlier.tolist() == [False, True]


def test_logs_keep_order_gaps_and_infinity_and_do_not_depend_on_units():
    X = volumes(300)
    probes = np.repeat([-np.inf, -1.7e308, -5, 0, 500, 9000, 1e9, 1.7e308, np.inf], 5).reshape(9, 5)
    logs = Kinds.with_amounts(X).apply(probes)
    assert (np.diff(logs, axis=0) > 0).all()
    assert_array_equal(np.isinf(logs), np.isinf(probes))
    assert np.isnan(Kinds.with_amounts(X).apply(probes * np.nan)).all()
    assert_allclose(
        Kinds.with_amounts(X / 64 - 9).apply(X / 64 - 9), Kinds.with_amounts(X).apply(X)
    )


@pytest.mark.parametrize("refit_every", [None, 100])
def test_a_file_and_a_monitor_keep_the_kinds(refit_every, tmp_path):
    rows = np.c_[volumes(900), HEALTHY["heading"](np.random.default_rng(1), 900)]
    hdout.fit(rows[:400], random_state=0).save(tmp_path / "model")
    model = hdout.load(tmp_path / "model")
    monitor = hdout.Monitor.from_model(model, refit_every=refit_every)
    readings = monitor.update_many(rows[400:])
    assert_allclose(readings.score[:100], model.score(rows[400:500]).score)
    assert readings.is_outlier.mean() < 0.04
    assert monitor.update(rows[0] * [1, 1, 0, 1, 1, 1]).is_outlier
