import threading

import pytest

from hdout.compute import map_threads, row_blocks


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
