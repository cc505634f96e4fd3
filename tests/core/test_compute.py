import threading

import pytest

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
