"""`monitor --by`: a monitor for each key of one stream."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._monitor.fleet import Fleet
from synthetic import manual_commands, sensors

PUMPS = ["north", "south", "west"]
WATCH = "monitor --by pump --reference f.csv"


@pytest.fixture
def today(run):
    """After the reference in f.csv: 100 rows of each pump, with a fault in the south's last 30."""
    parts = [(50 * k + sensors(k, 300, 5)).assign(pump=name) for k, name in enumerate(PUMPS)]
    parts[1].loc[270:, "s1"] += 30
    rows = pd.concat(parts).sort_index(kind="stable").round(4)
    rows[rows.index < 200].to_csv("f.csv", index=False)
    return rows[rows.index >= 200].reset_index(drop=True)


def lines(done):
    return pd.DataFrame(map(json.loads, done.stdout.splitlines()))


def csv(rows):
    return rows.to_csv(index=False)


def test_each_key_reads_as_it_would_alone_and_in_the_streams_order(run, today):
    found = lines(run(f"{WATCH} --fail-on-outliers", 3, csv(today)))
    assert list(found.pump) == list(today.pump)
    for pump, reference in pd.read_csv("f.csv").groupby("pump"):
        alone = hdout.Monitor(random_state=0).fit(reference.drop(columns="pump"))
        own = found[found.pump == pump]
        assert_allclose(own.score, alone.update_many(today[today.pump == pump]).score, rtol=1e-5)
        assert list(own.row) == list(range(100))


@pytest.mark.parametrize("start", [WATCH, "monitor --by pump --warmup 60"])
def test_a_restart_changes_nothing(run, today, start):
    whole = lines(run(start, input=csv(today)))
    parts = [run(f"{start} --checkpoint state", input=csv(p)) for p in (today[:100], today[100:])]
    again = pd.concat(map(lines, parts), ignore_index=True)
    assert_allclose(again.score.astype(float), whole.score.astype(float), rtol=1e-5)
    assert again[["pump", "row", "alarm"]].equals(whole[["pump", "row", "alarm"]])
    assert "'s1'" in next(line for line in run("info state").stdout.splitlines() if "south" in line)


def test_a_failed_fit_or_warm_up_stops_no_other_key(run, today):
    reference = pd.read_csv("f.csv")
    reference[(reference.pump != "west") | (reference.index < 20)].to_csv("f.csv", index=False)
    today.loc[(today.pump == "west") & (today.index < 120), today.columns[:5]] = np.nan
    done = run(f"{WATCH} --warmup 40", input=csv(today))
    assert lines(done).groupby("pump").score.count().tolist() == [100, 100, 20]
    assert "pump 'west': Its reference cannot be used" in done.stderr
    assert "pump 'west': The warm-up has too few values" in done.stderr


def test_a_warm_up_that_fails_starts_again(run, today):
    done = run("monitor --by pump --warmup 20 --lags 15", input=csv(today))
    assert len(lines(done)) == len(today)
    assert "pump 'west': The warm-up failed, and starts again" in done.stderr


def test_bad_lines_of_one_key_leave_the_others_as_they_were(run, today):
    good = today.to_json(orient="records", lines=True).splitlines(keepends=True)
    bad = [
        '{"s0": 1, "s1": 2}\n',
        '{"pump": "west", "s0": "ERR", "s1": 1e999, "s2": [1]}\n',
        '{"pump": "west", "s0"\n',
        '{"pump": null, "s0": 1}\n',
        '{"pump": "new", "s0": 1}\n',
    ]
    done = run(WATCH, input="".join(bad + good[:150] + bad + good[150:]))
    found, clean = lines(done), lines(run(WATCH, input="".join(good)))
    for pump in PUMPS[:2]:
        assert_allclose(found.score[found.pump == pump], clean.score[clean.pump == pump], rtol=1e-5)
    assert "skipped 4 rows in all: they have no pump" in done.stderr
    assert "warm-up of 'new'" in done.stderr


def test_a_first_message_with_no_key_is_skipped(run, today, monkeypatch):
    # As from a live pipe, each line comes alone.
    monkeypatch.setattr("hdout._tables.text.has_input", lambda *_: False)
    monkeypatch.setattr("hdout._tables.text._READ_BYTES", 10)
    stream = '{"s0": 1}\n' + today[:6].to_json(orient="records", lines=True)
    done = run(WATCH, input=stream)
    assert len(lines(done)) == 6
    assert "Skipped lines that have no 'pump'" in done.stderr


def test_a_key_is_the_same_however_it_was_written(run, today):
    numbers = {"north": 7, "south": 8, "west": 9}
    reference = pd.read_csv("f.csv")
    reference.assign(pump=reference.pump.map(numbers) * 1.0, site="a").to_csv("f.csv", index=False)
    stream = today.assign(pump=today.pump.map(numbers), site=" a").to_json(
        orient="records", lines=True
    )
    assert lines(run("monitor --by site,pump --reference f.csv", input=stream)).score.count() == 300


def test_keys_past_the_limit_are_skipped(run, today, monkeypatch):
    monkeypatch.setattr("hdout._cli.fleet.MAX_KEYS", 2)
    assert "over the limit of 2" in run(WATCH, 1, csv(today)).stderr
    done = run("monitor --by pump --warmup 50", input=csv(today))
    assert set(lines(done).pump) == {"north", "south"}
    assert "skipped 100 rows" in done.stderr


def test_events_name_their_key_and_one_can_be_accepted(run, today):
    events = lines(run(f"{WATCH} --events --checkpoint state", input=csv(today)))
    start = events[events.pump == "south"].start.iloc[-1]
    assert 68 <= start <= 72
    accepted = lines(run(f"{WATCH} --events --checkpoint state --accept {start} --key south"))
    assert accepted[["pump", "accepted"]].values.tolist() == [["south", True]]
    assert Fleet.load("state").monitors["south",].events[-1].accepted


def test_the_keys_share_an_allowance_of_old_events(run, today, monkeypatch):
    monkeypatch.setattr("hdout._monitor.fleet.MAX_FLEET_EVENTS", 6)
    today.loc[::30, "s0"] += 50
    flags = "--events --persistence 1 --hysteresis 1 --lags 0 --smoothing 0 --checkpoint state"
    events = lines(run(f"{WATCH} {flags}", input=csv(today)))
    assert len(events[(events.pump == "north") & (events.event == "end")]) >= 10
    assert len(Fleet.load("state").monitors["north",].events) <= 3


def test_a_failed_save_leaves_the_old_checkpoint_whole(run, today, monkeypatch):
    run(f"{WATCH} --checkpoint state", input=csv(today[:30]))
    before, write, calls = Path("state").read_bytes(), np.lib.format.write_array, iter(range(999))

    def until_full(*arguments, **options):
        if next(calls) > 60:
            raise OSError(28, "No space left on device")
        write(*arguments, **options)

    monkeypatch.setattr(np.lib.format, "write_array", until_full)
    assert "No space" in run(f"{WATCH} --checkpoint state", 1, csv(today[30:])).stderr
    assert Path("state").read_bytes() == before


def test_wrong_usage(run, today):
    run(f"{WATCH} --checkpoint state")
    for flags, code, cause in [
        ("--checkpoint state", 1, "Pass --by"),
        ("--checkpoint state --by s0", 1, "is by 'pump'"),
        ("--by pumps --reference f.csv", 1, "Did you mean 'pump'"),
        ("--by pumps", 1, "pumps"),
        ("--by pump --plot p.png", 2, "hdout report"),
        ("--by pump --checkpoint state --accept 3", 2, "--key"),
    ]:
        assert cause in run(f"monitor {flags}", code, csv(today)).stderr


def test_the_manuals_commands_run(run, today):
    Path("f.csv").rename("healthy.csv")
    today.to_csv("today.csv", index=False)
    for command in manual_commands("fleets.md"):
        run(command)
    assert "s1 reads off" in Path("south.html").read_text(encoding="utf-8")
