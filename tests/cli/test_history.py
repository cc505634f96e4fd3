"""One history file, for every command that learns."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdout
from hdout._history.arriving import ArrivingHistory, Collected
from hdout._history.selection import Selection
from servers import csv, wait_for
from synthetic import manual_commands, sensors

FLAGS = "--reference-until 2031-03-26 --exclude 2031-03-05/2031-03-09 --running on"


@pytest.fixture
def history(run):
    """By the hour: a repair at 96, stops at 300 and 700, and biases of s1 at 800 and 1000."""
    times = pd.date_range("2031-03-01", periods=1200, freq="h", name="time")
    rows = sensors(0, 1200, 4).set_index(times).round(3)
    k = np.arange(1200)
    fault = ((k >= 800) & (k < 840)) | ((k >= 1000) & (k < 1040))
    rows["s1"] += 25 * (fault | ((k >= 96) & (k < 192)))
    rows.iloc[[*range(300, 320), *range(700, 740)]] = 0
    rows = rows.assign(fault=fault * 1, on=np.where(rows.s0 != 0, "on", "off"))
    rows.to_csv("history.csv")
    return rows


def learned(history):
    rows = pd.concat([history[:96], history[192:600]])
    return rows[rows.on == "on"].iloc[:, :4]


def test_fit_learns_the_chosen_rows_and_score_leaves_out_the_stops(run, history):
    history.iloc[400, :4] = np.inf
    history.to_csv("history.csv")
    assert "401" in run(f"fit history.csv -o model {FLAGS}").stdout.split("Set aside")[1]
    model = hdout.load("model")
    assert model.limit == pytest.approx(hdout.fit(learned(history), random_state=0).limit)
    run("score model history.csv -o scores.csv")
    assert (pd.read_csv("scores.csv").score.isna() == (history.on == "off").to_numpy()).all()
    history.drop(columns="on").to_csv("bare.csv")
    assert "no column 'on'" in run("score model bare.csv").stderr


def test_screen_takes_the_same_flags(run, history):
    run(f"screen history.csv -m pcout -o found.csv {FLAGS}")
    assert pd.read_csv("found.csv").time.tolist() == learned(history).index.astype(str).tolist()


def test_evaluate_prints_a_table_and_writes_it(run, history):
    line = f"evaluate history.csv {FLAGS} --labels fault -m auto,robpca --n-components 99"
    done = run(f"{line} -o result.csv")
    assert "Evaluating robpca (2 of 2)" in done.stderr
    assert "Fitted on 484 rows and judged on 560 others" in done.stdout
    assert "robpca failed: --n-components 99 is too many" in done.stdout
    table = pd.read_csv("result.csv", index_col="method")
    assert table.found["auto"] == 1
    assert table.delay["auto"] <= 3
    assert table.error.notna().tolist() == [False, True]


def test_evaluate_takes_periods_from_flags_or_a_file_and_a_reference_of_its_own(run, history):
    history[192:600].to_csv("healthy.csv")
    history[600:].to_csv("today.csv")
    Path("log.csv").write_text(
        "from;to;what\n3.4.2031 08:00;5.4.2031 00:00;a\n11.4.2031 16:00;13.4.2031 08:00;b\n",
        encoding="utf-8-sig",
    )
    periods = "--labels 2031-04-03T08:00/40h --labels 2031-04-11T16:00/40h"
    tables = []
    for labels in ("--labels fault", periods, "--labels log.csv"):
        run(f"evaluate today.csv --reference healthy.csv --running on {labels} -o result.csv")
        tables.append(pd.read_csv("result.csv").drop(columns="seconds"))
    assert tables[0].found[0] == 1
    assert tables[0].equals(tables[1])
    assert tables[0].equals(tables[2])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("fit history.csv -o m --exclude 2040-01-01/2040-02-01", "--exclude '2040-01-01/2040-02"),
        ("fit history.csv -o m --reference-until 3h", "left too short, with 3 rows"),
        ("fit history.csv -o m --running motor", "no column 'motor'"),
        ("evaluate history.csv --labels fault --reference-until 1000d", "no rows to judge"),
        ("evaluate history.csv -m robpca --n-components 99", "No method could be fitted"),
        ("evaluate history.csv -o result.npy", "Cannot write"),
    ],
)
def test_mistakes_are_named(run, history, line, cause):
    assert cause in run(line, 1).stderr


def test_the_manuals_commands_run(run, history):
    for command in manual_commands("evaluating.md"):
        run(command)
    assert pd.read_csv("result.csv").method.tolist() == ["auto", "pcout"]


def test_the_report_takes_the_same_flags(run, history):
    done = run(f"report history.csv {FLAGS} --labels fault -o page.html")
    assert "2 of 2 found" in done.stdout
    page = Path("page.html").read_text(encoding="utf-8")
    assert "600 rows of 4 sensors, with the machine off in 40" in page
    assert "484 rows" in page
    assert "2031-03-30" not in done.stdout, "the stop is no incident"
    run(f"fit history.csv -o model {FLAGS}")
    history[600:].to_csv("today.csv")
    run("report today.csv --model model -o page.html")
    assert "560 rows of 4 sensors" in Path("page.html").read_text(encoding="utf-8")


def scores_of(done):
    return np.array([json.loads(line)["score"] for line in done.stdout.splitlines()], float)


def test_the_monitor_learns_from_the_start_of_its_own_stream(run, history):
    rows = history.drop(columns="on")
    rows.to_csv("history.csv")
    rows[600:].to_csv("today.csv")
    reference = pd.concat([rows[:96], rows[192:600]]).iloc[:, :4]
    wanted = hdout.Monitor(random_state=0).fit(reference).update_many(rows[600:]).score
    flags = FLAGS.removesuffix(" --running on")
    lines = rows.reset_index().to_json(orient="records", lines=True, date_format="iso")
    for done in (
        run(f"monitor history.csv {flags}"),
        run(f"monitor today.csv --reference history.csv {flags}"),
        run("monitor --reference-until 25d --exclude 96/192", input=lines),
    ):
        np.testing.assert_allclose(scores_of(done), wanted, rtol=1e-4)


def test_a_reference_that_arrives_row_by_row(history, tmp_path):
    table = hdout.read_table(tmp_path / "history.csv")
    chosen = Selection.of(reference_until="1100h", exclude=["2031-03-05/4d", "1150/1160"])
    arriving = ArrivingHistory(chosen.until, chosen.exclude, Collected())
    references, masks = zip(*(arriving.take(table[row]) for row in range(1200)), strict=True)
    (reference,) = (own for own in references if own is not None)
    wanted = table[np.r_[:96, 192:1100]]
    assert np.array_equal(reference.values, wanted.values)
    assert np.array_equal(reference.time.micros, wanted.time.micros)
    assert np.flatnonzero(masks).tolist() == [*range(1100, 1150), *range(1160, 1200)]


def test_each_key_of_a_fleet_learns_from_its_own_first_rows(run, history):
    rows = history.iloc[320:700, :4]
    keys = [rows.assign(pump="a"), (rows + 50).assign(pump="b"), rows[290:].assign(pump="late")]
    pd.concat(keys).sort_index(kind="stable").to_csv("fleet.csv")
    done = run("monitor fleet.csv --by pump --reference-until 2031-03-26")
    found = pd.DataFrame(map(json.loads, done.stdout.splitlines())).groupby("pump").score
    assert found.count().to_dict() == {"a": 100, "b": 100, "late": 0}
    np.testing.assert_allclose(found.get_group("a"), found.get_group("b"), rtol=0.05)
    assert "'late': Its reference cannot be used" in done.stderr


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ("--reference-until 2040-01-01", 1, "ended before --reference-until '2040-01-01'"),
        ("--reference-until 5h", 1, "too short"),
        ("--reference-until 20d --exclude 2020-01-01/2020-02-01", 1, "outside the data"),
        ("--reference-until 20d --exclude 2040-01-01/2040-02-01", 1, "outside the data"),
        ("--exclude 5/9", 2, "needs --reference"),
    ],
)
def test_the_monitors_mistakes_are_named(run, history, flags, code, cause):
    assert cause in run(f"monitor history.csv {flags}", code).stderr


def test_info_lists_what_a_model_can_see(run, history):
    run(f"fit history.csv -o model {FLAGS}")
    shown = run("info model").stdout
    assert "least shift found" in shown
    line = next(line for line in shown.splitlines() if line.startswith("'s2'"))
    assert float(line.split()[-1]) == pytest.approx(hdout.load("model").sensitivity()[2], rel=0.01)


def test_a_stop_in_a_live_stream_is_not_judged_and_ends_no_event(run, history):
    history.iloc[680:760, 2] += 25 * (history.on[680:760] == "on")
    history.to_csv("history.csv")
    today = history[600:780].reset_index()
    # The state is sent only when it changes.
    today["on"] = today.on.where(today.on != today.on.shift())
    records = json.loads(today.to_json(orient="records", date_format="iso"))
    lines = [json.dumps({k: v for k, v in row.items() if v is not None}) + "\n" for row in records]
    flags = "--checkpoint state --skip-seen"
    first = run(f"monitor --reference history.csv {FLAGS} {flags}", input="".join(lines[:120]))
    second = run(f"monitor {flags}", input="".join(lines[90:]))
    is_unscored = np.isnan(np.r_[scores_of(first), scores_of(second)])
    assert np.flatnonzero(is_unscored).tolist() == list(range(100, 140))
    (event,) = (
        e for e in hdout.Monitor.load("state").events if e.start <= 150 and (e.end or 999) >= 90
    )
    assert (event.suspects[0], event.start <= 82, (event.end or 999) >= 159) == ("s2", True, True)
    assert "running" in run("info state").stdout


@pytest.mark.parametrize("start", [FLAGS, "--running on --warmup 250", "--model model"])
def test_each_start_of_the_monitor_leaves_out_the_stops(run, history, start):
    run(f"fit history.csv -o model {FLAGS}")
    lines = map(json.loads, run(f"monitor history.csv {start}").stdout.splitlines())
    judged = {line["time"] for line in lines if line["score"] is not None}
    assert {str(time) in judged for time in history.index[700:740]} == {False}
    assert {str(time) in judged for time in history.index[742:]} == {True}


@pytest.fixture
def mill(run):
    """Sensors that follow a load, which rises at row 700, and a grade. b is biased from 850."""
    rng = np.random.default_rng(0)
    load = np.sin(np.arange(900) / 9) + 0.3 * (np.arange(900) >= 700)
    grade = np.repeat(rng.choice(["thin", "thick"], 45), 20)
    values = np.outer(load, [1, 2, -1]) + np.outer(grade == "thick", [3, 0, 2])
    rows = pd.DataFrame(values + 0.1 * rng.normal(size=(900, 3)), columns=[*"abc"])
    rows.loc[850:, "b"] += 3
    rows.insert(0, "grade", grade)
    rows.insert(1, "load", load)
    rows.to_csv("mill.csv", index=False)
    rows[600:].to_csv("today.csv", index=False)
    return "mill.csv --reference-until 600 --inputs load,grade"


def test_inputs_predict_and_are_never_blamed(run, mill):
    run(f"fit {mill} -o model")
    run("score model today.csv -o scores.csv")
    scores = pd.read_csv("scores.csv")
    assert scores.is_outlier[:250].mean() < 0.1
    assert set(scores.suspects[250:].str[0]) == {"b"}
    assert ["'load'", "input"] in [line.split() for line in run("info model").stdout.splitlines()]
    for line in (f"monitor {mill} --checkpoint state", "monitor today.csv --model model"):
        answers = pd.DataFrame(map(json.loads, run(line).stdout.splitlines()))
        assert answers.alarm[:250].mean() < 0.15
        assert answers.suspects[299][0] == "b"
    for line in (
        f"report {mill} --ordered",
        f"report {mill} --unordered",
        "report today.csv --checkpoint state",
        "report today.csv --model model --unordered",
    ):
        verdict = run(f"{line} -o page.html").stdout
        assert re.search(r"(in|to) b\b", verdict)
        assert "load" not in verdict
        assert "input: predicts" in Path("page.html").read_text(encoding="utf-8")
    for flags in ("--labels 850/", "--unordered", "--ordered"):
        run(f"evaluate {mill} {flags} -o result.csv")
        assert pd.read_csv("result.csv").found[0] > 0.8
    assert "no column 'lode'" in run("fit mill.csv -o model --inputs lode", 1).stderr


def test_a_growing_history_can_be_fed_whole_again(run, history):
    line = f"monitor - {FLAGS} --exclude 2031-03-27/1d --checkpoint state --skip-seen"
    first = run(line, input=history[:900].to_csv())
    second = run(line, input=history.to_csv())
    assert (len(scores_of(first)), len(scores_of(second))) == (276, 300)


def test_python_leaves_out_the_stops_that_a_stored_model_knows(run, history):
    run(f"fit history.csv -o model {FLAGS}")
    model = hdout.load("model")
    is_off = (history.on == "off").to_numpy()
    for batch in (history, hdout.read_table("history.csv"), iter(history.to_dict("records"))):
        assert (model.score(batch).unscored == is_off).all()
    assert model.score(history.iloc[700]).unscored.all()
    assert (model.explain(history).isna().all(axis=1) == is_off).all()
    bare = history.drop(columns="on")
    assert model.score(bare[700:705]).is_outlier.all()
    readings = hdout.Monitor.from_model(model).update_many(history)
    np.testing.assert_allclose(readings.score, model.score(history).score)
    assert not readings.alarm[700:742].any()
    assert hdout.Monitor.from_model(model, running=None).update_many(bare).alarm[720]


def test_score_follows_another_running_column_in_place_of_the_models(run, history):
    run(f"fit history.csv -o model {FLAGS}")
    history.assign(motor=(np.arange(1200) >= 5) * 1).to_csv("both.csv")
    run("score model both.csv --running motor -o scores.csv")
    assert np.flatnonzero(pd.read_csv("scores.csv").score.isna()).tolist() == [0, 1, 2, 3, 4]


def test_a_monitor_of_a_model_is_given_a_running_column(run, mill):
    rows = pd.read_csv("mill.csv")[:850]
    model = hdout.fit(rows[:600], inputs=["load", "grade"], random_state=0)
    today = rows[600:].assign(on=np.arange(250) // 20 != 3)
    monitor = hdout.Monitor.from_model(model, running="on", refit_every=200, window=200)
    first = [monitor.update(row).score for row in today[:70].to_dict("records")]
    monitor.save("state")
    monitor = hdout.Monitor.load("state")
    scores = np.r_[first, monitor.update_many(today[70:]).score]
    wanted = np.where(today.on, model.score(today).score, np.nan)
    np.testing.assert_allclose(scores[:200], wanted[:200])
    assert np.isfinite(scores[200:]).all()
    assert np.isnan(monitor.sensitivity()).tolist() == [True, True, False, False, False, True]
    with pytest.raises(hdout.InputError, match="one of the model's columns"):
        hdout.Monitor.from_model(model, running="a")


def test_the_running_column_of_a_model_with_no_names_comes_last():
    X = sensors(0, 300, 3).to_numpy()
    model = hdout.fit(X, random_state=0)
    readings = hdout.Monitor.from_model(model, running=3).update_many(np.c_[X[:3], [1, 0, 1]])
    assert np.isnan(readings.score).tolist() == [False, True, False]
    with pytest.raises(hdout.InputError, match="pass running=3"):
        hdout.Monitor.from_model(model, running="on")
    with pytest.raises(hdout.InputError, match="one of the model's columns"):
        hdout.Monitor.from_model(hdout.fit(sensors(0, 100, 3)), running=2)


@pytest.mark.parametrize("overlap", [0, 50])
@pytest.mark.parametrize(
    "flags", [FLAGS, "--reference-until 25d --exclude 96/192 --running on --by pump"]
)
def test_a_reference_that_is_being_collected_outlasts_restarts(run, history, flags, overlap):
    rows = history.assign(pump="a")
    wanted = scores_of(run(f"monitor {flags}", input=rows.to_csv()))
    line = f"monitor {flags} --checkpoint state"
    assert not run(line, input=rows[:150].to_csv()).stdout
    bare = re.sub(r"--(reference-until|exclude) \S+", "", line)
    assert "--reference-until again" in run(bare, 2).stderr
    assert not run(line, input=rows[150 - overlap : 310].to_csv()).stdout
    found = scores_of(run(line, input=rows[310 - overlap :].iloc[:, ::-1].to_csv()))
    assert len(found) == 600
    np.testing.assert_allclose(found, wanted)


def late_sensor(rows):
    rows.loc[:150, "s1"] = np.nan


def sensor_silent_after_the_restart(rows):
    rows.loc[100:, "s1"] = np.nan


def wrong_year(rows):
    rows.loc[99, "time"] += pd.Timedelta("400D")


def clock_set_back(rows):
    rows.loc[100:, "time"] -= pd.Timedelta("5h")


def repeated_times(rows):
    rows["time"] = rows.time.dt.floor("3h")


@pytest.mark.parametrize(
    "spoil",
    [late_sensor, sensor_silent_after_the_restart, wrong_year, clock_set_back, repeated_times],
)
def test_a_restart_while_collecting_loses_no_row_and_no_sensor(run, spoil):
    rows = sensors(0, 500, 4)
    rows.insert(0, "time", pd.date_range("2031-01-01", periods=500, freq="h"))
    spoil(rows)
    line = "monitor --reference-until 400"
    wanted = scores_of(run(line, input=rows.to_csv(index=False)))
    run(f"{line} --checkpoint state", input=rows[:100].to_csv(index=False))
    found = scores_of(run(f"{line} --checkpoint state", input=rows[100:].to_csv(index=False)))
    assert len(found) == 100
    np.testing.assert_allclose(found, wanted)
    assert set(hdout.Monitor.load("state").columns) == {"s0", "s1", "s2", "s3"}


@pytest.mark.parametrize("flags", ["--model model", "--checkpoint state --running on", FLAGS])
def test_rows_that_are_not_judged_are_no_silence(run, start, history, flags):
    run(f"fit history.csv -o model {FLAGS}")
    hdout.Monitor.from_model(hdout.load("model"), running=None).save("state")
    stop = history[300:320].reset_index()
    service = start(f"{flags} --events --silence 0.5s")
    service.feed(csv(stop[:10]))

    def told():
        return [line["event"] for line in service.lines if line["kind"] == "silence"]

    wait_for(lambda: "Using 4 columns" in service.said and told()[-1:] == ["start"])
    n_ends = told().count("end")
    service.feed(csv(stop[10:], header=False))
    wait_for(lambda: told().count("end") > n_ends)
    assert {line["kind"] for line in service.lines} == {"silence"}
