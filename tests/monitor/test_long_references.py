"""A reference of which only a sample is fitted, and the limit on a fit's memory."""

import tracemalloc

import numpy as np
import pytest

import hdout
from synthetic import normal, sensors
from toys import Centroid

ROWS = sensors(0, 30_000, 40).to_numpy()


@pytest.mark.parametrize(("method", "gaps"), [("auto", 0), ("auto", 0.02), ("pcout", 0.02)])
def test_a_long_reference_keeps_the_rate_and_finds_a_fault(method, gaps):
    rows = np.where(np.random.default_rng(0).random(ROWS.shape) < gaps, np.nan, ROWS)
    monitor = hdout.Monitor(method, random_state=0).fit(rows[:20_000])
    assert 0.004 < monitor.update_many(rows[20_000:]).is_outlier.mean() < 0.02
    assert monitor.update_many(rows[:30] + 30 * np.eye(40)[3]).alarm[-1]


def test_rows_outside_the_sample_set_the_limit_too():
    monitor = hdout.Monitor(max_contamination=0).fit(ROWS)
    assert len(monitor._run.learner.watcher.context.baseline.scores) == len(ROWS) - 2


def test_a_long_fit_takes_a_few_times_its_references_memory():
    hdout.Monitor().fit(ROWS[:500])
    rows = np.tile(ROWS, (2, 1))
    tracemalloc.start()
    try:
        hdout.Monitor(n_jobs=2).fit(rows)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 9 * rows.nbytes


def test_a_fit_past_the_memory_limit_is_refused_and_leaves_the_monitor_as_it_was():
    monitor = hdout.Monitor(lags=100)
    with pytest.raises(hdout.InputError, match=r"may need \d+ GiB.* or fewer lags"):
        monitor.fit(normal(0, 2000, 1000))
    assert not monitor.is_ready


def test_a_plugin_is_told_whether_it_fits_a_stream():
    told = []

    class Listener(Centroid):
        @hdout.hookimpl
        def hdout_refit_trusted(self, X, streaming):
            told.append(streaming)
            return {"center": X.mean(axis=0)}

    name = hdout.register(Listener())
    hdout.fit(ROWS[:300, :4], name)
    assert set(told) == {False}
    told.clear()
    hdout.Monitor(name).fit(ROWS[:300, :4])
    assert set(told) == {True}
