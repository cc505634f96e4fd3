import copy
import pickle
from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import hdout
from synthetic import MAIN, frame, low_rank, sensors
from toys import Centroid

ROWS = sensors(0, 700, 5)
REFERENCE, STREAM = ROWS[:200], ROWS[200:].reset_index(drop=True).copy()
STREAM.loc[150:190, "s1"] += 12
STREAM.loc[170:230, "s2"] = np.nan
STREAM.loc[260:300, "s3"] = 20.0


def assert_same(first, second):
    first, second = ([astuple(reading) for reading in side] for side in (first, second))
    # Matrix products round differently for a row and for a block.
    assert_allclose([reading[:2] for reading in first], [r[:2] for r in second], rtol=1e-9)
    assert [reading[2:] for reading in first] == [reading[2:] for reading in second]


def outline(monitor):
    return [(e.start, e.end, e.peak, e.suspects, e.kind, e.accepted) for e in monitor.events]


@pytest.mark.parametrize("method", MAIN)
def test_one_by_one_equals_all_at_once(method):
    monitor = hdout.Monitor(method, random_state=0).fit(REFERENCE)
    twin = copy.deepcopy(monitor)
    assert_same(map(monitor.update, STREAM.to_dict("records")), twin.update_many(STREAM))
    assert outline(monitor) == outline(twin) != []


def test_threads_and_blocks_longer_than_the_window_change_nothing():
    rows = sensors(0, 2300, 40)
    rows.loc[500:1900, "s1"] += 15
    rows.index = pd.date_range("2026-01-01", periods=len(rows), freq="min")
    whole, parts = (hdout.Monitor(n_jobs=n, window=50).fit(rows[:300]) for n in (2, 1))
    with pytest.warns(hdout.HdoutWarning, match="stale"):
        readings = [r for i in range(300, 2300, 20) for r in parts.update_many(rows[i : i + 20])]
    assert_same(whole.update_many(rows[300:]), readings)
    assert outline(whole) == outline(parts) != []
    for first, second in zip(whole.events, parts.events, strict=True):
        computed = {name: getattr(first, name) for name in ("peak_score", "shares", "expected")}
        assert first == replace(second, **computed)
        for name, value in computed.items():
            assert_allclose(value, getattr(second, name), rtol=1e-9)


def test_rows_of_which_only_a_discrete_sensor_is_left_score_alike_in_a_block():
    rows = ROWS[:400].assign(count=np.random.default_rng(0).integers(3, 8, 400))
    rows.iloc[300:, :5] = np.nan
    monitor = hdout.Monitor(random_state=0).fit(rows[:250])
    twin = copy.deepcopy(monitor)
    assert_same(map(monitor.update, rows[250:].to_numpy()), twin.update_many(rows[250:]))


def test_peek_tells_what_update_will():
    monitor = hdout.Monitor(random_state=0).fit(REFERENCE)
    for row in STREAM.to_numpy()[:320]:
        assert_equal(monitor.peek(row), astuple(monitor.update(row))[:2])


STARTS = {
    "reference": lambda: hdout.Monitor(random_state=0).fit(REFERENCE),
    "adapting warm-up": lambda: hdout.Monitor(warmup=80, refit_every=70, random_state=0),
    "accepting": lambda: hdout.Monitor(accept_after=30, random_state=0).fit(REFERENCE),
    "model": lambda: hdout.Monitor.from_model(hdout.fit(REFERENCE, random_state=0), warmup=100),
}


@pytest.mark.parametrize("start", STARTS)
def test_a_checkpoint_resumes_exactly_wherever_it_is_taken(start, tmp_path):
    unbroken, resumed, readings = STARTS[start](), STARTS[start](), []
    for first in range(0, len(STREAM), 37):
        resumed.save(tmp_path / "checkpoint")
        resumed = hdout.Monitor.load(tmp_path / "checkpoint")
        readings += resumed.update_many(STREAM[first : first + 37])
    assert_same(readings, unbroken.update_many(STREAM))
    assert outline(resumed) == outline(unbroken)
    assert {"stuck", "dropout"} <= {event.kind for event in resumed.events}


def test_a_saved_model_gives_its_own_scores():
    model = hdout.fit(REFERENCE.assign(fixed=1.5), random_state=0, false_alarm_rate=0.05)
    batch = STREAM[:250].assign(fixed=1.5)
    monitor = hdout.Monitor.from_model(model)
    assert_allclose(monitor.update_many(batch).p_value, model.score(batch).p_value)
    assert monitor.limit == model.limit
    with pytest.raises(hdout.InputError, match="lags cannot change"):
        hdout.Monitor.from_model(model, lags=2)


def test_it_warms_up_from_the_stream_and_takes_keys_that_come_late():
    monitor, rows = hdout.Monitor(warmup=100, random_state=0), STREAM.to_dict("records")
    readings = monitor.update_many([{"s0": row["s0"]} for row in rows[:3]] + rows[3:170])
    assert np.isnan(readings.score[:100]).all()
    assert not readings.alarm[:100].any()
    assert monitor.columns == tuple(STREAM)
    assert readings.suspects[-1][0] == "s1"


@pytest.mark.parametrize(("blank", "n_early"), [(slice(55), 85), (slice(8, 40), 60)])
def test_a_warm_up_with_too_few_values_goes_on(blank, n_early):
    rows = ROWS[:150].to_numpy().copy()
    rows[blank] = np.nan
    monitor, twin = (hdout.Monitor(warmup=30, random_state=0) for _ in range(2))
    with pytest.warns(hdout.HdoutWarning, match="so it goes on"):
        readings = monitor.update_many(rows)
        early = [twin.update(row) for row in rows[:50]]
        assert_same([*early, *pickle.loads(pickle.dumps(twin)).update_many(rows[50:])], readings)
    assert np.isnan(readings.score).tolist() == [True] * n_early + [False] * (150 - n_early)


def test_blank_rows_at_the_end_do_not_make_the_rest_a_start_up():
    rows = np.full((200, 5), np.nan)
    rows[:40] = ROWS[:40]
    assert not hdout.Monitor(random_state=0).fit(rows).update_many(ROWS[35:40]).alarm.any()


def test_a_sensor_that_is_dead_in_the_reference_is_not_watched():
    with pytest.warns(hdout.HdoutWarning, match="'s4' has too few values"):
        monitor = hdout.Monitor(random_state=0).fit(REFERENCE.assign(s4=np.nan))
    dead, wild = (
        copy.deepcopy(monitor).update_many(STREAM[:140].assign(s4=value)) for value in (np.nan, 1e6)
    )
    assert_same(dead, wild)
    without = hdout.Monitor(random_state=0).fit(REFERENCE.drop(columns="s4"))
    assert_allclose(dead.p_value, without.update_many(STREAM[:140]).p_value, rtol=0.1)
    assert not any("s4" in suspects for suspects in dead.suspects)


def test_adaptation_follows_a_slow_drift_and_a_frozen_model_does_not():
    rows = low_rank(0, 3300, 5)
    rows[300:, 0] += np.linspace(0, 3, 3000)
    frozen, adapting = (
        hdout.Monitor(refit_every=n, random_state=0).fit(rows[:300]) for n in (None, 100)
    )
    assert frozen.update_many(rows[300:]).is_outlier[-500:].mean() > 0.5
    assert adapting.update_many(rows[300:]).is_outlier[-500:].mean() < 0.05


def test_adaptation_does_not_learn_a_fault():
    rows = low_rank(0, 1500, 5)
    rows[500:1200, 0] += 5
    monitor = hdout.Monitor(refit_every=50, random_state=0).fit(rows[:300])
    assert monitor.update_many(rows[300:]).is_outlier[200:900].all()
    assert monitor.update(rows[600]).is_outlier


def test_a_failed_refit_keeps_the_old_model():
    plugin, rows = Centroid(), low_rank(0, 300, 5)
    monitor = hdout.Monitor(hdout.register(plugin), refit_every=50, random_state=0).fit(rows[:200])
    limit, plugin.fit = monitor.limit, lambda X: 1 / 0
    with pytest.warns(hdout.HdoutWarning, match="keeps its model"):
        assert np.isfinite(monitor.update_many(rows[200:]).score).all()
    assert monitor.limit == limit


@pytest.mark.parametrize(("n_changed", "is_ready"), [(150, True), (30, False)])
def test_rebaselining_accepts_a_lasting_change(n_changed, is_ready):
    rows = frame(low_rank(0, 700, 5))
    rows[220:] += [9, 0, -9, 0, 0]
    monitor = hdout.Monitor(warmup=100, random_state=0).fit(rows[:200])
    assert monitor.update_many(rows[200 : 220 + n_changed]).alarm[-1]
    monitor.rebaseline()
    assert monitor.is_ready == is_ready
    assert monitor.events[-1].end == 19 + n_changed
    assert monitor.update_many(rows[220 + n_changed :]).is_outlier.mean() < 0.05
    assert monitor.update(rows.iloc[0]).is_outlier


def test_the_state_is_bounded():
    rows = low_rank(0, 100, 3)
    monitor = hdout.Monitor(persistence=1, hysteresis=1, random_state=0).fit(rows)
    eventful = np.tile(np.vstack([0.01 * rows[0], rows[1] + [50, 0, 0]]), (1100, 1))
    sizes = [monitor.update_many(eventful) and len(pickle.dumps(monitor)) for _ in range(2)]
    assert len(monitor.events) == 1001
    assert sizes[1] < 1.01 * sizes[0]


def test_a_bad_row_is_refused_and_changes_nothing():
    monitor = hdout.Monitor(random_state=0).fit(REFERENCE)
    before, good = pickle.dumps(monitor), REFERENCE.iloc[0].to_dict()
    for call, message in [
        (lambda: monitor.update(good | {"s2": "1.5"}), "'s2' is not numeric"),
        (lambda: monitor.update([1, 2]), "2 columns"),
        (lambda: monitor.update({"other": 1}), "none of the monitor's columns"),
        (lambda: monitor.update(STREAM[:2]), "update_many"),
        (lambda: monitor.update_many([good, good | {"s0": "x"}]), "'s0' is not numeric"),
        (lambda: monitor.fit(REFERENCE[:10]), "at least 20"),
        (lambda: hdout.Monitor(wandering=["s11"]).fit(REFERENCE), "Did you mean 's1'"),
        (lambda: hdout.Monitor(lag=1), "Did you mean 'lags'"),
    ]:
        with pytest.raises(hdout.InputError, match=message):
            call()
    assert pickle.dumps(monitor) == before


def test_the_callers_buffer_may_be_reused():
    monitor, buffer = hdout.Monitor(warmup=50, random_state=0), np.empty(5)
    scores = []
    for buffer[:] in STREAM.to_numpy()[:80]:
        scores.append(monitor.update(buffer).score)
    assert_allclose(
        scores, hdout.Monitor(warmup=50, random_state=0).update_many(STREAM.to_numpy()[:80]).score
    )


def test_an_ignored_key_stays_ignored_through_a_rebaseline():
    monitor = hdout.Monitor(warmup=100, random_state=0).fit(REFERENCE)
    rows = (STREAM[:140] + np.array([30, 0, 0, 0, 0])).assign(time="noon").to_dict("records")
    monitor.update_many(rows[:30])
    monitor.rebaseline()
    monitor = pickle.loads(pickle.dumps(monitor))
    monitor.update_many(rows[30:])
    assert monitor.is_ready
    assert monitor.columns == tuple(REFERENCE)


@pytest.mark.parametrize("dead", [np.nan, 0.0])
def test_a_dead_sensor_does_not_stop_adaptation(dead):
    rows = low_rank(0, 3300, 8)
    rows[300:, 0] += np.linspace(0, 3, 3000)
    rows[400:, 3] = dead
    readings = (
        hdout.Monitor(refit_every=100, random_state=0).fit(rows[:300]).update_many(rows[300:])
    )
    assert readings.is_outlier[-500:].mean() < 0.05
    assert readings.alarm[-1]


@pytest.mark.filterwarnings("error")
def test_rows_that_are_only_peeked_at_are_no_slower_pace():
    rows = ROWS.set_axis(pd.date_range("2031-03-01", periods=len(ROWS), freq="min"))
    monitor = hdout.Monitor(random_state=0).fit(rows[:500])
    assert all(monitor.peek(row)[0] > 0 for _, row in rows[500:540].iterrows())


def test_a_nested_row_is_named_as_in_a_file():
    X = np.random.default_rng(0).normal(size=(130, 3))
    rows = [{"meter": {"flow": a, "press": b}, "temp": c} for a, b, c in X.tolist()]
    nested, plain = (hdout.Monitor(warmup=100, random_state=0) for _ in range(2))
    scores = [nested.update(row).score for row in rows[:115]]
    scores += nested.update_many(rows[115:]).score.tolist()
    assert nested.columns == ("temp", "meter.flow", "meter.press")
    np.testing.assert_allclose(scores, plain.update_many(X[:, [2, 0, 1]]).score)


@pytest.mark.parametrize("method", ["auto", "pcout"])
def test_a_lasting_shift_of_its_sensitivity_is_flagged_about_half_of_the_time(method):
    rows = sensors(0, 1600, 6) * 10.0 ** np.arange(-3, 3)
    monitor = hdout.Monitor(method, random_state=0).fit(rows[:1000])
    for shift in np.diag(monitor.sensitivity()):
        less, more = (
            copy.deepcopy(monitor).update_many(rows[1000:1190] + factor * shift).is_outlier.mean()
            for factor in (0.5, 1.6)
        )
        assert less < 0.5 < more


def test_the_sensitivity_of_columns_that_are_no_plain_sensors():
    rows = REFERENCE.assign(fixed=200.0, load=ROWS.s0[200:400].to_numpy(), dead=np.nan)
    with pytest.warns(hdout.HdoutWarning, match="too few values"):
        shifts = hdout.Monitor(inputs=["load"], random_state=0).fit(rows).sensitivity()
    assert_array_equal(shifts[5:], [2, np.nan, np.inf])
    with pytest.raises(hdout.InputError, match="warming up"):
        hdout.Monitor().sensitivity()
