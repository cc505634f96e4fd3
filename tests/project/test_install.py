"""Real installs, outside the checkout. Dependencies come from this environment."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile

import pytest

from synthetic import ROOT

pytestmark = pytest.mark.xdist_group("install")

JOB = """
import numpy as np, hdout, hdout.testing, hdout_methods, hdout_pyod, hdout_river
rows = np.random.default_rng(0).normal(size=(100, 4))
assert hdout_pyod.PCOut().fit(rows).predict(rows[:1] + 20) == 1
print(hdout.__file__, hdout_methods.__file__)
"""


def call(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def python(tmp_path):
    """A new environment that sees this one's libraries, but not its editable hdout."""
    venv.create(tmp_path / "env")
    packages = next((tmp_path / "env/lib").glob("*/site-packages"))
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return tmp_path / "env/bin/python"


def install(python, *sources):
    flags = "-q", "--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"
    call(python, "-m", "pip", "install", *flags, *sources, cwd=python.parent)


def test_from_a_wheel_with_the_example_plugin(python, tmp_path):
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    folders = {
        name.split("/")[0] for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name
    }
    assert folders == {"hdout", "hdout_dask", "hdout_methods", "hdout_pyod", "hdout_river"}
    install(python, wheel, ROOT / "plugins/example")
    more = "hdout.testing.check_method('maxz', n_cells=2);"
    more += "hdout.report(rows, rows[:1] + 20, 'report.html', method='maxz', ordered=False)"
    printed = call(python, "-c", JOB + more, cwd=tmp_path)
    assert printed.count(str(tmp_path)) == 2
    assert "largest robust z-scores" in call(python.with_name("hdout"), "methods", cwd=tmp_path)


@pytest.mark.skipif(
    not (shutil.which("git") and os.path.exists(ROOT / ".git")), reason="needs a git checkout"
)
def test_from_a_git_url(python, tmp_path):
    install(python, f"git+{ROOT.as_uri()}")
    assert call(python, "-c", JOB, cwd=tmp_path).count(str(tmp_path)) == 2
