import io

import pandas as pd
import pytest
from click.testing import CliRunner

from hdout._cli import main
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
