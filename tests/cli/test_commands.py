import io
import os
import pty
import resource
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hdout

pytestmark = pytest.mark.usefixtures("fitted")
COMMAND = [sys.executable, "-m", "hdout"]


def test_fit_and_info_say_what_was_learned(run, pump):
    pump = pump.copy()
    pump.loc[340:, "flow rate"] += 25
    pump[:345].to_csv("dirty.csv", index=False)
    flags = "-m fasthcs --n-components 2 -O n_starts=50 --false-alarm-rate 0.05"
    printed = run(f"fit dirty.csv -o other {flags}").stdout
    assert "fasthcs, n_components=2, n_starts=50" in printed
    assert "5% false alarms" in printed
    assert "341-345" in printed
    assert run("info other").stdout.startswith(printed)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("out.csv", pd.read_csv),
        ("out.tsv.gz", lambda path: pd.read_csv(path, sep="\t")),
        ("out.jsonl", lambda path: pd.read_json(path, lines=True)),
        ("out.parquet", pd.read_parquet),
        ("out.xlsx", pd.read_excel),
    ],
)
def test_score_writes_a_row_for_each_row(run, pump, name, read):
    run(f"score model new.csv -o {name}")
    written = read(name)
    assert list(written) == ["time", "score", "p_value", "is_outlier", "suspects"]
    assert written.time.tolist() == pump.time[300:].tolist()
    assert_allclose(written.score, hdout.load("model").score(pump[300:]).score)
    assert written.is_outlier[40:].all()
    assert written.suspects[40:].str.startswith("flow rate").all()


def test_info_lists_every_column_of_a_model_or_a_table(run, pump):
    table = pump[:300].assign(**{f"note {j}": "x" for j in range(20)}, label=0)
    table.loc[::9, "volts"] = -99999
    table.to_csv("all.csv", index=False)
    assert "-99999 lies far outside" in run("fit all.csv -o other").stderr
    for name in ("other", "all.csv"):
        lines = [line.split() for line in run(f"info {name}").stdout.splitlines()[-25:]]
        assert lines[0] == ["'time'", "time"]
        assert lines[3][:3] == ["'volts'", "sensor", "-99999"]
        assert lines[-2:] == [["'note", "19'", "text"], ["'label'", "flag"]]
    run("fit all.csv -o other --keep-codes --missing volts=0 --missing BAD")
    assert hdout.load("other").missing == {"volts": (0,)}


def test_score_reads_codes_and_an_ignored_column_as_gaps(run, pump):
    model, batch = hdout.load("model"), pump[300:].reset_index(drop=True)
    for code, flags in ((-9999, ""), (3.33, "--missing 3.33"), (7, "--ignore Flow_Rate")):
        is_gap = (batch.index % 4 == 0) | (code == 7)
        coded, gaps = (batch["flow rate"].mask(is_gap, value) for value in (code, None))
        content = batch.assign(**{"flow rate": coded}).to_csv(index=False)
        written = pd.read_csv(io.StringIO(run(f"score model - {flags}", input=content).stdout))
        assert_allclose(written.score, model.score(batch.assign(**{"flow rate": gaps})).score)
    lacking = batch.drop(columns="volts").to_csv(index=False)
    assert "Ignoring 'volts'" in run("score model - --ignore volts", input=lacking).stderr


def test_score_says_once_why_most_rows_are_flagged(run, pump):
    said = run("score model -", input=pump[340:].to_csv(index=False)).stderr
    assert said.count("Most rows are outliers (20 of 20), mainly by column 'flow rate'.") == 1


def test_the_exit_code_tells_a_pipeline_of_outliers(run, pump):
    run("score model new.csv --fail-on-outliers", code=3)
    healthy = pump[:300].to_csv(index=False)
    run("score model - --fail-on-outliers --false-alarm-rate 1e-6", input=healthy)


@pytest.mark.parametrize(
    ("method", "detail"), [("pcout", "weight"), ("fasthcs", "score_distance"), ("auto", "p_value")]
)
def test_screen_writes_the_papers_statistics_and_its_plot(run, method, detail):
    written = pd.read_csv(io.StringIO(run(f"screen new.csv -m {method} --plot map.png").stdout))
    assert written[detail].notna().sum() == 60
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_methods_and_demo(run):
    assert set(hdout.methods()) <= set(run("methods").stdout.split())
    assert "n_starts" in run("methods fasthcs").stdout
    assert "200 of 200 other digits" in run("demo --plot demo.svg").stdout


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("score new.csv new.csv", 1, "not an hdout file"),
        ("fit new.csv -o m --max-contamination 2", 1, "--max-contamination must be at most 0.5"),
        ("fit new.csv -o m -m fasthsc", 1, "Did you mean 'fasthcs'"),
        ("fit new.csv -o m -O method=3", 1, "method must be a name"),
        ("fit new.csv -o m --columns volt", 1, "Did you mean 'volts'"),
        ("fit new.csv -o nowhere/m", 2, "no folder"),
        ("score model new.csv -o new.csv", 2, "would overwrite"),
        ("score model new.csv --plot plot.bmp", 2, ".png"),
        ("score model new.csv -o /dev/full", 1, "No space left"),
    ],
)
def test_errors_are_plain(run, line, code, message):
    assert message in run(line, code).stderr


def test_a_bad_row_or_a_full_disk_leaves_the_old_output(run):
    Path("out.csv").write_text("old")
    Path("bad.csv").write_text(Path("new.csv").read_text() + "x,1,2,3 oops\n")
    run("score model bad.csv -o out.csv", code=1)
    done = subprocess.run(
        [*COMMAND, "score", "model", "new.csv", "-o", "out.csv"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999)),
        capture_output=True,
        text=True,
    )
    assert done.stderr.endswith("Error: 'out.csv': File too large.\n")
    assert Path("out.csv").read_text() == "old"
    assert not list(Path().glob(".*"))


def test_a_kill_while_scoring_leaves_the_old_output(pump):
    Path("out.csv").write_text("old")
    with subprocess.Popen(
        [*COMMAND, "score", "model", "-", "-o", "out.csv"], stdin=subprocess.PIPE
    ) as process:
        process.stdin.write(pump.to_csv(index=False).encode())
        while not any(draft.stat().st_size for draft in Path().glob(".out.csv*")):
            process.stdin.write(pump[:300].to_csv(index=False, header=False).encode() * 100)
        process.kill()
    assert Path("out.csv").read_text() == "old"


def test_a_terminal_shows_progress(pump):
    Path("long.csv").write_text(
        pump[:1].to_csv(index=False) + pump[:300].to_csv(index=False, header=False) * 700
    )
    ours, theirs = pty.openpty()
    subprocess.run(
        [*COMMAND, "score", "model", "long.csv", "-o", "out.parquet"], stderr=theirs, check=True
    )
    time.sleep(0.1)
    assert b"100%" in os.read(ours, 2**16)
