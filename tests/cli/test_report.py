import os
import pty
from pathlib import Path

import pandas as pd
import pytest

from hdout._cli import console
from synthetic import frame, low_rank, manual_commands

pytestmark = pytest.mark.usefixtures("fitted")


def page():
    return Path("r.html").read_text(encoding="utf-8").split("<script")[0]


def test_a_reference_a_model_or_a_checkpoint(run):
    run("monitor --reference reference.csv --checkpoint state")
    before = Path("state").read_bytes()
    for source in ("--reference reference.csv", "--model model", "--checkpoint state"):
        done = run(f"report {source} new.csv -o r.html --fail-on-outliers", code=3)
        assert "flow rate" in done.stdout
        assert "still open" in done.stdout
        assert "2026-01-01 00:05:4" in page()
        assert f"judged against {source.split()[1]}" in page()
    assert Path("state").read_bytes() == before


def test_the_monitors_options_and_the_files_units(run, pump):
    header, *rows = Path("reference.csv").read_text(encoding="utf-8").splitlines()
    Path("reference.csv").write_text("\n".join([header, ",°C,l/s,V", *rows]), encoding="utf-8")
    flags = "--false-alarm-rate 0.05 --accept-after 12 --title Boiler"
    done = run(f"report --reference reference.csv - -o r.html {flags}", input=pump[300:].to_csv())
    assert "5% false alarms" in done.stdout
    assert all(text in page() for text in ("<h1>Boiler</h1>", "accepted", " l/s was expected"))


def test_samples_are_named_by_their_labels(run):
    rows = frame(low_rank(0, 200, 6)).assign(sample=[f"<i>lot {i}" for i in range(200)])
    rows.loc[77, "s3"] += 12
    rows.to_csv("samples.csv", index=False)
    done = run("report samples.csv -o r.html")
    assert "row 78 (<i>lot 77)" in done.stdout
    assert "--ordered overrides" in done.stderr
    assert "<i>lot" not in page()


def test_one_key_of_a_fleet(run, pump):
    def fleet(rows):
        calm = rows.assign(pump="south", **{"flow rate": pump["flow rate"].where(pump.index < 340)})
        return pd.concat([rows.assign(pump="north"), calm]).sort_index(kind="stable")

    fleet(pump[:300]).to_csv("f.csv", index=False)
    fleet(pump[300:]).to_csv("g.csv", index=False)
    run("monitor --by pump --reference f.csv --checkpoint state")
    alone = run("report --reference reference.csv new.csv -o r.html").stdout
    assert run("report --reference f.csv g.csv -o r.html --by pump --key north").stdout == alone
    assert "dropout" in run("report --checkpoint state g.csv -o r.html --key south").stdout
    assert "pass --by" in run("report --reference f.csv g.csv -o r.html").stderr
    assert "'north', 'south'" in run("report --checkpoint state g.csv -o r.html", 1).stderr


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ("--model model --reference reference.csv -o r.html", 2, "only one"),
        ("--model model -o new.csv", 2, "overwrite"),
        ("--model model -o r.pdf", 2, "'r.html'"),
        ("--model model -o r.html --key north", 2, "--key needs --by"),
        ("--model model -o r.html --lags 2", 1, "lags cannot change"),
        ("--model reference.csv -o r.html", 1, "not an hdout file"),
    ],
)
def test_wrong_usage(run, flags, code, cause):
    assert cause in run(f"report new.csv {flags}", code).stderr
    assert not Path("r.html").exists()


def test_the_demo_names_the_pumps_three_faults(run):
    assert "3 incidents in 7 days" in run("demo --report r.html").stdout
    for fault in ("outlet pressure reads off", "No single sensor", "bearing temperature holds"):
        assert fault in page()


def test_a_terminal_shows_how_far_the_work_is(monkeypatch):
    ours, theirs = pty.openpty()
    with open(theirs, "w") as terminal:
        monkeypatch.setattr("sys.stderr", terminal)
        with console.working("Replaying", 200) as advance:
            advance(50)
            shown = b""
            while b"25%" not in shown:
                shown += os.read(ours, 1024)
    os.close(ours)
    assert b"Replaying  [#####---------------]   25%" in shown


def test_the_manuals_commands_run(run, pump):
    for name, rows in {"healthy": pump[:300], "today": pump[300:], "samples": pump}.items():
        rows.to_csv(f"{name}.csv", index=False)
    pump.assign(fault=pump.index >= 340).to_csv("history.csv", index=False)
    for command in manual_commands("report.md"):
        run(command)
    assert "<h1>Pump 3" in Path("report.html").read_text(encoding="utf-8")
    assert "Outlier map" in Path("samples.html").read_text(encoding="utf-8")
