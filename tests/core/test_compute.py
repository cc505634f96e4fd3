import gc
import threading
from types import SimpleNamespace

import pytest

from hdout import compute
from hdout.compute import map_threads, row_blocks
from toys import python


def test_results_keep_their_order_and_no_thread_is_left():
    before = threading.active_count()
    assert map_threads(abs, range(0, -500, -1), 4) == list(range(500))
    assert threading.active_count() == before


def test_a_failure_is_raised_and_stops_the_rest():
    done = []
    with pytest.raises(ZeroDivisionError):
        map_threads(lambda item: done.append(1 / item), range(10**6), 2)
    assert len(done) < 10**6 - 1


def test_blocks_cover_every_row_once():
    assert row_blocks(5, 10, cells=25) == [slice(0, 2), slice(2, 4), slice(4, 5)]
    assert row_blocks(2, 100, cells=25) == [slice(0, 1), slice(1, 2)]


def test_compiling_is_announced_once_on_a_terminal_and_not_from_the_cache(tmp_path):
    (tmp_path / "loops.py").write_text(
        "from hdout.compute import kernel, subkernel\n"
        "@subkernel\ndef twice(x): return 2 * x\n"
        "@kernel\ndef odd(x): return twice(x) + 1\n"
    )
    code = """
        import io, sys, numba, loops
        sys.stderr = io.StringIO()
        sys.stderr.isatty = lambda: {is_terminal}
        numba.njit(lambda: 0)()
        assert not sys.stderr.getvalue()
        print(*map(loops.odd, {values}), sys.stderr.getvalue().count("compiling"))
    """
    assert python(code.format(is_terminal=False, values=[1]), cwd=tmp_path) == "3 0"
    assert python(code.format(is_terminal=True, values=[1]), cwd=tmp_path) == "3 0"
    assert python(code.format(is_terminal=True, values=[1.0, 1j]), cwd=tmp_path) == "3.0 (1+2j) 1"


@pytest.mark.parametrize("was_on", [True, False])
def test_compiling_leaves_the_garbage_collector_as_it_was_even_if_it_fails(was_on):
    (gc.enable if was_on else gc.disable)()
    try:
        with pytest.raises(Exception, match="no_such_field"):
            compute.kernel(lambda x: x.no_such_field)(1)
        assert gc.isenabled() == was_on
    finally:
        gc.enable()


class PerThreadPool(threading.local):
    """A limit for each thread, as threadpoolctl shows one. PyPI's NumPy has no such BLAS."""

    def __init__(self, internal_api, threading_layer):
        self.internal_api, self.threading_layer, self.num_threads = internal_api, threading_layer, 8

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.mark.parametrize("library", [("mkl", "intel"), ("openblas", "openmp")])
def test_a_limit_for_each_thread_is_set_in_each_and_lifted(library, monkeypatch):
    pool, all_at_work = PerThreadPool(*library), threading.Barrier(3, timeout=60)
    monkeypatch.setattr(compute, "_thread_pools", lambda: SimpleNamespace(lib_controllers=[pool]))
    seen = map_threads(lambda _: (all_at_work.wait(), pool.num_threads), range(3), 3)
    assert sorted(seen) == [(0, 1), (1, 1), (2, 1)]
    with compute.single_threaded():
        assert pool.num_threads == 1
    assert pool.num_threads == 8


def test_negative_n_jobs_count_down_from_all(monkeypatch):
    monkeypatch.setattr(compute.os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setattr(compute._blas, "threads_when_free", lambda: [8])
    assert [compute._thread_count(n_jobs) for n_jobs in (None, -1, -2, -9)] == [4, 4, 3, 1]


@pytest.mark.parametrize(("limit", "count"), [("2", 2), ("3,1", 3), ("", 4), ("0", 4), ("9", 4)])
def test_the_environment_bounds_the_threads_where_no_blas_is_seen(limit, count, monkeypatch):
    """As with Accelerate on macOS."""
    monkeypatch.setattr(compute.os, "sched_getaffinity", lambda _: range(4), raising=False)
    monkeypatch.setattr(compute, "_thread_pools", lambda: SimpleNamespace(lib_controllers=[]))
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    assert compute._thread_count(None) == count
