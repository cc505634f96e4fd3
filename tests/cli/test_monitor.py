import json
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import hdout
from hdout._tables import text

pytestmark = pytest.mark.usefixtures("fitted")
MONITOR = [sys.executable, "-m", "hdout", "monitor", "--reference", "reference.csv"]
MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")


def parsed(output):
    return [json.loads(line, parse_constant=pytest.fail) for line in output.splitlines()]


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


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
    bad = ["{oops\n", '{"volts": "high"}\n', "7\n", '{"other": 1}\n', "[" * 9000 + "\n"]
    result = run("monitor --reference reference.csv", input="".join(lines[:3] + bad + lines[3:]))
    assert_allclose([row["score"] for row in parsed(result.stdout)], expected.score)
    assert all(f"Skipped line {number}:" in result.stderr for number in range(4, 9))
    assert "'volts' holds 'high'" in result.stderr


def test_a_sensor_that_sends_a_word_is_a_dropout_and_hides_nothing(run, pump):
    pump[300:].assign(volts="ERR").to_csv("words.csv.gz", index=False)
    result = run("monitor words.csv.gz --reference reference.csv --events")
    assert [event["suspects"][0] for event in parsed(result.stdout)] == ["volts", "flow rate"]
    assert "Line 2: column 'volts' holds 'ERR'" in result.stderr


def test_a_stream_that_cannot_fit_is_an_error(run):
    assert (
        "no column 'Température °C'"
        in run("monitor --model model", 1, "volts,flow rate,x\n1,2,3\n").stderr
    )
    assert "No line" in run("monitor --model model", 1, "a,b,c\n").stderr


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


def test_it_warms_up_from_the_stream(run, pump):
    rows = parsed(run("monitor --warmup 300", input=pump.to_csv(index=False)).stdout)
    assert {(row["score"], row["is_outlier"]) for row in rows[:300]} == {(None, None)}
    assert rows[-1]["alarm"]


@pytest.mark.parametrize(
    ("stop", "every"), [(signal.SIGTERM, "999"), (signal.SIGINT, "999"), (signal.SIGKILL, "0")]
)
def test_a_stopped_monitor_resumes_where_it_was(run, lines, expected, stop, every):
    command = [*MONITOR, "--checkpoint", "state", "--checkpoint-every", every]
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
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


@pytest.mark.skipif(not (MOSQUITTO and shutil.which("mosquitto_sub")), reason="needs Mosquitto")
def test_between_mosquitto_sub_and_mosquitto_pub(lines, expected):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    Path("broker.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type all\n"
    )
    broker, piped = ["-h", "127.0.0.1", "-p", str(port), "-q", "1"], {"stdout": subprocess.PIPE}
    with ExitStack() as stack:

        def start(command, **options):
            return stack.enter_context(running(command, **options))

        log = start([MOSQUITTO, "-c", "broker.conf"], stderr=subprocess.PIPE).stderr
        assert any("running" in line for line in log)
        results = start(
            ["mosquitto_sub", *broker, "-t", "readings", "-C", "60", "-W", "120"], **piped
        )
        source = start(["mosquitto_sub", *broker, "-t", "sensors"], **piped)
        for _ in range(2):
            assert any("Sending SUBACK" in line for line in log)
        monitor = start(MONITOR, stdin=source.stdout, **piped)
        start(["mosquitto_pub", *broker, "-t", "readings", "-l"], stdin=monitor.stdout)
        sender = start(["mosquitto_pub", *broker, "-t", "sensors", "-l"], stdin=subprocess.PIPE)
        print("".join(lines), end="", file=sender.stdin, flush=True)
        rows = parsed(results.communicate(timeout=150)[0])
    assert_allclose([row["score"] for row in rows], expected.score)
