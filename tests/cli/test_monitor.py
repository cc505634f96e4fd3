import re
import signal
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._cli.service import sources
from hdout._tables import text
from servers import parsed, running, wait_for

pytestmark = pytest.mark.usefixtures("fitted")
MONITOR = [sys.executable, "-m", "hdout", "monitor", "--reference", "reference.csv"]


@pytest.fixture
def lines(pump):
    return pump[300:].to_json(orient="records", lines=True).splitlines(keepends=True)


@pytest.fixture
def expected(pump):
    table = pump.drop(columns="time")
    return hdout.Monitor(random_state=0).fit(table[:300]).update_many(table[300:])


def test_json_lines_and_csv_give_the_librarys_readings(run, pump, lines, expected):
    german = "Pump 3\n" + pump[300:].rename(columns=str.upper).to_csv(
        index=False, sep=";", decimal=","
    )
    for content in (
        "".join(lines),
        german.encode("utf-16"),
        pump[300:].to_csv(index=False, header=False),
    ):
        rows = parsed(run("monitor --reference reference.csv", input=content).stdout)
        assert_allclose([row["score"] for row in rows], expected.score)
        assert [row["alarm"] for row in rows] == expected.alarm.tolist()
        assert rows[-1]["suspects"][0] == "flow rate"
        assert pump.time[359] in rows[-1].values()


def test_a_malformed_line_is_reported_by_number_and_the_stream_goes_on(
    run, lines, expected, monkeypatch
):
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 500)
    bad = ["{oops\n", '{"volts": 1, "volts": 2}\n', "7\n", '{"other": 1}\n', "[" * 9000 + "\n"]
    result = run("monitor --reference reference.csv", input="".join(lines[:3] + bad + lines[3:]))
    assert_allclose([row["score"] for row in parsed(result.stdout)], expected.score)
    assert all(f"Skipped line {number}:" in result.stderr for number in range(4, 9))


def test_a_sensor_that_sends_a_word_is_a_dropout_and_hides_nothing(run, pump):
    pump[300:].assign(volts="ERR").to_csv("words.csv.gz", index=False)
    result = run("monitor words.csv.gz --reference reference.csv --events")
    assert [event["suspects"][0] for event in parsed(result.stdout)] == ["volts", "flow rate"]
    assert "Column 'volts' holds 'ERR' in data row 1" in result.stderr


def test_a_stream_that_cannot_fit_is_an_error(run):
    assert (
        "no column 'Température °C'"
        in run("monitor --model model", 1, "volts,flow rate,x\n1,2,3\n").stderr
    )
    assert "No line" in run("monitor --model model", 1, '{"a": 1}\n').stderr


def test_events_only_with_a_plot_and_an_exit_code(run, lines):
    result = run(
        "monitor --model model --events --plot chart.pdf --fail-on-outliers",
        3,
        "".join(lines + lines[:30]),
    )
    first, last = parsed(result.stdout)
    assert (first["event"], first["suspects"][0]) == ("start", "flow rate")
    assert first["start"] <= 40 < first["row"] <= 43
    assert (last["event"], last["end"], last["kind"]) == ("end", 59, "bias")
    assert Path("chart.pdf").read_bytes().startswith(b"%PDF")


def test_events_have_their_own_times_and_values_and_units(run, pump, lines):
    header, rest = pump[:300].to_csv(index=False).split("\n", 1)
    Path("units.csv").write_text(f"{header}\n,degC,l/s,V\n{rest}")
    later = pump[:40].assign(time=pd.date_range("2026-01-01 00:06", periods=40, freq="s"))
    rows = pd.concat([pump[300:], later.astype({"time": str})], ignore_index=True)
    said = run(
        "monitor --reference units.csv --events --plot t.png", input=rows.to_csv(index=False)
    )
    first, last = parsed(said.stdout)[:2]
    assert (first["event"], first["end_time"], last["event"]) == ("start", None, "end")
    for edge in ("start", "peak", "end"):
        assert pd.Timestamp(last[f"{edge}_time"]) == pd.Timestamp(rows.time[last[edge]])
    assert (last["suspects"][0], last["units"][0], last["accepted"]) == ("flow rate", "l/s", False)
    assert last["observed"][0] - last["expected"][0] == pytest.approx(25, rel=0.3)


def test_events_in_a_file_are_those_of_a_live_stream(run, pump, monkeypatch):
    rows = pump[:300].copy()
    rows.loc[40:70, "flow rate"] += 25
    rows.loc[150:190, "volts"] = None
    rows.loc[250, "volts"] += 9000
    rows.to_csv("faults.csv", index=False)
    command = "monitor faults.csv --reference reference.csv --events"
    at_once = parsed(run(command).stdout)
    monkeypatch.setattr(sources, "_BLOCK_CELLS", 1)
    one_by_one = parsed(run(command).stdout)
    assert len(at_once) >= 5
    for key in ("event", "row", "time", "start", "end", "start_time", "end_time"):
        assert [line[key] for line in at_once] == [line[key] for line in one_by_one]


@pytest.fixture
def changed(pump):
    """A bias that lasts."""
    rows = pump[:300].assign(**{"flow rate": pump["flow rate"][:300] + 25})
    return rows[:150].to_csv(index=False), rows[150:].to_csv(index=False)


def test_an_operator_accepts_an_event_by_its_start_and_only_that_one(run, changed):
    watch = "monitor --reference reference.csv --checkpoint state"
    assert "needs the --checkpoint" in run(f"{watch} --accept 0", 2).stderr
    said = run(f"{watch} --events", input=changed[0])
    assert re.search(r"outliers \((14[89]|150) of 150\), mainly by column 'flow rate'", said.stderr)
    start = parsed(said.stdout)[0]["start"]
    assert re.search(rf"^{start} +open +2026-01-01 .*'flow rate'", run("info state").stdout, re.M)
    assert "No event starts at row 77" in run(f"{watch} --accept 77", 1).stderr
    (line,) = parsed(run(f"{watch} --events --accept {start}").stdout)
    assert (line["event"], line["start"], line["accepted"]) == ("end", start, True)
    # Left in a service's command line, the flag does nothing more.
    rows = parsed(run(f"{watch} --accept {start}", input=changed[1]).stdout)
    assert sum(row["alarm"] for row in rows) < 30


def test_accept_after_takes_a_duration(run, changed):
    said = run("monitor --reference reference.csv --events --accept-after 1min", input=changed[0])
    last = parsed(said.stdout)[1]
    assert last["accepted"]
    assert last["end"] - last["start"] == pytest.approx(60, abs=2)


def test_a_workbook_and_a_long_table_are_watched_like_any_other(run, pump, expected):
    pump[300:].to_excel("book.xlsx", startrow=2)
    pump[300:].melt("time", var_name="tag").to_csv("long.csv", index=False)
    for name in ("book.xlsx", "long.csv"):
        rows = parsed(run(f"monitor {name} --reference reference.csv").stdout)
        assert_allclose([row["score"] for row in rows], expected.score)
        assert [row["time"] for row in rows] == pump.time[300:].tolist()


def test_a_sensor_that_first_reports_during_the_warm_up_is_watched(run, pump, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 500)
    monkeypatch.setattr(text, "_READ_BYTES", 500)
    late = pump[:30].drop(columns="volts"), pump[30:]
    content = "".join(part.to_json(orient="records", lines=True) for part in late)
    rows = parsed(run("monitor --warmup 300 --checkpoint state", input=content).stdout)
    assert hdout.Monitor.load("state").columns == tuple(pump.columns[1:])
    assert rows[-1]["suspects"][0] == "flow rate"


def test_it_warms_up_from_the_stream(run, pump):
    rows = parsed(run("monitor --warmup 300", input=pump.to_csv(index=False)).stdout)
    assert {(row["score"], row["is_outlier"]) for row in rows[:300]} == {(None, None)}
    assert rows[-1]["alarm"]


@pytest.mark.parametrize(
    ("stop", "every"),
    [
        (signal.SIGTERM, "999"),
        (signal.SIGINT, "999"),
        (signal.SIGHUP, "999"),
        (signal.SIGKILL, "0"),
    ],
)
def test_a_stopped_monitor_resumes_where_it_was(run, lines, expected, stop, every):
    command = [*MONITOR, "--checkpoint", "state", "--checkpoint-every", every]
    # The tests themselves may run under nohup.
    heed = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with running(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, preexec_fn=heed
    ) as process:
        for line in lines[:45]:
            print(line, end="", file=process.stdin, flush=True)
            # This would hang if each answer were not flushed.
            assert process.stdout.readline()
        process.send_signal(stop)
        assert process.wait(60) == (-stop if stop == signal.SIGKILL else 0)
    done = hdout.Monitor.load("state").n_rows
    assert done == 45 or (done == 44 and stop == signal.SIGKILL)
    rows = parsed(run("monitor --checkpoint state", input="".join(lines[done:])).stdout)
    assert_allclose([row["score"] for row in rows], expected.score[done:])
    assert "60 rows" in run("info state").stdout


def test_between_mosquitto_sub_and_mosquitto_pub(broker, lines, expected):
    address = ["-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
    piped = {"stdout": subprocess.PIPE}
    with ExitStack() as stack:

        def start(command, **options):
            return stack.enter_context(running(command, **options))

        results = start(
            ["mosquitto_sub", *address, "-t", "readings", "-C", "60", "-W", "120"], **piped
        )
        source = start(["mosquitto_sub", *address, "-t", "sensors"], **piped)
        wait_for(lambda: broker.n_subscriptions == 2)
        monitor = start(MONITOR, stdin=source.stdout, **piped)
        start(["mosquitto_pub", *address, "-t", "readings", "-l"], stdin=monitor.stdout)
        sender = start(["mosquitto_pub", *address, "-t", "sensors", "-l"], stdin=subprocess.PIPE)
        print("".join(lines), end="", file=sender.stdin, flush=True)
        rows = parsed(results.communicate(timeout=150)[0])
    assert_allclose([row["score"] for row in rows], expected.score)


def test_an_ignored_column_is_no_dropout_while_it_is_ignored(run, pump):
    pump[300:320].assign(volts=None).to_csv("dead.csv", index=False)
    for flag, is_alarm in ("", True), ("--ignore volts", False), ("", True):
        answers = run(f"monitor dead.csv --reference reference.csv --checkpoint state {flag}")
        assert parsed(answers.stdout)[-1]["alarm"] == is_alarm
