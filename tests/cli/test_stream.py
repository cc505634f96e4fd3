"""A stream that changes, breaks off, repeats itself or comes in pieces."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._tables import text
from servers import csv, of_the_fault, parsed

WATCH = "monitor --checkpoint state"
SENSORS = ["flow", "press", "temp", "speed"]


@pytest.fixture(params=["at once", "in short reads"])
def pace(request, monkeypatch):
    if request.param == "in short reads":
        monkeypatch.setattr(text, "has_input", lambda *_: False)
        monkeypatch.setattr(text, "_READ_BYTES", 150)


def scores_of(*results):
    return [line["score"] for result in results for line in parsed(result.stdout)]


def pieces(rows, groups=tuple([name] for name in SENSORS), stamp=lambda time, j: str(time)):
    """A JSON line for each group of sensors in each row."""
    return [
        json.dumps({"time": stamp(row["time"], j), "seq": j} | {name: row[name] for name in group})
        + "\n"
        for row in rows.to_dict("records")
        for j, group in enumerate(groups)
    ]


PIECES = {
    "one each": {},
    "two devices": {"groups": (["flow"], ["press", "temp", "speed"])},
    "jitter": {"stamp": lambda time, j: (time + pd.Timedelta(seconds=7 * j)).timestamp()},
    "no times": {"stamp": lambda *_: None},
}


@pytest.mark.parametrize("form", PIECES)
def test_messages_of_one_time_make_a_row(run, day, scores, pace, form):
    assert_allclose(scores_of(run(WATCH, input="".join(pieces(day, **PIECES[form])))), scores)


def test_a_lost_message_is_a_gap_and_shifts_nothing(run, day, pace):
    lines = pieces(day)
    del lines[40]
    day.loc[10, "flow"] = np.nan
    wanted = hdout.Monitor.load("state").update_many(day).score
    assert_allclose(scores_of(run(WATCH, input="".join(lines))), wanted)


def test_a_sensor_whose_messages_lag_joins_its_own_rows(run, day, pace):
    lines = pieces(day)
    order = sorted(range(len(lines)), key=lambda i: i + 8.5 * (i % 4 == 1))
    found = parsed(run(WATCH, input="".join(lines[i] for i in order)).stdout)
    assert [line["time"] for line in found[-190:]] == day.time[10:].astype(str).tolist()
    assert all(line["alarm"] for line in found[-115:-80])


def test_messages_that_never_meet_get_a_warning(run, day):
    lines = pieces(day)
    assert "lack most of the sensors" in run(WATCH, input="".join(lines[::4] + lines[1::4])).stderr


def test_a_reference_and_a_warm_up_may_come_in_pieces_too(run, day, plant, pace):
    history = pieces(plant[1], stamp=lambda time, _: time.timestamp())
    today = "".join(pieces(day, stamp=lambda time, _: time.timestamp()))
    Path("history.jsonl").write_text("".join(history))
    wanted = scores_of(run("monitor --reference history.csv", input=csv(day)))
    assert_allclose(scores_of(run("monitor --reference history.jsonl", input=today)), wanted)
    warmed = scores_of(run("monitor --warmup 400", input="".join(history) + today))
    assert len(warmed) == 600
    assert min(warmed[485:520]) > max(warmed[400:480])


def test_each_key_has_rows_of_its_own(run, day, plant):
    pd.concat([plant[1].assign(pump=key) for key in "ab"]).to_csv("fleet.csv", index=False)
    keyed = [line.replace("{", f'{{"pump": "{key}", ') for line in pieces(day) for key in "ab"]
    found = scores_of(run("monitor --reference fleet.csv --by pump", input="".join(keyed)))
    wanted = scores_of(run("monitor --reference history.csv", input=csv(day)))
    assert_allclose(found, np.repeat(wanted, 2))


def test_an_ignored_sensor_is_not_waited_for(run, day):
    lines = [line for line in pieces(day[:30]) if "speed" not in line]
    assert len(scores_of(run(f"{WATCH} --ignore speed", input="".join(lines)))) == 30


def test_nested_messages_meet_a_flat_reference(run, day, scores):
    rows = day[SENSORS].to_dict("records")
    lines = (json.dumps({"data": row, "info": {"limits": {"flow": 9}}}) + "\n" for row in rows)
    assert_allclose(scores_of(run(WATCH, input="".join(lines))), scores)


def long_lines(rows):
    return csv(rows.melt("time", var_name="tag").sort_values("time", kind="stable")).splitlines(
        True
    )


@pytest.mark.parametrize("form", ["messages", "long"])
def test_a_restart_splits_no_row(run, day, scores, form):
    header, *lines = long_lines(day) if form == "long" else ["", *pieces(day)]
    parts = [run(WATCH, input=header + "".join(own)) for own in (lines[:202], lines[202:203])]
    assert "waits in the checkpoint" in parts[0].stderr
    assert_allclose(scores_of(*parts, run(WATCH, input=header + "".join(lines[203:]))), scores)


@pytest.mark.parametrize("form", ["messages", "long"])
def test_a_rewound_input_brings_the_unfinished_row_again(run, day, scores, form):
    lines = long_lines(day) if form == "long" else ["", *pieces(day)]
    parts = [run(f"{WATCH} --skip-seen", input="".join(own)) for own in (lines[:203], lines)]
    assert_allclose(scores_of(*parts), scores)


def test_with_no_checkpoint_an_unfinished_row_is_judged(run, day):
    done = run("monitor --reference history.csv", input="".join(pieces(day)[:202]))
    assert len(scores_of(done)) == 51


def test_a_new_header_is_followed_by_its_names(run, day, scores, pace):
    header, rest = csv(day[60:120].assign(oil=1.5).iloc[:, ::-1]).split("\n", 1)
    units = "bar,rpm,degC,bar,l/s,"
    content = f"{csv(day[:60])}{header}\n{units}\n{rest}oops,1\n{csv(day[120:])}"
    done = run(WATCH, input=content)
    assert_allclose(scores_of(done), scores)
    assert [line["time"] for line in parsed(done.stdout)] == day.time.astype(str).tolist()
    assert "New: 'oil'" in done.stderr
    assert "Skipped line 124:" in done.stderr


def test_a_column_that_a_new_header_lacks_is_a_dropout(run, day):
    done = run(f"{WATCH} --events", input=csv(day[:20]) + csv(day[20:60].drop(columns="temp")))
    assert "Gone, and read as gaps: 'temp'" in done.stderr
    assert ("dropout", ["temp"]) in [(e["kind"], e["suspects"]) for e in parsed(done.stdout)]


def test_a_run_of_bad_lines_is_an_event_and_a_count(run, day, pace):
    bad = csv(day[20:50].assign(oil=1.5), header=False)
    done = run(f"{WATCH} --events", 1, csv(day[:20]) + bad)
    (begun,) = parsed(done.stdout)
    assert (begun["event"], begun["kind"], begun["start"]) == ("start", "unreadable", 20)
    assert "skipped 30 lines in all" in done.stderr
    again, ended = parsed(run(f"{WATCH} --events", input=csv(day[50:60])).stdout)
    assert (again, ended["event"], ended["id"]) == (begun, "end", begun["id"])
    done = run(f"{WATCH} --events", input=csv(day[60:65]) + bad + csv(day[65:70], header=False))
    assert [line["event"] for line in parsed(done.stdout)] == ["start", "end"]


def test_a_while_of_nothing_but_rows_with_no_key_is_an_event(run, day, monkeypatch):
    monkeypatch.setattr("hdout._cli.service.outages._UNREADABLE_SECONDS", 0)
    monkeypatch.setattr("hdout._cli.service.sources._BLOCK_CELLS", 40)
    content = csv(day[:10].assign(pump="a")) + csv(day[10:30])
    done = run("monitor --by pump --events", input=content)
    assert [line["kind"] for line in parsed(done.stdout)] == ["unreadable"]


def test_scattered_bad_lines_are_no_event(run, day):
    header, *lines = csv(day[:60]).splitlines(True)
    content = header + "".join(lines[:20]) + "1,2\n".join(lines[20:])
    done = run(f"{WATCH} --events", input=content)
    assert not done.stdout
    assert "skipped 39 lines in all" in done.stderr


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}])
@pytest.mark.parametrize(("lost", "n_rows"), [(1, 30), (3, 29), (6, 29), (7, 29), (8, 29)])
def test_a_last_line_cut_inside_a_number_is_no_reading(run, day, options, lost, n_rows):
    done = run(WATCH, input=csv(day[:30], float_format="%.4f", **options)[:-lost])
    assert len(scores_of(done)) == n_rows
    assert ("cut short" in done.stderr) == (n_rows == 29)


def test_a_restart_remembers_the_codes_unless_told_to_keep_them(run, day):
    day.loc[[5, 6, 50], "temp"] = -9999
    run(WATCH, input=csv(day[:40]))
    shutil.copy("state", "copy")
    assert not parsed(run(WATCH, input=csv(day[40:60])).stdout)[10]["is_outlier"]
    kept = run("monitor --checkpoint copy --keep-codes", input=csv(day[40:60]))
    assert parsed(kept.stdout)[10]["is_outlier"]


def test_a_restart_remembers_the_date_order(run, day):
    day["time"] = pd.date_range("2031-03-31 23:00", periods=200, freq="min")
    run(WATCH, input=csv(day[:60], date_format="%m/%d/%Y %H:%M"))
    done = run(f"{WATCH} --events", input=csv(day[60:], date_format="%m/%d/%Y %H:%M"))
    assert parsed(done.stdout)[0]["start_time"].startswith("2031-04-01")


@pytest.mark.parametrize("unit", ["min", "5min"])
def test_rows_fed_again_are_skipped_on_request_and_else_get_a_warning(run, day, pace, unit):
    # Coarse times repeat, so the first run may end within one.
    day["time"] = day.time.dt.floor(unit)
    watch = "monitor --reference history.csv --window 50"
    wanted = scores_of(run(watch, input=csv(day)))
    watch += " --checkpoint own"
    first = run(watch, input=csv(day[:132]))
    assert "--skip-seen" not in first.stderr
    second = run(f"{watch} --skip-seen", input=csv(pd.concat([day[:170], day[150:]])))
    assert_allclose(scores_of(first, second), wanted)
    assert "Skipped 152 rows" in second.stderr
    assert "pass --skip-seen" in run(watch, input=csv(day)).stderr


def test_a_repeated_hour_and_a_wrong_date_hide_no_row(run, day, pace):
    day.loc[100:, "time"] -= pd.Timedelta("1h")
    day.loc[20, "time"] = pd.Timestamp("2099-01-01")
    assert len(scores_of(run(f"{WATCH} --skip-seen", input=csv(day)))) == 200


def test_rows_with_no_times_cannot_be_skipped(run, day):
    done = run(f"{WATCH} --skip-seen", input=csv(day[SENSORS]))
    assert len(scores_of(done)) == 200
    assert "these have none" in done.stderr


def test_each_key_skips_what_it_has_seen(run, day):
    rows = pd.concat([day.assign(pump="a"), day.assign(pump="b")]).sort_values("time")
    watch = "monitor --by pump --warmup 50 --checkpoint fleet --skip-seen"
    run(watch, input=csv(rows[rows.pump == "a"][:90]))
    pumps = [line["pump"] for line in parsed(run(watch, input=csv(rows)).stdout)]
    assert (pumps.count("a"), pumps.count("b")) == (110, 200)


def test_an_open_event_is_told_again_and_keeps_its_id(run, day):
    shutil.copy("state", "copy")
    whole = parsed(run("monitor --checkpoint copy --events", input=csv(day)).stdout)
    parts = [run(f"{WATCH} --events", input=csv(own)) for own in (day[:100], day[100:])]
    told = [line for part in parts for line in parsed(part.stdout)]
    assert of_the_fault(told) == ["start", "start", "end"]
    assert {line["id"] for line in told} == {line["id"] for line in whole}


def test_a_sensor_that_dies_again_is_told_again_under_an_id_of_its_own(run, day):
    day.loc[[*range(5, 25), *range(35, 70)], "temp"] = None
    parts = day[:20], day[20:30], day[30:60], day[60:]
    told = [
        line for own in parts for line in parsed(run(f"{WATCH} --events", input=csv(own)).stdout)
    ]
    lines = dict.fromkeys((line["id"], line["event"]) for line in told if line["kind"] == "dropout")
    assert [event for _, event in lines] == ["start", "end", "start", "end"]
    assert len({event_id for event_id, _ in lines}) == 2


def test_a_column_named_id_keeps_its_name(run, day):
    begun = parsed(run(f"{WATCH} --events", input=csv(day[:100].assign(id="P7"))).stdout)[-1]
    (again,) = parsed(run(f"{WATCH} --events").stdout)
    assert (begun["id"], begun["event_id"]) == ("P7", again["event_id"])


def test_a_resume_names_the_flags_that_it_ignores(run, day):
    flags = "--reference history.csv --lags 1 --no-scale -m pcout --false-alarm-rate 0.02"
    said = run(f"{WATCH} {flags}").stderr
    assert "ignores --reference, --lags, --method, --scale/--no-scale." in said
    assert "ignores" not in run(WATCH).stderr
