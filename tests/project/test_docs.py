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

# Their Python is in files, which their commands run.
SHELL_WALKTHROUGHS = [ROOT / "docs/walkthrough-plant.md", ROOT / "docs/walkthrough-plugin.md"]
PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page not in SHELL_WALKTHROUGHS],
    ids=lambda page: page.name,
)
def test_a_pages_python_prints_what_it_says(page, tmp_path):
    """A comment after `print(...)` is that line's output."""
    code = "\n".join(blocks(page, "python"))
    (tmp_path / "page.py").write_text(code, encoding="utf-8")
    done = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    promised = re.findall(r"^ *print\(.*\)  # (.*)$", code, re.M)
    assert [line for line in done.stdout.splitlines() if line in promised] == promised


def follow(page, folder, **variables):
    """Save the page's files and run its commands, in order.

    Each line of a text block is a line of the last commands' output, with ... for any text.
    """
    steps = r"(?:`([\w.]+)`:\n\n)?^```(\w+)\n(.*?)^```"
    environment = os.environ | {"PATH": PATH} | variables
    printed = ""
    for name, language, body in re.findall(steps, page.read_text(encoding="utf-8"), re.S | re.M):
        if name:
            (folder / name).write_text(body, encoding="utf-8")
        elif language == "sh":
            done = subprocess.run(
                ["sh", "-ec", body], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
            printed = done.stdout
        else:
            assert language == "text", f"Nothing runs this block:\n{body}"
            for line in body.splitlines():
                pattern = ".*".join(re.escape(part.strip()) for part in line.split("..."))
                assert re.search(f"^{pattern}$", printed, re.M), printed


def test_the_plant_walkthrough(tmp_path):
    follow(ROOT / "docs/walkthrough-plant.md", tmp_path)
    assert (tmp_path / "pump.html").exists()
    assert '"kind": "stuck"' in (tmp_path / "events.jsonl").read_text()


def test_the_plugin_walkthrough(tmp_path):
    """pip works offline, and installs beside this environment and not into it."""
    site = str(tmp_path / "site")
    folder = tmp_path / "plugin"
    folder.mkdir()
    follow(
        ROOT / "docs/walkthrough-plugin.md",
        folder,
        PYTHONPATH=os.pathsep.join(filter(None, [site, os.environ.get("PYTHONPATH")])),
        PIP_TARGET=site,
        PIP_NO_INDEX="1",
        PIP_NO_DEPS="1",
        # pip reads this one inverted.
        PIP_NO_BUILD_ISOLATION="0",
    )
    assert list(folder.glob("dist/*.whl"))
    for name in ("hdout_example.py", "pyproject.toml"):
        assert (folder / name).read_text() == (ROOT / "plugins/example" / name).read_text()


def test_the_command_line_pages_commands_run(tmp_path):
    rows = sensors(0, 400)
    rows[:300].to_csv(tmp_path / "healthy.csv", index=False)
    rows[300:].to_csv(tmp_path / "today.csv", index=False)
    changed = rows[300:].copy()
    changed.iloc[40:, 0] += 100
    changed.to_csv(tmp_path / "changed.csv", index=False)
    recipes = blocks(ROOT / "docs/command-line.md", "sh")
    script = "".join(recipes)
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": PATH}, check=True)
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
