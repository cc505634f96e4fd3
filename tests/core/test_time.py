"""A datetime column or index is the rows' time."""

import dataclasses
import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import sensors

PLAIN = sensors(0, 500, 3)
PLAIN.iloc[440:460, 1] += 25
TIME = pd.date_range("2031-03-01", periods=500, freq="10min", name="when")
TIMED = PLAIN.assign(when=TIME)
FORMS = {
    "column": lambda t: t,
    "index": lambda t: t.set_index("when"),
    "level": lambda t: t.assign(site="north").set_index(["site", "when"]),
    "periods": lambda t: t.set_index("when").to_period("min"),
    "objects": lambda t: t.astype({"when": object}),
    "two columns": lambda t: t.assign(stored=pd.Timestamp("2040-01-01")),
    "polars": lambda t: pl.from_pandas(t),
    "arrow": lambda t: pa.Table.from_pandas(t.set_index("when")),
    "records": lambda t: t.to_dict("records"),
    "columns": lambda t: {name: t[name].to_numpy() for name in t},
    "lists": lambda t: t.to_numpy().tolist(),
}


@pytest.fixture(scope="module")
def model():
    return hdout.fit(PLAIN[:400], random_state=0)


@pytest.fixture(scope="module")
def fresh():
    stored = pickle.dumps(hdout.Monitor(random_state=0).fit(TIMED[:400]))
    return lambda: pickle.loads(stored)


def fault(monitor):
    return max(monitor.events, key=lambda event: event.peak_score or 0)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_time_is_kept_and_is_no_sensor(model, fresh, form):
    scores = hdout.fit(form(TIMED[:400]), random_state=0).score(form(TIMED[400:]))
    assert_array_equal(scores.score, model.score(PLAIN[400:]).score)
    assert_array_equal(scores.time, TIME[400:])
    monitor = fresh()
    assert_array_equal(monitor.update_many(form(TIMED[400:])).time, TIME[400:])
    event = fault(monitor)
    assert event.start_time == TIME[400 + event.start]
    assert (event.peak_time, event.end_time) == (TIME[400 + event.peak], TIME[400 + event.end])


@pytest.mark.parametrize(
    "rows",
    [
        lambda t: t.to_dict("records"),
        lambda t: t.rename(columns=str.upper).to_dict("records"),
        lambda t: [row for _, row in t.iterrows()],
        lambda t: [row for _, row in t.set_index("when").iterrows()],
    ],
)
def test_single_rows_have_their_time(fresh, rows):
    batch, whole, single = TIMED[400:].drop(range(420, 430)), fresh(), fresh()
    scores = []
    for row in rows(batch):
        peeked = single.peek(row)[0]
        scores.append(single.update(row).score)
        assert_array_equal(peeked, scores[-1])
    assert_allclose(scores, whole.update_many(batch).score, rtol=1e-4)
    assert fault(single).start_time == fault(whole).start_time == TIME[440]


@pytest.mark.parametrize("form", ["column", "index", "polars", "arrow", "records"])
def test_a_zone_is_kept_also_in_a_checkpoint(fresh, form):
    zoned = TIMED.assign(when=TIME.tz_localize("Asia/Kolkata"))
    monitor = fresh()
    frame = monitor.update_many(FORMS[form](zoned[400:450])).to_frame()
    frame = frame.reset_index() if isinstance(frame, pd.DataFrame) else frame.to_pandas()
    assert frame["when"][0].isoformat() == zoned.when[400].isoformat()
    monitor = pickle.loads(pickle.dumps(monitor))
    monitor.update_many(FORMS[form](zoned[450:]))
    assert fault(monitor).start_time.isoformat() == zoned.when[440].isoformat()


def test_frames_keep_the_inputs_index_or_time(model, fresh):
    for judge in (model.score, fresh().update_many, lambda t: hdout.screen(t, "pcout")):
        frame = judge(TIMED[400:]).to_frame()
        assert list(frame)[:4] == ["when", "score", "p_value", "is_outlier"]
        pd.testing.assert_series_equal(frame.when, TIMED.when[400:], check_dtype=False)
        assert judge(TIMED[400:].set_index("when")).to_frame().index.equals(TIME[400:])
        assert judge(TIMED[400:].to_dict("list")).to_frame().index.equals(TIME[400:])
        assert judge(pl.from_pandas(TIMED[400:])).to_frame()["when"][0] == TIME[400]
        assert judge(PLAIN[400:].to_numpy()).to_frame().index.equals(pd.RangeIndex(100))
    assert list(model.explain(TIMED[:2])) == list(PLAIN)


def test_a_warm_up_learns_times_from_dicts():
    monitor = hdout.Monitor(warmup=400, random_state=0)
    assert_array_equal(monitor.update_many(TIMED.to_dict("records")).time, TIME)
    assert monitor.columns == tuple(PLAIN)
    assert fault(monitor).start_time == TIME[440]


@pytest.fixture(scope="module")
def metered():
    table = sensors(1, 1400, 3)
    table["total"] = np.cumsum(100 + table.iloc[:, 0] - table.iloc[:, 0].mean())
    return table.set_index(pd.date_range("2031-10-20", periods=1400, freq="10min"))


def test_a_hole_in_time_is_no_jump(metered):
    kept = metered[800:][np.arange(600) % 60 < 50]
    timed, untimed = (
        hdout.Monitor(random_state=0).fit(metered[:800]).update_many(rows)
        for rows in (kept, kept.reset_index(drop=True))
    )
    assert untimed.is_outlier[50::50].all()
    assert timed.is_outlier[50::50].sum() <= 1


def test_a_slower_pace_is_told(metered):
    monitor = hdout.Monitor(random_state=0).fit(metered[:800])
    with pytest.warns(hdout.HdoutWarning, match="more slowly"):
        monitor.update_many(metered[800::6])


def test_clocks_that_go_back_or_stand_still_change_no_alarm(metered):
    time = metered.index.to_numpy().copy()
    time[1000:] -= np.timedelta64(1, "h")
    time[1200:] -= np.timedelta64(10, "m")
    time[1300] = np.datetime64("NaT", "us")
    steady, odd = (
        hdout.Monitor(random_state=0).fit(metered[:800]).update_many(rows[800:])
        for rows in (metered, metered.set_index(time))
    )
    # The counter has no rate in those two rows, and the running mean remembers that for a while.
    assert np.median(np.abs(odd.score - steady.score)) < 1e-6
    assert_array_equal(odd.alarm, steady.alarm)


def test_a_reference_with_the_newest_row_first_is_turned_round(metered):
    limits = [hdout.Monitor(random_state=0).fit(metered[:400][::step]).limit for step in (1, -1)]
    assert limits[0] == limits[1]


@pytest.mark.parametrize("duration", ["5h", timedelta(hours=5), np.timedelta64(300, "m")])
def test_a_duration_is_so_many_rows(duration):
    changed = TIMED[400:].copy()
    changed.iloc[60:, 1] += 25
    events = []
    for patience in (duration, 30):
        monitor = hdout.Monitor(accept_after=patience, random_state=0).fit(TIMED[:400])
        monitor.update_many(changed)
        events.append(monitor.events)
    assert events[0] == events[1]
    assert any(event.accepted for event in events[0])


def test_a_duration_needs_times():
    with pytest.raises(hdout.InputError, match="the rows have no times"):
        hdout.Monitor(accept_after="6h").fit(PLAIN)


def test_the_time_is_no_field_of_the_results(model, fresh):
    scores, readings = model.score(TIMED[400:]), fresh().update_many(TIMED[400:])
    assert list(dataclasses.asdict(scores)) == ["score", "p_value", "is_outlier", "details"]
    assert pd.DataFrame(dataclasses.asdict(readings)).shape == (100, 5)
    assert pickle.loads(pickle.dumps(dataclasses.replace(readings))).time[0] == TIME[400]
