"""Each of the monitor's kernels beside a plain twin."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hdout._model.columns.kinds import Kinds
from hdout._model.landmarks import NEIGHBORS, anchors, choose_landmarks
from hdout._monitor.spans import mean_cluster_size
from hdout._monitor.watching import conversion, features
from hdout._monitor.watching.alarm import OutlierCount
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.features import Dynamics, Filter
from hdout._monitor.watching.running_mean import RunningMean
from hdout._monitor.watching.sensors import SensorChecks
from hdout._monitor.watching.suspects import rank_suspects
from hdout.stats import NeighborIndex
from synthetic import normal, sensors


def with_gaps(X, share):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


def test_the_filter():
    rows, dynamics = sensors(0, 100, 3), replace(Dynamics.static(3, Kinds()), lags=2, smoothing=0.6)
    dynamics.shaping[features.SMOOTHING] = 0.6
    dynamics.shaping[[features.WANDERS, features.DECAY], 1] = 1, 0.9
    fresh = Filter.fresh(dynamics)
    intervals = Intervals.even(100)
    found = fresh.features(fresh.levels(rows.to_numpy(), intervals), intervals.holes, np.copy)
    steps = rows.s1.diff()
    rows["s1"] = [sum(0.9 ** (i - k) * steps[k] for k in range(1, i + 1)) for i in range(100)]
    smooth = rows.ewm(alpha=0.4, adjust=False).mean()
    assert_allclose(
        found[50:], np.hstack([smooth, smooth.diff(), smooth.diff().shift()])[50:], atol=1e-6
    )


@pytest.mark.parametrize(("width", "n_marks"), [(9, 30), (9, 3), (40, 90)])
def test_the_anchors(width, n_marks):
    Z, marks = with_gaps(normal(0, 41, width), 0.1), normal(1, n_marks, width)
    distances = np.nansum(np.square(Z[:, None] - marks), axis=2)
    nearest = np.argsort(distances, axis=1)[:, :NEIGHBORS]
    near = np.take_along_axis(distances, nearest, axis=1)
    weights = np.maximum(1 - near / (4 * (near[:, :1] + 0.01 * width)), 0)
    twin = np.einsum("ik,ikj->ij", weights / weights.sum(axis=1, keepdims=True), marks[nearest])
    assert_allclose(anchors(NeighborIndex(marks), Z), twin)


def test_landmarks_cover_a_rare_state():
    Z = normal(0, 1000, 3)
    Z[[123, 777]] += [[50, 0, 0], [0, 50, 0]]
    assert {123, 777} <= set(choose_landmarks(Z, 10).tolist())


def test_a_counters_rate_and_a_carried_value():
    roles = np.array([conversion.COUNTS_IN_TIME, conversion.COUNTS_BY_ROW, conversion.CARRIED])
    converter = conversion.Conversion(roles, np.full(3, 1e-9))
    total = [10, 12, 16, np.nan, 22, 1, 3, 5, 4, 3]
    X = np.c_[total, total, total]
    lengths = np.array([1, 1, 2, 1, 2, 1, 1, 1, 1, 1.0])
    found = converter.apply(X, lengths, converter.fresh_state())
    gap = np.nan
    assert_allclose(found[:, 0], [gap, 2, 2, gap, 2, gap, gap, 2, gap, -1])
    assert_allclose(found[:, 1], [gap, 2, 4, gap, 3, gap, gap, 2, gap, -1])
    assert_allclose(found[:, 2], pd.Series(total).ffill())


def test_brief_spikes_are_gaps_and_a_dead_band_is_zero():
    dynamics = Dynamics.static(2, Kinds())
    dynamics.shaping[[features.LEAST_SPIKE, features.MOST_SPIKE], 0] = 5, 50
    dynamics.shaping[features.DEAD_BAND, 1] = 9
    column = np.array([1, 9, 1, 99, 9, 9, 9, 9, 10.0])
    levels = Filter.fresh(dynamics).levels(np.c_[column, column], Intervals.even(9))
    assert_array_equal(levels[:, 0], [1, np.nan, 1, 99, np.nan, np.nan, np.nan, 9, 10])
    assert_array_equal(levels[:, 1], [0, 0, 0, 99, 0, 0, 0, 0, 10])


def test_the_running_mean():
    scores = np.exp(normal(0, 300))
    mean = RunningMean.fit(scores, 0.2)
    excess = pd.Series(np.r_[0, np.clip(np.log(scores) - mean.center, -mean.cap, mean.cap)])
    averaged = mean.center + mean.gain * excess.ewm(alpha=0.2, adjust=False).mean()[1:]
    expected = np.maximum(scores, np.exp(averaged))
    mean.apply(scores, 0.0)
    assert_allclose(scores, expected)


@pytest.mark.parametrize(("offsets", "size"), [([0], 1), ([0, 1, 2], 3), ([0, 2, 4, 6], 4)])
def test_the_mean_size_of_clusters_with_or_without_gaps_in_them(offsets, size):
    starts = np.flatnonzero(np.random.default_rng(0).random(200_000) < 0.005)
    mask = np.zeros(200_010, bool)
    mask[np.add.outer(starts, offsets)] = True
    assert mean_cluster_size(mask) == pytest.approx(size, rel=0.15)


def test_one_long_run_is_one_cluster():
    assert mean_cluster_size(np.arange(100) >= 90) == 10


def test_the_count_of_outliers():
    is_outlier, expected, since = normal(0, 500) > 1, [], []
    for flag in is_outlier:
        since = [*since, flag] if any([*since, flag][-4:]) else []
        expected.append(sum(since))
    assert OutlierCount(4).take(is_outlier).tolist() == expected


def test_the_ranking_of_suspects():
    found = np.empty(5, np.int64)
    for blame in np.exp(2 * normal(0, 50, 12)):
        rank_suspects(blame, found)
        near = [j for j in np.argsort(-blame) if blame[j] >= 0.2 * blame.max()]
        assert found[found >= 0].tolist() == near[:5]


def test_the_sensor_checks():
    checks, X = SensorChecks.unlearned(3, True), normal(1, 200, 3)
    checks.learn(normal(0, 200, 3), np.ones(3, bool), np.zeros(3, bool))
    X[20:60, 0], X[50:90, 1], X[100:104, 2] = 0.5, np.nan, 0.5
    usable, changes, _ = checks.check(X, None)
    held = pd.DataFrame(X).apply(lambda x: x.groupby((x != x.shift()).cumsum()).cumcount() + 1)
    assert_array_equal(usable, np.where(held > 8, np.nan, X))
    assert [change.place for change in changes] == [28, 55, 60, 90]


def test_sensors_that_never_hold_a_value_get_the_limits_of_a_closer_look():
    rows = np.random.default_rng(0).normal(size=(201, 5))
    checks = SensorChecks.unlearned(5, True)
    checks.learn(rows, np.ones(5, bool), np.zeros(5, bool))
    closer = SensorChecks.unlearned(5, True)
    closer.learn(np.vstack([rows, np.full(5, np.inf)]), np.ones(5, bool), np.zeros(5, bool))
    np.testing.assert_array_equal(checks.limits, closer.limits)
    np.testing.assert_allclose(checks.values, closer.values)
