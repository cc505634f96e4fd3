"""What the report reads off a monitor: bands, every event, and the health of the reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from hdout._input import read_reference
from hdout._report.replay import replay
from synthetic import sensors

ROWS = sensors(0, 2600, 5)


def replayed(monitor, rows):
    return replay(monitor, read_reference(rows), lambda count: None)


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.7}, {"wandering": ["s1"]}])
def test_the_band_holds_healthy_rows_and_not_a_fault(options):
    monitor, today = hdout.Monitor(**options).fit(ROWS[:1000]), ROWS[1000:].copy()
    today.iloc[1200:1230, 1] += 15
    found = replayed(monitor, today)
    observed, _, lower, upper, deviation = found.bands
    is_outside = (observed < lower) | (observed > upper)
    assert 0 < is_outside[:1200].mean() < 0.02
    assert is_outside[1202:1210, 1].all()
    assert (is_outside == (np.abs(deviation) > 3)).mean() > 0.999
    assert monitor.n_rows == 0
    assert_allclose(found.readings.score, monitor.update_many(today).score, rtol=1e-5)
    assert found.events == monitor.events


def test_the_expected_value_of_a_broken_or_dead_sensor_is_its_true_one():
    monitor, today = hdout.Monitor().fit(ROWS[:1000]), ROWS[1000:1400].copy()
    today.iloc[50:100, 1] += 40
    today.iloc[200:250, 1] = np.nan
    today.iloc[300:350, 1] = 20.0
    found = replayed(monitor, today)
    error = found.bands.expected[:, 1] + found.origin[1] - ROWS.s1[1000:1400].to_numpy()
    for rows in (slice(50, 100), slice(200, 250), slice(320, 350)):
        assert np.abs(error[rows]).mean() < ROWS.s1.std() / 2
    assert np.isnan(found.bands.deviation[200:250, 1]).all()
    assert np.abs(found.bands.deviation[320:350, 1]).max() > 3


def test_more_events_than_a_monitor_keeps_are_all_there():
    today = np.random.default_rng(0).normal(size=(4500, 2))
    monitor = hdout.Monitor(persistence=1, hysteresis=1, random_state=0).fit(today[:500])
    monitor.update_many(today[:7])
    today[::3, 0] = 1000
    starts = {event.start for event in replayed(monitor, today).events}
    assert len(starts) > 1400
    assert min(starts) == 0


def test_the_references_health_survives_a_checkpoint(tmp_path):
    reference = ROWS[:600].copy()
    reference.iloc[10:17, 0], reference.iloc[300, 2] = np.nan, 9999
    with pytest.warns(hdout.HdoutWarning, match="bad cell"):
        hdout.Monitor().fit(reference).save(tmp_path / "state")
    health = replayed(hdout.Monitor.load(tmp_path / "state"), ROWS[600:610]).view.health
    assert_array_equal(health.gaps, [7, 0, 0, 0, 0])
    assert_array_equal(health.bad_cells, [0, 0, 1, 0, 0])
    # The causes keep 0.8 of their last value, so nine rows are worth about one.
    assert 50 < health.n_independent < 120
