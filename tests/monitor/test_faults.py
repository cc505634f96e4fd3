import copy

import numpy as np
import pytest

import hdout
from synthetic import frame, low_rank, normal, sensors

ROWS = sensors(0, 700)
REFERENCE, STREAM = ROWS[:500], ROWS[500:].reset_index(drop=True)
SPREAD, DURING = REFERENCE.s3.std(), slice(60, 119)

FAULTS = {
    "bias": lambda x: x + 5 * SPREAD,
    "drift": lambda x: x + np.linspace(0, 8, 60) * SPREAD,
    "gain": lambda x: 20 + 4 * (x - 20),
    "noise": lambda x: x + 4 * SPREAD * normal(0, 60),
    "spike": lambda x: x + 15 * SPREAD * (np.arange(60) == 0),
    "stuck": lambda x: x.iloc[0],
    "dropout": lambda x: np.nan,
}


@pytest.fixture(scope="module")
def fitted():
    return hdout.Monitor(random_state=0).fit(REFERENCE)


@pytest.fixture
def monitor(fitted):
    return copy.deepcopy(fitted)


def damaged(kind):
    stream = STREAM.copy()
    stream.loc[DURING, "s3"] = FAULTS[kind](stream.loc[DURING, "s3"])
    return stream


@pytest.mark.parametrize("kind", FAULTS)
def test_each_kind_of_fault_is_found_named_and_ends(monitor, kind):
    readings = monitor.update_many(damaged(kind))
    (event,) = [event for event in monitor.events if event.kind == kind]
    assert (event.suspects[0], event.scope) == ("s3", "sensor")
    assert 60 <= event.start <= (80 if kind == "drift" else 63)
    assert (60 if kind == "spike" else 119) <= event.end < 145
    assert not readings.alarm[:60].any()
    assert not readings.alarm[160:].any()
    if kind != "spike":
        assert readings.alarm[90:120].all()
        assert {suspects[0] for suspects in readings.suspects[90:120]} == {"s3"}


def test_a_change_in_many_sensors_is_the_process(monitor):
    stream = STREAM.copy()
    stream.loc[60:] += 6 * normal(3, 8)
    scores = monitor.update_many(stream).score
    event = monitor.events[-1]
    assert (event.scope, event.kind, event.start, event.end) == ("process", None, 60, None)
    assert (event.peak, event.peak_score) == (scores.argmax(), scores.max())


@pytest.mark.parametrize("dead", [np.nan, 20.0], ids=["dropout", "stuck"])
def test_a_dead_sensor_does_not_blind_it_to_another(monitor, dead):
    readings = monitor.update_many(damaged("bias").assign(s0=dead))
    assert readings.is_outlier[35:60].mean() < 0.1
    assert readings.suspects[55] == ("s0",)
    assert readings.suspects[100][0] == "s3"
    assert "s0" in readings.suspects[100]


def test_scattered_gaps_raise_no_alarm(monitor):
    readings = monitor.update_many(STREAM.mask(np.random.default_rng(0).random(STREAM.shape) < 0.1))
    assert not readings.alarm.any()
    assert readings.is_outlier.mean() < 0.04


def test_a_wild_value_does_not_haunt_the_filter(monitor):
    stream = STREAM.copy()
    stream.loc[50, "s1"], stream.loc[120, "s2"] = 1e300, np.inf
    by_chance = copy.deepcopy(monitor).update_many(STREAM).is_outlier
    readings = monitor.update_many(stream)
    assert [readings.suspects[row][0] for row in (50, 120)] == ["s1", "s2"]
    assert readings.score[120] == np.inf
    assert not (readings.is_outlier & ~by_chance)[np.r_[75:120, 135:200]].any()


def test_a_gross_fault_passes_a_very_strict_limit():
    monitor = hdout.Monitor(false_alarm_rate=1e-6).fit(REFERENCE[:200])
    assert monitor.update(STREAM.iloc[0] + 100 * SPREAD * np.eye(8)[3]).is_outlier


def test_an_empty_row_is_unscored(monitor):
    reading = monitor.update({})
    assert np.isnan([reading.score, reading.p_value]).all()
    assert np.isfinite(monitor.update(STREAM.iloc[0]).score)


def test_sensors_that_hold_their_value_when_healthy_are_not_stuck():
    rows = ROWS.assign(analyser=np.repeat(normal(0, 70), 10), setpoint=5.0)
    monitor = hdout.Monitor(random_state=0).fit(rows[:500])
    monitor.update_many(rows[500:600])
    assert not [event for event in monitor.events if event.kind == "stuck"]
    assert monitor.update_many(rows[600:].assign(analyser=0.1)).suspects[-1][-1] == "analyser"
    assert monitor.update(rows.iloc[0].to_dict() | {"setpoint": 6}).suspects[0] == "setpoint"


def test_persistence_and_hysteresis():
    rows = frame(low_rank(0, 300, 4))
    monitor = hdout.Monitor(persistence=3, hysteresis=4, random_state=0).fit(rows)
    pattern = np.array([*"x....xx....x.xx...x....."]) == "x"
    readings = monitor.update_many(0.01 * normal(0, 24, 4) + np.outer(pattern, [30, 0, 0, 0]))
    assert readings.is_outlier.tolist() == pattern.tolist()
    assert np.flatnonzero(readings.alarm).tolist() == list(range(14, 22))
    assert [(event.start, event.end) for event in monitor.events] == [(0, 0), (5, 6), (11, 18)]


def test_autocorrelation_does_not_inflate_false_alarms():
    runs = [sensors(seed, 1400) for seed in range(0, 50, 2)]
    rates = [
        hdout.Monitor(random_state=0).fit(rows[:400]).update_many(rows[400:]).is_outlier.mean()
        for rows in runs
    ]
    assert 0.002 < np.mean(rates) < 0.02


def test_the_dynamics_are_chosen_from_the_reference_unless_given(fitted):
    assert fitted.dynamics == {"lags": 2, "smoothing": 0, "wandering": ()}
    assert hdout.Monitor().fit(low_rank(0, 300, 8)).dynamics == {
        "lags": 0,
        "smoothing": 0,
        "wandering": (),
    }
    given = {"lags": 1, "smoothing": 0.2, "wandering": ("s1",)}
    assert hdout.Monitor(**given).fit(REFERENCE).dynamics == given
    assert hdout.Monitor("fastpcs").fit(sensors(0, 500, 10)).dynamics["lags"] == 1


def test_a_sensor_that_wanders_may_go_on_but_not_jump():
    rates, jump = [], 3 * np.eye(9)[8]
    for seed in range(0, 16, 2):
        rows = sensors(seed, 700).assign(ambient=np.cumsum(0.05 + 0.1 * normal(seed + 50, 700)))
        monitor = hdout.Monitor(random_state=0).fit(rows[:300])
        assert "ambient" in monitor.dynamics["wandering"]
        rates.append(monitor.update_many(rows[300:600]).is_outlier.mean())
        assert monitor.update(rows.iloc[600] + jump).suspects[0] == "ambient"
    assert np.mean(rates) < 0.04


def test_sensors_that_follow_one_slow_cause_do_not_wander():
    cause = np.sin(np.linspace(0, 9, 800))
    rows = np.outer(cause, np.linspace(1, 2, 40)) + 0.1 * normal(0, 800, 40)
    assert hdout.Monitor(random_state=0).fit(rows).dynamics["wandering"] == ()


def test_a_lone_spike_and_its_lags_seldom_raise_the_alarm():
    rows = low_rank(0, 1300, 8)
    rows[1:] += rows[:-1]
    rows[1020::30, 3] += 40
    monitor = hdout.Monitor(lags=2, random_state=0).fit(rows[:1000])
    readings = monitor.update_many(rows[1000:])
    assert readings.is_outlier[20::30].all()
    assert readings.alarm[24::30].mean() < 0.3


def test_sensors_that_rest_but_for_a_few_rows_do_not_wander():
    rare = (np.random.default_rng(0).random((1500, 40)) < 0.002) * normal(1, 1500, 40)
    monitor = hdout.Monitor(random_state=0).fit(np.c_[sensors(0, 1500), rare])
    assert monitor.dynamics["wandering"] == ()


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
def test_spikes_that_are_scattered_over_many_sensors_raise_no_alarm_and_hide_no_fault():
    rows = sensors(0, 1200, 150).to_numpy(copy=True)
    rows += 30 * rows.std(axis=0) * (np.random.default_rng(1).random(rows.shape) < 0.001)
    monitor = hdout.Monitor(random_state=0).fit(rows[:700])
    assert monitor.update_many(rows[700:1150]).alarm.mean() < 0.1
    readings = monitor.update_many(rows[1150:] + 30 * rows[:, 4].std() * np.eye(150)[4])
    assert readings.alarm[10:].all()
    assert readings.suspects[-1][0] == 4


def test_a_stretch_of_faults_in_the_reference_is_not_learned():
    dirty = REFERENCE.copy()
    dirty.loc[200:280, "s3"] += 5 * SPREAD
    monitor = hdout.Monitor(max_contamination=0.3, random_state=0).fit(dirty)
    assert monitor.dynamics["wandering"] == ()
    assert monitor.update_many(damaged("bias")).is_outlier[62:120].all()


def test_a_few_spikes_in_the_reference_do_no_harm():
    dirty = REFERENCE.copy()
    dirty.loc[::20, "s3"] += 15 * SPREAD
    readings = hdout.Monitor(random_state=0).fit(dirty).update_many(damaged("bias"))
    assert readings.is_outlier[62:120].all()
    assert readings.is_outlier[:60].mean() < 0.1


HEALTHY_EXTRAS = {
    "rare blip": lambda n: np.arange(n) % 130 == 99,
    "flag": lambda n: normal(5, n) > 1.9,
    "valve": lambda n: np.arange(n) // 50 % 2,
    "coarse": lambda n: np.round(20 + 0.2 * normal(5, n)),
    "counter": lambda n: 0.1 * np.arange(n),
    "totaliser": lambda n: np.cumsum(1 + 0.05 * normal(5, n)),
    "slow": lambda n: np.where(np.arange(n) % 10, np.nan, normal(5, n)),
}


@pytest.mark.parametrize("extra", HEALTHY_EXTRAS)
def test_an_unusual_but_healthy_sensor_is_no_trouble_and_hides_none(extra):
    rates = []
    for seed in (0, 2, 6, 8):
        rows = sensors(seed, 1600).assign(extra=HEALTHY_EXTRAS[extra](1600))
        rows.loc[1550:, "s3"] += 8 * rows.s3.std()
        readings = hdout.Monitor(random_state=0).fit(rows[:600]).update_many(rows[600:])
        assert not readings.alarm[:5].any()
        assert readings.alarm[-1]
        assert readings.suspects[-1][0] == "s3"
        rates.append(readings.is_outlier[:950].mean())
    assert np.mean(rates) < 0.03


def test_rounding_does_not_move_a_constant_sensor():
    monitor = hdout.Monitor(random_state=0).fit(REFERENCE.assign(setpoint=0.3))
    stream = STREAM.assign(setpoint=0.3)
    exact = copy.deepcopy(monitor).update_many(stream).score
    for rounded in (stream.astype(np.float32), STREAM.assign(setpoint=0.1 + 0.2)):
        assert copy.deepcopy(monitor).update_many(rounded).score == pytest.approx(exact, rel=1e-3)


def test_a_gap_does_not_hide_a_jump_of_a_wandering_sensor():
    monitor, stream = hdout.Monitor(wandering=["s1"], random_state=0).fit(REFERENCE), STREAM.copy()
    stream.loc[50:, "s1"] += 100
    stream.loc[47:49, "s1"] = np.nan
    assert monitor.update_many(stream).suspects[50][0] == "s1"


def test_a_fault_in_a_slowly_sampled_sensor_is_its_own():
    rows = ROWS.assign(lab=HEALTHY_EXTRAS["slow"](700))
    rows.loc[560:, "lab"] += 20
    monitor = hdout.Monitor(random_state=0).fit(rows[:500])
    monitor.update_many(rows[500:])
    assert monitor.events[-1].suspects[0] == "lab"


def test_a_reference_that_is_short_for_its_sensors_gets_a_warning():
    with pytest.warns(hdout.HdoutWarning, match="independent ones"):
        hdout.Monitor(wandering=[], random_state=0).fit(REFERENCE[:50])


@pytest.mark.filterwarnings("ignore:The alarm has been on")
@pytest.mark.parametrize("accept_after", [None, 50])
def test_a_sensor_that_stays_dead_after_a_blackout_hides_no_other(accept_after, tmp_path):
    rows = sensors(1, 900)
    monitor, stream = hdout.Monitor(accept_after=accept_after, random_state=0), rows[500:].copy()
    monitor.fit(rows[:500])
    stream.iloc[20:40], stream.iloc[20:, 0], stream.iloc[300:330, 1] = np.nan, np.nan, np.nan
    monitor.update_many(stream[:60])
    monitor.save(tmp_path / "state")
    monitor = hdout.Monitor.load(tmp_path / "state")
    monitor.update_many(stream[60:])
    blackout, second = [event for event in monitor.events if event.kind == "dropout"]
    assert (blackout.start, second.start, second.end, second.suspects) == (20, 300, 329, ("s1",))


@pytest.mark.parametrize("kind", ["stuck", "dropout"])
def test_an_accepted_sensor_stays_masked_and_its_next_failure_is_an_event(kind):
    rows = sensors(0, 1100)
    monitor, stream = hdout.Monitor(random_state=0).fit(rows[:500]), rows[500:].copy()
    stream.iloc[20:150, 3] = stream.iloc[400:, 3] = FAULTS[kind](stream.s3[20:])
    monitor.update_many(stream[:50])
    monitor.accept()
    assert not monitor.update_many(stream[50:]).alarm[20:100].any()
    found = [(event.start, event.accepted) for event in monitor.events if event.kind == kind]
    assert found == [(20, True), (400, False)]


def test_a_slow_sensor_is_stuck_from_its_first_held_reading():
    rows = sensors(0, 900)
    rows.iloc[600:, 3] = rows.iloc[600, 3]
    rows.loc[rows.index % 10 > 0, "s3"] = np.nan
    monitor = hdout.Monitor(random_state=0).fit(rows[:500])
    monitor.update_many(rows[500:])
    assert [event.start for event in monitor.events if event.kind == "stuck"] == [100]


def test_a_fault_does_not_peak_in_the_one_that_follows_it(monitor):
    stream = STREAM.copy()
    stream.loc[20:119, "s3"] += 5 * SPREAD
    stream.loc[122:, "s1"] += 50 * SPREAD
    scores = monitor.update_many(stream).score
    (first,) = [event for event in monitor.events if event.suspects[0] == "s3"]
    assert (first.end, first.peak_score) == (119, scores[first.peak])
    assert first.peak == scores[:120].argmax()


def test_a_sensor_whose_readings_are_all_left_out_is_not_watched():
    rows = sensors(0, 1500)
    rows.iloc[:930, 3] = np.nan
    with pytest.warns(hdout.HdoutWarning, match="'s3' has too few values"):
        monitor = hdout.Monitor(random_state=0).fit(rows[:1000])
    assert monitor.update_many(rows[1000:]).alarm.mean() < 0.1


def test_the_rate_holds_with_nearly_as_many_sensors_as_rows():
    rows = sensors(0, 700).to_numpy() @ normal(1, 8, 200) + normal(2, 700, 200)
    monitor = hdout.Monitor(random_state=0).fit(rows[:300])
    assert monitor.update_many(rows[300:]).is_outlier.mean() < 0.06
