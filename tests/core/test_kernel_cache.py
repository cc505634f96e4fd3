"""The kernels' disk cache across upgrades and damage, and running with no compiler."""

import os
import subprocess
import sys
import textwrap

import pytest

from synthetic import ROOT
from toys import python

FILES = {
    "__init__.py": "",
    "sizes.py": "STEP = 2\n",
    "steps.py": """
        from hdout.compute import subkernel
        from .sizes import (  # a constant of another module
            STEP,
        )

        @subkernel
        def stepped(x):
            return x + STEP
    """,
    "loops.py": """
        from hdout.compute import kernel
        from pump import steps

        @kernel
        def run(pair):
            return steps.stepped(pair.first)
    """,
    "pairs.py": """
        from typing import NamedTuple

        class Pair(NamedTuple):
            first: int
            second: int
    """,
    "other.py": "",
}
JOB = """
from pump.loops import run
from pump.pairs import Pair
print(run(Pair(first=1, second=100)), "cached" if run.stats.cache_hits else "compiled")
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
NO_JIT = os.environ | {"NUMBA_DISABLE_JIT": "1"}


@pytest.fixture
def package(tmp_path):
    (tmp_path / "pump").mkdir()
    for name, text in FILES.items():
        (tmp_path / "pump" / name).write_text(textwrap.dedent(text))
    return tmp_path / "pump"


def job(folder, before=""):
    own = {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": ""}
    return python(before + JOB, cwd=folder, env=os.environ | own)


def test_an_upgrade_by_pip_that_changes_an_imported_constant(package, tmp_path):
    site = tmp_path / "site"

    def install(version):
        project = f"[project]\nname = 'pump'\nversion = '{version}'\n"
        backend = "[build-system]\nrequires = []\nbuild-backend = 'hatchling.build'\n"
        (tmp_path / "pyproject.toml").write_text(project + backend)
        flags = "--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--prefix", site
        command = [sys.executable, "-m", "pip", "install", *flags, tmp_path]
        found = os.pathsep.join(map(str, site.rglob("site-packages")))
        subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": found})
        return next(site.rglob("site-packages"))

    installed = install(1)
    assert [job(installed), job(installed)] == ["3 compiled", "3 cached"]
    (package / "sizes.py").write_text("STEP = 5\n")
    install(2)
    assert list(installed.rglob("*.nbc"))
    assert [job(installed), job(installed)] == ["6 compiled", "6 cached"]


def test_only_what_the_kernel_depends_on_is_in_the_key(package, tmp_path):
    job(tmp_path)
    (package / "other.py").write_text("NEW = 1\n")
    assert job(tmp_path) == "3 cached"
    pairs = (package / "pairs.py").read_text()
    swapped = pairs.replace("first", "_").replace("second", "first").replace("_", "second")
    (package / "pairs.py").write_text(swapped)
    assert job(tmp_path) == "3 compiled"


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_file_is_a_miss_and_is_mended(package, tmp_path, pattern):
    job(tmp_path)
    (path,) = package.rglob(pattern)
    for damage in (lambda raw: raw[:50], lambda raw: raw[:-300] + bytes(200) + raw[-100:]):
        path.write_bytes(damage(path.read_bytes()))
        assert job(tmp_path) == "3 compiled"
    assert job(tmp_path) == "3 cached"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_stops_nothing_and_revives_no_old_code(package, tmp_path):
    job(tmp_path)
    (package / "sizes.py").write_text("STEP = 5\n")
    assert job(tmp_path, FULL_DISK) == "6 compiled"
    assert job(tmp_path) == "6 compiled"


def test_the_search_equals_its_twin_with_no_compiler():
    test = "tests/methods/test_search.py::test_the_kernel_equals_its_twin"
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    done = subprocess.run(command, cwd=ROOT, env=NO_JIT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
