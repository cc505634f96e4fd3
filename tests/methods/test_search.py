import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hdout_methods._shared.search import congruent_subset, published_starts, subset_size
from hdout_methods._shared.search.guided import best_family_subset
from hdout_methods._shared.search.kernels import run_starts, workspace
from hdout_methods._shared.search.starts import Finalists, inner_products
from methods.search_twin import run_start
from synthetic import ROOT, low_rank, normal
from toys import python


def search(X, d, n_starts=None, n_jobs=1):
    rng = np.random.default_rng(0)
    return congruent_subset(
        X, d, 5, n_starts=n_starts, max_contamination=0.5, rng=rng, n_jobs=n_jobs
    )


@pytest.mark.parametrize(
    ("n", "p", "d", "steps"),
    [(40, 3, 1, 5), (64, 4, 4, 3), (97, 200, 7, 5), (130, 30, 16, 5), (90, 40, 19, 3)],
)
def test_the_kernel_equals_its_twin(n, p, d, steps):
    X, seeds = normal(n, n, p), np.arange(1, 21, dtype=np.uint64) * np.uint64(2**40 + 7)
    indexes, subsets = np.empty(20), np.zeros((20, n), bool)
    everyone, h = np.ones((20, n), bool), subset_size(n, d)
    run_starts(
        inner_products(X), d, h, d == p, steps, seeds, everyone, workspace(n, d), indexes, subsets
    )
    agreeing = 0
    for seed, index, subset in zip(seeds, indexes, subsets, strict=True):
        plain_index, members = run_start(X, d, steps, seed)
        agreeing += np.flatnonzero(subset).tolist() == members and abs(index - plain_index) < 1e-3
    # Single precision can swap two rows that nearly tie, and that start then goes its own way.
    assert agreeing > len(seeds) / 2
    assert_array_equal(subsets.sum(axis=1), h)


def test_the_number_of_published_starts():
    assert [published_starts(15, 0.5), published_starts(12, 0.5)] == [16322, 3524]


@pytest.mark.parametrize("n_starts", [None, 700])
def test_threads_do_not_change_the_result(n_starts):
    X = low_rank(0, 100, 30)
    assert_array_equal(search(X, 10, n_starts, 1).rows, search(X, 10, n_starts, 3).rows)


def test_a_row_that_strayed_into_the_best_subset_alone_is_voted_out():
    subsets = np.tile(np.arange(100) < 50, (8, 1))
    subsets[0, [0, 99]] = False, True
    chosen = best_family_subset(Finalists(np.linspace(1, 1.1, 8), subsets))
    assert_array_equal(chosen, subsets[1])


def test_tall_data_is_searched_on_a_sample():
    X = normal(0, 20_000, 3)
    X[:6000] += 20
    rows = search(X, 3).rows
    assert len(rows) == subset_size(1000, 3)
    assert rows.min() >= 6000


def test_repeated_rows_are_redrawn_and_are_no_exact_fit():
    X = np.repeat(normal(0, 30, 5), 3, axis=0)
    found = search(X, 4)
    assert not found.is_exact
    assert len(found.rows) == subset_size(90, 4)


def test_the_kernels_work_on_a_generic_processor_in_a_read_only_install(tmp_path):
    for package in ("hdout", "plugins/hdout_methods"):
        copy = tmp_path / os.path.basename(package)
        shutil.copytree(ROOT / package, copy, ignore=shutil.ignore_patterns("__pycache__"))
    # Root may write anywhere, so each place for a cache is blocked by a file.
    for folder in [tmp_path, *(path for path in tmp_path.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    blocked = str(tmp_path / "__pycache__")
    environment = {"NUMBA_CPU_NAME": "generic", "PYTHONPATH": str(ROOT / "tests")}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], blocked)
    code = """
        import hdout, synthetic
        from methods import test_auto, test_search
        test_search.test_the_kernel_equals_its_twin(130, 30, 16, 5)
        test_auto.test_the_statistics_equal_their_twin(60, 9)
        monitor = hdout.Monitor().fit(synthetic.sensors(0, 99))
        print(hdout.__file__, monitor.update([0] * 8).is_outlier)
    """
    assert (
        python(code, cwd=tmp_path, env=os.environ | environment)
        == f"{tmp_path}/hdout/__init__.py True"
    )
    assert not list(tmp_path.rglob("*.nbi"))


def test_ctrl_c_stops_a_search_that_would_take_minutes():
    code = """if 1:
        import signal, threading, numpy as np, hdout
        # A process started in the background inherits a deaf ear.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        X = np.random.default_rng(0).normal(size=(300, 40))
        hdout.screen(X, "fasthcs", n_starts=8)
        threading.Timer(0.5, print, ["searching"], {"flush": True}).start()
        hdout.screen(X, "fasthcs", n_components=20, n_starts=10**7, n_jobs=2)
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
