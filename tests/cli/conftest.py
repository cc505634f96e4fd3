import io
from contextlib import ExitStack

import pandas as pd
import pytest
from click.testing import CliRunner

import hdout
from hdout._cli import main
from servers import MOSQUITTO, Hook, Mosquitto, Service
from synthetic import sensors


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder, and checks its exit code."""
    monkeypatch.chdir(tmp_path)

    def run(line, code=0, input=None):
        content = input.encode() if isinstance(input, str) else input or b""
        result = CliRunner().invoke(
            main, line, input=io.BufferedReader(io.BytesIO(content)), catch_exceptions=False
        )
        assert result.exit_code == code, result.stderr
        return result

    return run


@pytest.fixture(scope="session")
def pump():
    """300 healthy rows, then 60 of which the last 20 have a biased flow."""
    table = sensors(0, 360, 3).set_axis(["Température °C", "flow rate", "volts"], axis=1)
    table.loc[340:, "flow rate"] += 25
    table["volts"] = 100 * table.volts - 1000
    table = table.round(4)
    table.insert(0, "time", pd.date_range("2026-01-01", periods=360, freq="s").astype(str))
    return table


@pytest.fixture
def fitted(run, pump):
    pump[:300].to_csv("reference.csv", index=False)
    pump[300:].to_csv("new.csv", index=False)
    return run("fit reference.csv -o model")


@pytest.fixture(scope="session")
def plant():
    """A monitor fitted on 400 rows, and the next 200, of which 80 to 119 have a biased pressure."""
    table = sensors(3, 600, 4).set_axis(["flow", "press", "temp", "speed"], axis=1)
    table.loc[480:519, "press"] += 25
    table = table.round(4)
    table.insert(0, "time", pd.date_range("2031-03-01", periods=600, freq="min"))
    return hdout.Monitor(random_state=0).fit(table[:400]), table[:400], table[400:]


@pytest.fixture
def day(run, plant):
    """The rows to watch, after it has written history.csv and the checkpoint `state`."""
    monitor, history, rows = plant
    monitor.save("state")
    history.to_csv("history.csv", index=False)
    return rows.reset_index(drop=True)


@pytest.fixture
def scores(day):
    """What an unbroken run gives."""
    return hdout.Monitor.load("state").update_many(day).score


@pytest.fixture
def start(run):
    """Starts `hdout monitor` in a process of its own."""
    with ExitStack() as stack:
        yield lambda flags, **options: stack.enter_context(Service.started(flags, **options))


@pytest.fixture
def hook():
    with Hook.serving() as server:
        yield server


@pytest.fixture
def broker(tmp_path):
    if not MOSQUITTO:
        pytest.skip("needs Mosquitto")
    server = Mosquitto(tmp_path)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return hdout.read_table(tmp_path / "file", **options)

    return read
