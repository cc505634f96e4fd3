"""What real plants do: modes, start-ups, rounding, and one trouble on top of another."""

import numpy as np
import pandas as pd
import pytest

import hdout
from synthetic import normal, sensors

pytestmark = pytest.mark.filterwarnings("ignore:The alarm has been on")

ROWS = sensors(0, 2000, 6)
REFERENCE, STREAM = ROWS[:1000], ROWS[1000:].reset_index(drop=True)
SPREAD = REFERENCE.std()


def replayed(stream, reference=REFERENCE, **options):
    monitor = hdout.Monitor(random_state=0, **options).fit(reference)
    return monitor, monitor.update_many(stream)


def test_a_rare_state_that_recurs_is_normal_and_is_watched_too():
    is_running = np.arange(2000) % 300 >= 15
    rows = ROWS.mul(is_running, axis=0) + 0.05 * normal(3, 2000, 6)
    rows.loc[1800:1814, "s2"] += 4 * SPREAD.s2
    _, readings = replayed(rows[1000:], rows[:1000])
    assert readings.alarm[:800].mean() < 0.03
    assert {suspects[0] for suspects in readings.suspects[805:815]} == {"s2"}


def test_a_state_that_came_three_times_is_not_set_aside():
    is_odd = (np.arange(2000) + 150) % 330 < 8
    rows = ROWS + np.outer(is_odd, 6 * SPREAD * [1, -1, 1, 1, -1, 1])
    assert replayed(rows[1000:], rows[:1000])[1].is_outlier[is_odd[1000:]].mean() < 0.4


def test_a_brief_state_that_changes_a_relation_is_no_spike():
    is_shut = np.arange(2000) % 25 == 0
    drop = np.where(is_shut, np.sign(ROWS.s1 - 20), 0) + 0.01 * normal(7, 2000)
    rows = ROWS.assign(valve=is_shut + 0.01 * normal(8, 2000), downstream=ROWS.s0 - drop)
    assert replayed(rows[1000:], rows[:1000])[1].is_outlier.mean() < 0.04


def test_a_start_up_does_not_blind_its_sensor():
    reference = REFERENCE.assign(s2=REFERENCE.s2 - 20 * SPREAD.s2 * np.exp(-np.arange(1000) / 60))
    _, readings = replayed(STREAM.assign(s2=STREAM.s2 + 3 * SPREAD.s2)[:100], reference)
    assert readings.alarm[10:].all()


def test_one_glitch_that_only_the_lags_reveal_does_not_set_the_limit():
    phase, jumps = np.arange(400)[:, None] / 5 + [0, 1.5], (0, np.arange(400)[:, None] >= 200)
    smooth, spliced = (np.sin(phase + jump) + 0.01 * normal(0, 400, 2) for jump in jumps)
    clean, glitched = (hdout.Monitor(wandering=[]).fit(rows).limit for rows in (smooth, spliced))
    assert glitched < 3 * clean


def test_sensors_that_trend_together_do_not_vouch_for_each_other():
    ramps = np.linspace(0, 1, 2000)[:, None] * [5, -3] + 0.01 * normal(4, 2000, 2)
    rows = ROWS.assign(a=ramps[:, 0], b=ramps[:, 1])
    monitor, readings = replayed(rows[1000:], rows[:1000])
    assert monitor.dynamics["wandering"] == ("a", "b")
    assert readings.alarm.mean() < 0.05


def test_the_seed_does_not_matter():
    first, second = (hdout.Monitor(random_state=seed).fit(REFERENCE) for seed in (0, 1))
    assert first.update_many(STREAM).score.tolist() == second.update_many(STREAM).score.tolist()


def test_the_units_of_the_sensors_do_not_matter():
    scale, offset = np.array([1e-3, 1, 1e4, -2, 7, 0.1]), np.array([0, 1e3, 0, 5, -9, 0])
    _, plain = replayed(STREAM)
    _, converted = replayed(STREAM * scale + offset, REFERENCE * scale + offset)
    np.testing.assert_allclose(converted.score, plain.score, rtol=0.01)


@pytest.mark.parametrize("with_monitor", [False, True])
def test_a_stream_with_fewer_decimals_than_its_reference(with_monitor):
    rows = 0.1 * ROWS.assign(twin=ROWS.s0 + 1e-4 * normal(2, 2000), half=ROWS.s1 / 7)
    stream = rows[1000:].round(2)
    stream.loc[1950:, "twin"] += 0.2
    if with_monitor:
        flagged = replayed(stream, rows[:1000])[1].is_outlier
    else:
        flagged = hdout.fit(rows[:1000], random_state=0).score(stream).is_outlier
    assert flagged[:950].mean() < 0.04
    assert flagged[950:].all()


@pytest.mark.parametrize("first", [6 * SPREAD.s0, np.nan], ids=["bias", "outage"])
def test_a_second_fault_has_its_own_event(first):
    stream = STREAM.copy()
    stream.loc[100:799, "s0"] += first
    stream.loc[400:459, "s4"] += 5 * SPREAD.s4
    monitor, readings = replayed(stream)
    long, second = [event for event in monitor.events if 95 <= event.start < 800][:2]
    assert (long.suspects[0], long.start, second.suspects[0]) == ("s0", 100, "s4")
    assert long.end >= 799
    assert 398 <= second.start <= 403
    assert 459 <= second.end < 490
    assert readings.suspects[430][0] == "s4"


def test_a_sensor_that_reports_rarely_raises_the_alarm():
    lab = np.where(np.arange(2000) % 20, np.nan, normal(5, 2000) + 15 * (np.arange(2000) >= 1500))
    rows = ROWS.assign(lab=lab)
    _, readings = replayed(rows[1000:], rows[:1000])
    assert readings.alarm[510:].all()
    assert readings.suspects[-1][0] == "lab"


def test_a_sensor_that_rests_by_night_is_stuck_when_it_freezes_by_day():
    sun = np.maximum(np.sin(np.arange(2000) * 2 * np.pi / 100), 0)
    rows = pd.DataFrame(sun[:, None] * (1 + 0.02 * normal(0, 2000, 3)), columns=[*"abc"])
    rows.loc[1520:1559, "b"] = rows.b[1520]
    monitor, _ = replayed(rows[1000:], rows[:1000])
    stuck = [(e.start, e.end, e.suspects) for e in monitor.events if e.kind == "stuck"]
    assert stuck == [(520, 559, ("b",))]


def test_a_coarse_sensor_that_dwells_on_one_step_may_dwell_on_the_next():
    coarse = np.where(np.arange(2000) % 200 < 60, 5 + (np.arange(2000) >= 1000), normal(1, 2000))
    rows = ROWS.assign(coarse=np.where(coarse > 4, coarse, np.round(5 + 3 * coarse)))
    monitor, _ = replayed(rows[1000:], rows[:1000])
    assert "stuck" not in [event.kind for event in monitor.events]


def test_a_sensor_that_flickers_is_one_event():
    is_out = (np.arange(1000) % 20 < 10) & (np.arange(1000) >= 100) & (np.arange(1000) < 700)
    monitor, _ = replayed(STREAM.assign(s1=STREAM.s1.mask(is_out)))
    assert [(e.start, e.end) for e in monitor.events if e.kind == "dropout"] == [(100, 689)]


def test_a_sound_neighbour_is_not_named_unless_it_could_as_well_be_the_one():
    rows = ROWS.assign(twin=ROWS.s0 + 0.05 * normal(9, 2000))
    for sensor, size, named in [("s3", 10, {"s3"}), ("twin", 0.5, {"s0", "twin"})]:
        stream = rows[1000:1080].copy()
        stream.loc[1020:, sensor] += size
        assert set(replayed(stream, rows[:1000])[0].events[-1].suspects) == named


def test_a_lone_gross_spike_is_an_event():
    stream = normal(1, 50, 2)
    stream[20, 1] = 1e4
    monitor, _ = replayed(stream, normal(0, 200, 2), hysteresis=1)
    assert [(event.start, event.suspects) for event in monitor.events] == [(20, (1,))]


def test_an_event_says_what_its_suspect_read_and_should_have_read():
    stream = STREAM.copy()
    stream.loc[100:159, "s3"] += 50
    monitor, _ = replayed(stream[:200])
    event = monitor.events[-1]
    assert event.suspects[0] == "s3"
    assert event.observed[0] in stream.s3[100:160].tolist()
    assert event.observed[0] - event.expected[0] == pytest.approx(50, abs=2)
