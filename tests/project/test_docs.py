"""The manual's examples run, and its links lead somewhere."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from synthetic import ROOT, sensors

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_a_pages_python_prints_what_it_says(page, tmp_path):
    """A comment after `print(...)` is that line's output."""
    code = "\n".join(blocks(page, "python"))
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M)
    assert [line for line in done.stdout.splitlines() if line in promised] == promised


def test_the_command_line_pages_commands_run(tmp_path):
    rows = sensors(0, 400)
    rows[:300].to_csv(tmp_path / "healthy.csv", index=False)
    rows[300:].to_csv(tmp_path / "today.csv", index=False)
    changed = rows[300:].copy()
    changed.iloc[40:, 0] += 100
    changed.to_csv(tmp_path / "changed.csv", index=False)
    recipes = blocks(ROOT / "docs/command-line.md", "sh")
    script = "".join(recipes)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    assert len((tmp_path / "scores.csv").read_text().splitlines()) == 101


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\(([^):#]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_monitoring_example_names_its_three_faults(capsys):
    runpy.run_path(str(ROOT / "examples/watch_sensors.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert all(
        fault in printed for fault in ("bias in pressure", "stuck in speed", "drift in flow")
    )
