"""Windows' pipes and code pages by stand-ins, terminals, and an environment with no pandas."""

import os
import re
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from exports import CLEAN, TABLE, csv
from servers import parsed, running, wait_for
from synthetic import ROOT

WINDOWS = """
import io, runpy, select, sys
def refuse(*_):
    raise OSError(10038, "not a socket")
select.select = refuse
class Pipe(io.BufferedReader):
    def seekable(self):
        return True
sys.stdin = io.TextIOWrapper(Pipe(io.FileIO(0)))
runpy.run_module("hdout", run_name="__main__")
"""
HDOUT = [sys.executable, "-m", "hdout"]


def test_a_windows_pipe_is_answered_live_and_its_silence_is_noticed(day):
    command = [sys.executable, "-c", WINDOWS, "monitor", "--checkpoint", "state", "--silence", "1s"]
    with open("out", "w") as out, running(command, stdin=subprocess.PIPE, stdout=out) as process:
        print(csv(day[:20]), end="", file=process.stdin, flush=True)
        wait_for(lambda: re.search(r'"row": 19(.|\n)*"silence"', Path("out").read_text()))
        process.stdin.close()
        assert process.wait(180) == 0


def test_a_narrow_code_page_gets_escapes(run):
    CLEAN.set_axis(["Δp", "温度", "é"], axis=1).to_csv("names.csv", index=False)
    narrow = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [*HDOUT, "info", "names.csv"], env=narrow, capture_output=True, check=True
    )
    assert rb"'\u0394p'" in done.stdout
    assert b"'\xe9'" in done.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("line", ["score model rows", "monitor rows --by site", "info rows"])
def test_no_control_character_of_the_data_reaches_a_terminal(run, line):
    text = "\x1b]0;x\x07\x9b2J\u202e"
    TABLE.rename(columns={"flow": f"flow{text}"}).assign(site=text).to_csv("rows", index=False)
    run("fit rows -m sign -o model")
    ours, theirs = os.openpty()
    with running([*HDOUT, *line.split()], stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        # Linux raises once the other end is closed.
        with pytest.raises(OSError), open(ours, "rb", buffering=0) as terminal:
            while block := terminal.read(2**16):
                shown += block
            raise OSError
        assert process.wait(180) == 0
    assert "2J" in shown.decode()
    assert not re.search("\x1b]|[\x07\x9b\u202e]", shown.decode())


@pytest.fixture(scope="module")
def no_pandas(tmp_path_factory):
    """The Python of an environment that has this one's libraries, but for pandas."""
    folder = tmp_path_factory.mktemp("env")
    venv.create(folder)
    packages = next(folder.rglob("site-packages"))
    for path in Path(sysconfig.get_path("purelib")).iterdir():
        if not path.name.startswith(("pandas", "polars", "dask")):
            (packages / path.name).symlink_to(path)
    python = folder / "bin/python"
    assert subprocess.run([python, "-c", "import pandas"], capture_output=True).returncode
    return python


def output_of(*command):
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_nanoseconds_need_no_pandas(run, no_pandas):
    time = pa.array(np.datetime64("2031-03-01", "ns") + np.arange(40) * 1_000_000_123)
    columns = {"time": time.cast(pa.timestamp("ns", "Europe/Berlin")), "plain": time}
    pq.write_table(pa.table(columns | CLEAN.to_dict("list")), "rows")
    lines = parsed(output_of(no_pandas, "-m", "hdout", "monitor", "rows"))
    assert [line["time"] for line in lines[:2]] == [
        str(pd.Timestamp(own.value, tz="Europe/Berlin")) for own in time[:2]
    ]
    output_of(no_pandas, "-m", "hdout", "screen", "rows", "-m", "sign", "-o", "out.jsonl")
    assert parsed(Path("out.jsonl").read_text())[1]["plain"] == "2031-03-01 00:00:01.000000123"
    job = "import hdout, pyarrow.parquet as pq\n"
    job += "print(hdout.screen(pq.read_table('rows'), 'sign').time[1])"
    assert output_of(no_pandas, "-c", job) == "2031-03-01 01:00:01+01:00\n"


@pytest.mark.parametrize(
    "page", ["README.md", "docs/tables.md", "docs/report.md", "docs/evaluating.md"]
)
def test_the_manuals_examples_need_no_pandas(run, no_pandas, page):
    text = (ROOT / page).read_text(encoding="utf-8")
    code = "".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M))
    assert code
    output_of(no_pandas, "-c", code)
