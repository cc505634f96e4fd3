"""Each of the monitor's kernels beside a plain twin."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.landmarks import NEIGHBORS, choose_landmarks, residuals
from hdout._model.expectation.lanes import LANES
from hdout._model.expectation.padding import padded
from hdout._model.expectation.precision import Precision
from hdout._model.expectation.units import Units, find_blur, standardize
from hdout._model.settings import Settings
from hdout._monitor.learning.fitting import contiguous_folds, fit_row_score
from hdout._monitor.watching import features
from hdout._monitor.watching.alarm import OutlierCount
from hdout._monitor.watching.features import Dynamics, Filter
from hdout._monitor.watching.running_mean import RunningMean
from hdout._monitor.watching.sensors import SensorChecks
from hdout._monitor.watching.suspects import rank_suspects
from synthetic import low_rank, normal, sensors


def with_gaps(X, share):
    return np.where(np.random.default_rng(0).random(X.shape) < share, np.nan, X)


def test_the_filter():
    rows, dynamics = sensors(0, 100, 3), replace(Dynamics.static(3, Kinds()), lags=2, smoothing=0.6)
    dynamics.shaping[features.SMOOTHING] = 0.6
    dynamics.shaping[[features.WANDERS, features.DECAY], 1] = 1, 0.9
    found = Filter.fresh(dynamics).features(rows.to_numpy(), np.zeros(100, bool), lambda X, _: X)
    steps = rows.s1.diff()
    rows["s1"] = [sum(0.9 ** (i - k) * steps[k] for k in range(1, i + 1)) for i in range(100)]
    smooth = rows.ewm(alpha=0.4, adjust=False).mean()
    assert_allclose(found[50:], np.hstack([smooth.shift(lag) for lag in range(3)])[50:], atol=1e-6)


@pytest.mark.parametrize(("width", "n_marks"), [(9, 30), (9, 3), (40, 90)])
def test_the_anchors(width, n_marks):
    Z, marks = with_gaps(normal(0, 41, width), 0.1), normal(1, n_marks, width)
    distances = np.nansum(np.square(Z[:, None] - marks), axis=2)
    nearest = np.argsort(distances, axis=1)[:, :NEIGHBORS]
    near = np.take_along_axis(distances, nearest, axis=1)
    weights = np.maximum(1 - near / (4 * (near[:, :1] + 0.01 * width)), 0)
    anchors = np.einsum("ik,ikj->ij", weights / weights.sum(axis=1, keepdims=True), marks[nearest])
    assert_allclose(residuals(Z, marks), Z - anchors, atol=1e-5)


def test_landmarks_cover_a_rare_state():
    Z = normal(0, 1000, 3)
    Z[[123, 777]] += [[50, 0, 0], [0, 50, 0]]
    assert {123, 777} <= set(choose_landmarks(Z, 10).tolist())


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize(("slots", "width"), [(1, 7), (3, 7), (2, 40)])
def test_the_pulls(slots, width, is_dense, monkeypatch):
    monkeypatch.setattr(Precision, "is_dense", is_dense)
    rows = low_rank(0, 211, slots * width)
    precision, X = Precision.fit(rows[:200], np.arange(slots * width)), with_gaps(rows[200:], 0.1)
    Z = padded(X.reshape(11, slots, width)).reshape(11, -1)
    precision.packed(slots).step(Z, pulls := np.empty_like(Z))()
    plain = precision.normal.times_precision(np.nan_to_num(X))
    found = pulls.reshape(11, slots, -1)[:, :, :width].reshape(11, -1)
    assert_allclose(found, plain, atol=1e-4 * np.abs(plain).max())


@pytest.mark.parametrize(("gaps", "p"), [(0, 5), (0.15, 5), (0.15, 35)])
def test_blame_is_the_fall_in_distance_without_a_sensor_and_its_lags(gaps, p):
    rows = sensors(0, 440, p)
    lagged = np.hstack([rows.shift(lag) for lag in range(3)])[2:]
    settings, rng = Settings.checked("auto", {}, 0.1, True, None), np.random.default_rng(0)
    fit = lagged[:400], np.ones(400, bool), contiguous_folds(400), p, settings, rng
    surprise = fit_row_score(*fit)[0]
    surprise, new = replace(surprise, excuses=0 * surprise.excuses), with_gaps(lagged[400:], gaps)
    scores, blame = surprise.score(new, None)
    covariance = np.linalg.inv(surprise.precision.normal.times_precision(np.eye(3 * p)))

    def distance(z, kept):
        return z[kept] @ np.linalg.solve(covariance[np.ix_(kept, kept)], z[kept])

    for z, found in zip(surprise.units.of(new).astype(float), blame[:, 0], strict=True):
        seen, owner = ~np.isnan(z), np.arange(3 * p) % p
        falls = [distance(z, seen) - distance(z, seen & (owner != j)) for j in range(p)]
        assert_allclose(found, falls, rtol=0.01, atol=0.01)
    assert_allclose(scores, surprise.combine(blame), rtol=1e-4)


def test_standard_scores_and_their_blur():
    X = with_gaps(normal(0, 20, 6), 0.1) * [1, 1, 1, 1, 1e9, 1]
    units = Units(Scaler(np.arange(6.0), np.arange(1.0, 7)))
    Z, blur = np.zeros((2, 20, 2 * LANES), np.float32)
    standardize(X, units.packed, 3, Z)
    assert_array_equal(Z, padded(units.of(X).reshape(20, 2, 3)).reshape(20, -1))
    find_blur(half_steps := np.abs(normal(1, 20, 6)), units.packed, blur)
    assert_allclose(blur[:, :6], np.square(half_steps / units.spread) / 3, rtol=1e-6)


def test_the_running_mean():
    scores = np.exp(normal(0, 300))
    mean = RunningMean.fit(scores, 0.2)
    excess = pd.Series(np.r_[0, np.clip(np.log(scores) - mean.center, -mean.cap, mean.cap)])
    averaged = mean.center + mean.gain * excess.ewm(alpha=0.2, adjust=False).mean()[1:]
    expected = np.maximum(scores, np.exp(averaged))
    mean.apply(scores, 0.0)
    assert_allclose(scores, expected)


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
    checks.learn(normal(0, 200, 3), np.ones(3, bool))
    X[20:60, 0], X[50:90, 1], X[100:104, 2] = 0.5, np.nan, 0.5
    usable, changes, _ = checks.check(X, None)
    held = pd.DataFrame(X).apply(lambda x: x.groupby((x != x.shift()).cumsum()).cumcount() + 1)
    assert_array_equal(usable, np.where(held > 8, np.nan, X))
    assert [change.place for change in changes] == [28, 55, 60, 90]
