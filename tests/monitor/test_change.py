"""Accepting changes, by the clock or by an operator."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import hdout
from synthetic import low_rank, sensors
from toys import Centroid

ROWS = sensors(0, 3000, 6)
REFERENCE, STREAM = ROWS[:1000], ROWS[1000:].reset_index(drop=True)
SHIFT = 6 * REFERENCE.s0.std()


def shifted(*spans):
    stream = STREAM.copy()
    for sensor, start, end in spans:
        stream.loc[start : end - 1, sensor] += SHIFT
    return stream


def watching(**options):
    return hdout.Monitor(random_state=0, **options).fit(REFERENCE)


def test_a_lasting_change_becomes_normal_beside_the_old_regime():
    monitor = watching(accept_after=200)
    readings = monitor.update_many(shifted(("s0", 200, 1400), ("s3", 1000, 1060)))
    (accepted,) = [event for event in monitor.events if event.accepted]
    assert accepted.suspects[0] == "s0"
    assert 195 <= accepted.end - accepted.start <= 200
    assert readings.alarm[210:390].all()
    assert readings.alarm[np.r_[450:1000, 1420:2000]].mean() < 0.05
    assert {suspects[0] for suspects in readings.suspects[1010:1060]} == {"s3"}


def test_a_fault_that_ends_in_time_is_not_learned_and_hides_no_other():
    stream = shifted(("s0", 200, 360), ("s0", 900, 1000))
    stream.loc[600:660, "s2"] += SHIFT / 3
    monitor = watching(accept_after=200)
    assert monitor.update_many(stream).alarm[np.r_[210:360, 620:660, 910:1000]].all()
    assert not any(event.accepted for event in monitor.events)


def test_slow_drift_is_followed():
    stream = STREAM.assign(s1=STREAM.s1 + np.linspace(0, SHIFT / 2, len(STREAM)))
    with pytest.warns(hdout.HdoutWarning, match=r"may be stale.*accept\(\).*accept_after"):
        assert watching().update_many(stream).alarm[-500:].all()
    assert watching(accept_after=100).update_many(stream).alarm[-1000:].mean() < 0.1


def test_the_limit_holds_the_rate_when_the_stream_is_noisier_than_its_reference():
    rows = sensors(0, 15_000, 6)
    rows[1000:] += 0.7 * np.random.default_rng(0).normal(size=(14_000, 6))
    frozen, adapting = (
        hdout.Monitor(accept_after=rows_, random_state=0).fit(rows[:1000]) for rows_ in (None, 300)
    )
    with warnings.catch_warnings(action="ignore"):
        assert frozen.update_many(rows[1000:]).is_outlier.mean() > 0.1
    # The high scores from before it had adapted hold the limit up for twenty rounds.
    assert 0.003 < adapting.update_many(rows[1000:]).is_outlier[-4000:].mean() < 0.025


@pytest.mark.parametrize("at", [290, 500], ids=["open", "ended"])
def test_an_operator_accepts_an_event_and_a_checkpoint_keeps_it(at):
    monitor, stream = watching(), shifted(("s0", 100, 290), ("s0", 700, 900), ("s4", 1100, 1150))
    monitor.update_many(stream[:at])
    (event,) = [event for event in monitor.events if event.start <= 150 <= (event.end or at)]
    monitor.accept(event)
    monitor = pickle.loads(pickle.dumps(monitor))
    assert [e.accepted for e in monitor.events if e.start == event.start] == [True]
    readings = monitor.update_many(stream[at:])
    assert readings.is_outlier[720 - at : 900 - at].mean() < 0.15
    assert readings.alarm[1110 - at : 1150 - at].all()


def test_a_monitor_of_a_stored_model_accepts_too_and_keeps_its_rate():
    change, rates = 5 * np.eye(6)[0], []
    for seed in range(6):
        rows = low_rank(seed, 4000, 6)
        monitor = hdout.Monitor.from_model(hdout.fit(rows[:800], random_state=0))
        monitor.update_many(rows[800:1000] + change)
        monitor.accept()
        regimes = rows[1000:2500], rows[2500:] + change
        rates.append([monitor.update_many(regime).is_outlier.mean() for regime in regimes])
        assert monitor.update(rows[0] + 2 * np.roll(change, 2)).is_outlier
    assert np.mean(rates, axis=0).max() < 0.04


def test_an_accepted_silence_raises_no_alarm_again():
    monitor, stream = watching(), STREAM.copy()
    stream.loc[np.r_[100:150, 600:650], "s2"] = np.nan
    assert monitor.update_many(stream[:140]).alarm[-1]
    monitor.accept()
    monitor.update_many(stream[140:])
    assert [event.accepted for event in monitor.events if event.kind == "dropout"] == [True]


def test_what_cannot_be_accepted_says_why():
    monitor = watching(window=100)
    with pytest.raises(hdout.InputError, match="no event"):
        monitor.accept()
    monitor.update_many(shifted(("s0", 10, 50))[:400])
    with pytest.raises(hdout.InputError, match="no longer held"):
        monitor.accept(monitor.events[0])
    with pytest.raises(hdout.InputError, match="none of this monitor's"):
        watching().accept(monitor.events[0])
    with pytest.raises(hdout.InputError, match="warming up"):
        hdout.Monitor().accept()
    for wrong in (0, "soon", "3M", 1.5):
        with pytest.raises(hdout.InputError, match="accept_after"):
            hdout.Monitor(accept_after=wrong)


def test_memory_stays_bounded_through_many_changes():
    monitor, sizes = watching(accept_after=100), []
    for step in range(8):
        monitor.update_many(STREAM[:600] + SHIFT * np.eye(6)[step % 6] * (1 + step // 6))
        sizes.append(len(pickle.dumps(copy.deepcopy(monitor))))
    assert sum(event.accepted for event in monitor.events) >= 8
    assert sizes[-1] < 1.05 * sizes[-4]


def test_a_duration_reaches_an_event_that_began_before_the_pace_was_known():
    rows = sensors(0, 1000).set_axis(pd.date_range("2031-03-01", periods=1000, freq="10min"))
    model, stream = hdout.fit(rows[:500], random_state=0), rows[500:].copy()
    stream.iloc[10:, 3] += 8 * rows.s3.std()
    monitor = hdout.Monitor.from_model(model, accept_after="6h", warmup=400, random_state=0)
    monitor.update_many(stream[:300])
    monitor = copy.deepcopy(monitor)
    monitor.update_many(stream[300:])
    assert (monitor.events[0].end, monitor.events[0].accepted) == (399, True)


def test_a_fault_that_recurs_is_found_each_time():
    starts = range(100, 2000, 160)
    stream = STREAM.copy()
    for start in starts:
        stream.loc[start : start + 50, "s0"] += SHIFT / 2
    alarm = watching(accept_after=100).update_many(stream).alarm
    assert all(alarm[start : start + 50].any() for start in starts)


def test_a_fault_that_ended_just_in_time_is_not_accepted():
    monitor = watching(accept_after=200)
    monitor.update_many(shifted(("s0", 100, 295))[:500])
    assert [event.accepted for event in monitor.events if event.start == 100] == [False]


def test_an_accepted_state_that_does_not_recur_fades():
    rows = sensors(0, 3600, 6)
    rows.loc[1100:1250, "s1"] += 5 * SHIFT * np.random.default_rng(0).normal(size=151)
    monitor = hdout.Monitor(accept_after=100, random_state=0).fit(rows[:1000])
    monitor.update_many(rows[1000:3560])
    assert monitor.events[0].accepted or monitor.events[1].accepted
    assert monitor.update_many(rows[3560:].assign(s1=rows.s1 + SHIFT / 2)).suspects[-1][0] == "s1"


def test_a_duration_of_too_many_rows_is_refused():
    rows = REFERENCE.set_axis(pd.date_range("2031-03-01", periods=1000, freq="s"))
    with pytest.raises(hdout.InputError, match=r"'30d' is 2,592,000 rows .* limit of 333,333"):
        hdout.Monitor(accept_after="30d").fit(rows)


def test_a_monitor_of_a_stored_model_keeps_its_method_at_a_refit():
    calls = []

    class Counting(Centroid):
        @hdout.hookimpl
        def hdout_score_batch(self, state, X):
            calls.append(len(X))
            return np.linalg.norm(X - state["center"], axis=1)

    model = hdout.fit(REFERENCE, hdout.register(Counting()), random_state=0)
    monitor = hdout.Monitor.from_model(model, accept_after=100, random_state=0)
    monitor.update_many(STREAM[:350])
    calls.clear()
    monitor.update_many(STREAM[350:360])
    assert calls == [10]


def test_rows_with_fewer_decimals_are_learned_as_they_were_scored():
    rows = sensors(0, 5000, 6).to_numpy().copy()
    rows[:, 5] = 3 + 0.002 * rows[:, 0] + 1e-5 * np.random.default_rng(1).normal(size=5000)
    monitor = hdout.Monitor(accept_after=200).fit(rows[:1000])
    assert monitor.update_many(rows[1000:].round(2)).alarm.mean() < 0.03
    levels = monitor._run.learner.regimes.features
    assert np.std(levels[:, 5] - 0.002 * levels[:, 0]) < 5e-4


def test_a_refit_takes_no_counters_rate_across_a_stop():
    rows = sensors(0, 1600, 4).assign(on=1)
    rows.loc[1100:1129, "on"] = 0
    rows["count"] = np.cumsum(np.random.default_rng(0).normal(10, 0.3, 1600))
    monitor = hdout.Monitor(running="on", refit_every=600, window=200).fit(rows[:600])
    before = monitor.limit
    monitor.update_many(rows[600:1200])
    assert before != monitor.limit < 1.5 * before
    assert monitor.update_many(rows[1200:1240].assign(s0=rows.s0 + 8)).alarm[-1]


def test_a_second_fault_of_the_only_sensor_beside_a_running_column_is_the_same_event():
    rows = np.c_[sensors(3, 1100, 1), np.ones(1100)]
    monitor = hdout.Monitor(running=1).fit(rows[:500])
    rows[500:, 0] += np.linspace(0, 30, 600) + np.where(np.arange(600) > 200, 10, 3)
    with warnings.catch_warnings(action="ignore"):
        assert monitor.update_many(rows[500:]).alarm[-1]
    assert {event.suspects for event in monitor.events} == {(0,)}
