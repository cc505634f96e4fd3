"""Counters, set points, jitter, habits of spikes, inputs, and a machine that is off."""

import copy
import dataclasses
import pickle
import types
import warnings
from importlib.metadata import entry_points

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import hdout
import hdout_pyod
import hdout_river
from hdout._monitor.access import MonitorView
from synthetic import frame, normal, sensors

pytestmark = pytest.mark.filterwarnings("ignore:The alarm has been on", "ignore:.*bad cell")

N = 1600
TIMES = pd.date_range("2031-03-01", periods=N, freq="10min")
ROWS = sensors(0, N, 4).set_axis(TIMES)
ROW = np.arange(N)
DURING = (ROW >= 1400) & (ROW < 1460)


def watched(rows, **options):
    monitor = hdout.Monitor(random_state=0, **options).fit(rows[:1000])
    return monitor, monitor.update_many(rows[1000:])


COUNTERS = {
    "plain": lambda steps: 1e6 + steps.cumsum(),
    "daily": lambda steps: steps.groupby(steps.index.date).cumsum(),
    "wraps": lambda steps: steps.cumsum() % 8192,
    "replaced": lambda steps: steps.cumsum() + 7e4 * (ROW < 300) + 9e4 * (ROW > 600),
    "glitch": lambda steps: (500 + steps.cumsum()).mask(np.isin(ROW, [400, 1200]), 0),
    "slow": lambda steps: steps.cumsum().mask(ROW % 3 > 0),
    "down": lambda steps: 8192 - steps.cumsum() % 8192,
    "down, slow": lambda steps: (8192 - steps.cumsum() % 8192).mask(ROW % 3 > 0),
}


@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_is_watched_by_its_rate(kind):
    steps = (ROWS.s0 + 30) * np.where(DURING, 1.6, 1)
    monitor, readings = watched(ROWS.assign(total=COUNTERS[kind](steps)))
    assert "total" in monitor.dynamics["wandering"]
    assert readings.alarm[:400].mean() < 0.1
    assert readings.alarm[415:460].all()
    assert readings.suspects[450][0] in ("total", "s0")


@pytest.mark.parametrize("minutes", [5, 20])
@pytest.mark.filterwarnings("ignore:The rows come more slowly")
def test_a_counter_keeps_its_rate_at_another_pace(minutes):
    steps = np.where(ROW < 1100, 10, minutes)
    rows = ROWS.assign(total=np.cumsum((ROWS.s0 + 30) * steps))
    rows.index = TIMES[0] + pd.to_timedelta(steps.cumsum(), "min")
    assert watched(rows)[1].alarm.mean() < 0.05


@pytest.mark.parametrize("has_times", [False, True])
def test_a_row_that_comes_again_is_no_fault_of_a_counter(has_times):
    rows = ROWS.assign(total=np.cumsum(ROWS.s0 + 100))
    rows = rows.iloc[np.repeat(ROW, np.where((ROW > 1000) & (ROW % 100 == 0), 6, 1))]
    monitor, _ = watched(rows if has_times else rows.reset_index(drop=True))
    assert not [event for event in monitor.events if event.suspects[0] == "total"]


def test_a_sensor_that_only_sinks_is_no_counter():
    rows = ROWS.assign(pressure=1e6 - np.cumsum(ROWS.s0 + 30))
    rows.loc[TIMES[1400] :, "pressure"] += 5e4
    assert watched(rows)[1].suspects[404][0] == "pressure"


def test_a_counter_that_stands_still_beside_a_constant_is_found():
    rows = pd.DataFrame({"total": np.cumsum((normal(0, N) + 30) * ~DURING), "mode": 1.0})
    assert watched(rows, sensor_checks=False)[1].alarm[410:460].all()


def test_columns_with_names_can_be_given_by_position():
    rows = ROWS.assign(grade=np.where(ROW // 50 % 2, "thin", "thick"), on=ROW % 400 > 9)
    wanted = watched(rows, inputs=["grade"], running="on")[1]
    monitor, readings = watched(rows, inputs=[4], running=5)
    assert_array_equal(readings.score, wanted.score)
    assert MonitorView(monitor).config.readers.keys() == {"grade", "on"}
    models = (hdout.fit(rows[:300], inputs=[own], random_state=0) for own in (4, "grade"))
    assert_array_equal(*(model.score(rows.iloc[:, ::-1]).score for model in models))
    with pytest.raises(hdout.InputError, match="inputs names no column: 9"):
        hdout.fit(ROWS, inputs=[9])


def test_times_that_jitter_change_nothing():
    rows = ROWS.assign(drifting=np.cumsum(normal(3, N)))
    seconds = np.cumsum(1 + (normal(4, N) > 1.6))
    jittered = rows.set_axis(TIMES[0] + pd.to_timedelta(seconds, "s"))
    assert_array_equal(watched(jittered)[1].score, watched(rows)[1].score)


def test_a_reference_is_put_in_the_order_of_its_times():
    shuffled = ROWS[:500].sample(frac=1, random_state=0)
    limits = [hdout.Monitor(random_state=0).fit(rows).limit for rows in (ROWS[:500], shuffled)]
    assert limits[0] == limits[1]


@pytest.mark.parametrize("is_logged_on_change", [False, True])
def test_a_set_point_that_is_left_alone_is_not_dead(is_logged_on_change):
    changes = np.isin(ROW, [0, 40, 150, 190, 330, 420, 480, 610, 700, 760, 850, 930, 1010])
    level = np.array([50.0, 57, 64])[changes.cumsum() % 3]
    shown = np.where(changes | (not is_logged_on_change), level, np.nan)
    monitor, readings = watched(ROWS.assign(s1=ROWS.s1 + level, wanted=shown))
    assert not [event for event in monitor.events if event.kind in ("stuck", "dropout")]
    assert readings.alarm.mean() < 0.1


def test_a_constant_may_creep_but_not_leap():
    _, readings = watched(ROWS.assign(memory=8e6 + 4096 * (ROW > 1100) + 4e6 * DURING))
    assert readings.alarm[:400].mean() < 0.05
    assert readings.suspects[430][0] == "memory"


def test_a_habit_of_spikes_raises_no_alarm_and_hides_no_bias():
    peaks = (normal(5, N) > 1.9) * np.exp(4 + 0.3 * normal(6, N))
    _, readings = watched(ROWS.assign(peaky=normal(7, N) + peaks + 9 * DURING))
    assert readings.alarm[:400].mean() < 0.05
    assert readings.alarm[415:460].all()
    assert readings.suspects[440][0] == "peaky"


def test_one_sensors_start_up_costs_the_others_no_rows():
    in_second_mode = np.isin(ROW % 1000 // 100, (1, 4))
    rows = ROWS.add(25 * in_second_mode, axis=0).assign(oil=30 * np.exp(-ROW / 100) + normal(8, N))
    with pytest.warns(hdout.HdoutWarning, match="'oil' is still settling"):
        assert watched(rows)[1].alarm.mean() < 0.05


def test_a_sensor_that_has_recovered_is_no_suspect():
    rows = sensors(0, N, 12)
    rows.loc[1000:, "s0"] += 15
    rows.loc[1200:1219, "s5"] += 30
    rows.loc[1210:, "s8"] += 30
    assert set(watched(rows)[1].suspects[-1][:2]) == {"s0", "s8"}


def test_the_default_is_a_plugin_like_any_other():
    module = entry_points(group="hdout")["auto"].load()
    twin = types.SimpleNamespace(
        **{k: v for k, v in vars(module).items() if k.startswith("hdout_")}
    )
    declared = dataclasses.replace(hdout.describe("auto"), name="twin")
    twin.hdout_declare_method = hdout.hookimpl(lambda: declared)
    assert_array_equal(watched(ROWS, method=hdout.register(twin))[1].score, watched(ROWS)[1].score)


def driven(seed=0):
    """Three sensors that follow a load, one of them on a curve, and a product's grade."""
    rng = np.random.default_rng(seed)
    load = 2 * np.sin(ROW / 17) + rng.normal(size=N)
    grade = np.repeat(rng.choice(["thin", "thick", "coated"], N // 20), 20)
    effects = np.c_[load, 2 * np.abs(load), -load] + np.outer(grade == "thick", [3, 0, 2])
    return frame(effects + 0.3 * rng.normal(size=(N, 3))).assign(load=load, grade=grade)


@pytest.mark.parametrize("start", ["reference", "warm-up", "model"])
def test_inputs_predict_and_are_never_blamed(start):
    rows = driven()
    rows.loc[1200:, ["load", "s0", "s2"]] += [8, 8, -8]
    rows.loc[1200:, "s1"] = 2 * rows.load[1200:] + 0.3 * normal(1, 400)
    rows.loc[DURING, "s2"] += 4
    options = {"inputs": ["load", "grade"], "random_state": 0}
    if start == "model":
        monitor = hdout.Monitor.from_model(hdout.fit(rows[:1000], **options))
    else:
        monitor = hdout.Monitor(warmup=1000, **options)
        (monitor.fit if start == "reference" else monitor.update_many)(rows[:1000])
    twin = pickle.loads(pickle.dumps(monitor))
    readings = monitor.update_many(rows[1000:])
    assert readings.alarm[:400].mean() < 0.1
    assert {suspects[0] for suspects in readings.suspects[410:460]} == {"s2"}
    assert not {"load", "grade"} & {name for names in readings.suspects for name in names}
    event = next(
        event for event in monitor.events if event.start <= monitor.n_rows - 170 <= event.end
    )
    assert event.observed[0] - event.expected[0] == pytest.approx(4, abs=1.5)
    one_by_one = [twin.update(row).score for row in rows[1000:1050].to_dict("records")]
    assert_allclose(one_by_one, readings.score[:50])


def test_the_adapters_take_inputs():
    rows = driven()
    wrong = rows[1000:1100].assign(load=rows.load + 3)
    options = {"inputs": ["load", "grade"]}
    batch = clone(hdout_pyod.Detector(false_alarm_rate=0.01, random_state=0, **options))
    assert batch.fit(rows[:1000]).predict(rows[1000:]).mean() < 0.03
    assert batch.predict(wrong).mean() > 0.9
    stream = hdout_river.Detector(warmup=500, seed=0, **options).clone()
    stream.learn_many(rows[:500])
    assert np.mean(stream.score_many(rows[1000:1100]) > 2) < 0.05
    assert np.mean(stream.score_many(wrong) > 2) > 0.9


def test_a_straight_effect_holds_far_beyond_the_references_range():
    def rate(seed):
        load = np.random.default_rng(seed).uniform(-1, 1, 900) + 4 * (np.arange(900) >= 600)
        rows = np.c_[np.outer(load, [1, 2, 3]) + 0.2 * normal(seed + 9, 900, 3), load]
        return hdout.fit(rows[:600], inputs=[3], random_state=0).score(rows[600:]).is_outlier.mean()

    assert np.mean([rate(seed) for seed in range(4)]) < 0.04


def test_a_common_state_is_no_spike_however_brief():
    rows = ROWS.assign(pump=(ROW % 6 > 0) * (50 + normal(3, N)))
    with warnings.catch_warnings(action="error"):
        hdout.Monitor(random_state=0).fit(rows[:1000])


def test_a_model_with_inputs(tmp_path):
    rows = driven()
    rows[:1000].to_csv(tmp_path / "rows.csv", index=False)
    reference = hdout.read_table(tmp_path / "rows.csv")
    hdout.fit(reference, inputs=["load", "grade"], random_state=0).save(tmp_path / "model")
    model = hdout.load(tmp_path / "model")
    new = rows[1000:]
    assert model.score(new).is_outlier.mean() < 0.03
    assert np.abs(model.expected(new).s0 - new.s0).mean() < 0.4
    # Only the inputs show that these rows are wrong.
    assert model.score(new.assign(load=new.load + 3)).is_outlier.mean() > 0.9
    assert not model.explain(new.assign(load=new.load + 3))[["load", "grade"]].any(axis=None)
    for unknown in (new.assign(grade="new"), new.assign(grade=None)):
        assert model.score(unknown).is_outlier.mean() < 0.03
        assert model.score(unknown.assign(s1=new.s1 + 5)).is_outlier.mean() > 0.9
        assert model.score(unknown.assign(s0=new.s0 + 90, s2=new.s2 + 60)).is_outlier.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": "load"}, "must be a list"),
        ({"inputs": ["lode", "grade"]}, "Did you mean 'load'"),
        ({"inputs": ["load"]}, "'grade' is not numeric"),
        ({"inputs": ["s0", "s1", "s2", "load", "grade"]}, "Every column is an input"),
    ],
)
def test_bad_inputs_are_named(options, message):
    for learn in (hdout.fit, lambda rows, **given: hdout.Monitor(**given).fit(rows)):
        with pytest.raises(hdout.InputError, match=message):
            learn(driven()[:200], **options)


@pytest.mark.parametrize("words", [(1, 0), ("on", "OFF")])
def test_rows_in_which_the_machine_is_off_neither_start_nor_end_an_event(words):
    is_off = ((ROW + 100) % 400 > 340) | ((ROW >= 1420) & (ROW < 1520))
    rows = ROWS.mask(np.tile(is_off[:, None], 4), 0.0).assign(state=np.where(is_off, *words[::-1]))
    rows.loc[(ROW >= 1400) & (ROW < 1535) & ~is_off, "s1"] += 20
    monitor = hdout.Monitor(running="state", accept_after=100, random_state=0).fit(rows[:1000])
    twin = copy.deepcopy(monitor)
    readings = monitor.update_many(rows[1000:])
    assert_array_equal(np.isnan(readings.score), is_off[1000:])
    assert not readings.alarm[is_off[1000:]].any()
    (event,) = [event for event in monitor.events if 390 < event.start < 560]
    assert (event.start, event.suspects[0], event.accepted) == (400, "s1", False)
    assert event.end >= 534
    assert_allclose([twin.update(row).score for _, row in rows[1000:].iterrows()], readings.score)


def test_a_warm_up_waits_for_the_machine_to_run():
    rows = ROWS[:400].assign(state=ROW[:400] >= 180)
    monitor = hdout.Monitor(running="state", warmup=200, random_state=0)
    twin = copy.deepcopy(monitor)
    scores = monitor.update_many(rows).score
    # The stop counts as one row.
    assert np.isnan(scores).sum() == 180 + 199
    assert_allclose([twin.update(row).score for _, row in rows.iterrows()], scores)


def test_a_long_stop_is_not_learned_from_or_accepted_in_place_of_a_change():
    monitor = hdout.Monitor(running="state", random_state=0).fit(ROWS[:300].assign(state=1))
    changed = ROWS.assign(s1=ROWS.s1 + 20, state=1)
    monitor.update_many(changed[300:325])
    monitor.update_many(changed[325:525].assign(state=0))
    twin = copy.deepcopy(monitor)
    twin.rebaseline()
    assert not twin.is_ready
    assert twin.update_many(changed[525:1000]).alarm.mean() < 0.1
    monitor.update_many(changed[525:900].assign(state=0))
    with pytest.raises(hdout.InputError, match="no longer held"):
        monitor.accept()
    assert monitor.events[-1].end is None


def test_an_input_that_is_logged_on_change_is_known_after_a_fit_and_after_a_stop():
    wanted = np.array([10, 20, 30.0])[ROW // 40 % 3]
    wanted[960:1200] = 20
    wanted[1200:] = 30
    rows = frame(np.outer(wanted, [1, 2]) + 0.1 * normal(0, N, 2))
    rows["wanted"] = np.where(np.diff(wanted, prepend=0) != 0, wanted, np.nan)
    rows["state"] = (ROW < 1190) | (ROW > 1210)
    rows.loc[1050:1100, ["s0", "s1"]] += [8, 16]
    alarm = watched(rows, inputs=["wanted"], running="state")[1].alarm
    assert alarm[55:100].all()
    assert alarm[211:].mean() < 0.05


def test_a_warm_up_waits_for_an_input_that_comes_late():
    rows = driven()[:450].drop(columns="grade")
    rows.loc[:197, "load"] = np.nan
    monitor = hdout.Monitor(inputs=["load"], random_state=0)
    with pytest.warns(hdout.HdoutWarning, match="so it goes on"):
        monitor.update_many(rows)
    assert monitor.is_ready


def test_rounding_is_no_noise_of_an_hour_meter_or_of_a_computed_column():
    load = normal(2, N) + 5 * (ROW > 1200)
    rows = ROWS.assign(hours=(ROW / 60).astype(np.float32), load=load, doubled=2 * load)
    assert watched(rows, inputs=["load"])[1].alarm.mean() < 0.1


@pytest.mark.parametrize("n_repeats", [1, 3])
def test_a_row_that_is_logged_again_while_the_count_goes_on_is_no_event(n_repeats):
    rows = sensors(0, 640, 4)
    rows["count"] = 5000 + np.cumsum(np.random.default_rng(0).normal(10, 0.3, 640))
    rows.iloc[600 : 600 + n_repeats] = rows.iloc[599]
    rows.index = pd.date_range("2031-01-01", periods=640, freq="min")
    monitor = hdout.Monitor().fit(rows[:590])
    assert monitor.update_many(rows[590:]).score.max() < 1.2 * monitor.limit


def test_among_hundreds_of_sensors_that_hold_for_long_few_are_stuck_by_chance():
    rng = np.random.default_rng(0)
    holds = np.ceil(rng.pareto(2, (400, 2000)) + 1).astype(int) - 1
    rows = np.array([rng.normal(size=2000).repeat(own)[:1600] for own in holds]).T
    monitor = hdout.Monitor().fit(np.c_[rows, rng.normal(size=1600)][:800])
    with warnings.catch_warnings(action="ignore"):
        monitor.update_many(np.c_[rows, np.r_[rng.normal(size=1500), np.full(100, 0.5)]][800:])
    stuck = [event.suspects for event in monitor.events if event.kind == "stuck"]
    assert (400,) in stuck
    assert len(stuck) <= 5
