"""What the page says, read from its text and from its figures' data."""

import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import hdout
from hdout._report import page, wording
from hdout._report.axis import extremes
from synthetic import frame, low_rank, normal

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")


def test_the_verdict_and_the_table_agree_with_the_monitor(write, plant):
    healthy, today = plant
    monitor = hdout.Monitor().fit(healthy)
    alarm, report = monitor.update_many(today).alarm, write(healthy, today)
    assert report.verdict[0] == "2 incidents in 10 h."
    assert "s1" in report.verdict[1]
    assert "2031-04-02 02:00" in report.verdict[1]
    assert f"on {alarm.mean():.0%} of the time; the rate asked for is 1%" in report.verdict[2]
    assert "2031-04-02 06:40 2031-04-02 07:09 30 min sensor dropout s4" in report.text


def test_the_verdict_names_an_open_incident_and_doubts_a_stale_reference(write, plant):
    healthy, today = plant
    today.iloc[580:, 6] = np.nan
    verdict = write(healthy, today).verdict
    assert verdict[0].endswith("1 still open.")
    assert "The open one, in s6, began at 2031-04-02 09:40 and has lasted 20 min" in verdict[1]
    assert "reference no longer" in write(healthy, today.assign(s0=today.s0 + 40)).verdict[2]


def test_a_suspect_is_shown_in_its_own_units_with_time_before_and_after(write, plant):
    healthy, today = (1e9 + 0.01 * table for table in plant)
    report = write(healthy, today)
    chart = report.figures["details"][int(re.search(r'data-chosen="(\d+)', report.markup)[1])][0]
    observed, expected = (report.trace(chart, name) for name in ("observed", "expected"))
    true = today.s1[observed["x"]]
    assert true.index[0] <= pd.Timestamp("2031-04-02 01:30")
    assert true.index[-1] >= pd.Timestamp("2031-04-02 03:29")
    np.testing.assert_allclose(observed["y"], true, rtol=0, atol=1e-3)
    error = true - expected["y"]
    assert error["2031-04-02 02:00":"2031-04-02 02:59"].median() == pytest.approx(0.25, abs=0.03)


def test_a_model_a_checkpoint_and_a_warm_up_serve_as_the_reference(write, plant, tmp_path):
    healthy, today = plant
    monitor = hdout.Monitor().fit(healthy)
    monitor.update_many(today[:150])
    report = write(monitor, today[150:], false_alarm_rate=0.001)
    assert "before 2031-04-02 02:30" in report.text
    assert "0.1% false alarms" in report.verdict[2]
    assert (monitor.n_rows, monitor.false_alarm_rate) == (150, 0.01)
    assert "s1" in write(hdout.fit(healthy, random_state=0), today).verdict[1]
    assert "500 rows served to warm up" in write(None, pd.concat(plant), warmup=500).text


def test_the_references_health(write, plant):
    healthy, today = plant
    healthy = healthy.assign(valve=1.0, spare=np.nan)
    healthy.iloc[10:30, 0], healthy.iloc[300, 2] = np.nan, 500
    healthy.iloc[600:640, :4] += [30, -30, 30, -30]
    text = write(healthy, today.assign(valve=1.0, spare=0.0)).text
    for fact in ("Long enough", "s0 sensor 20 (2%)", "s2 sensor none 1 (0.1%)", "valve constant"):
        assert fact in text
    assert "spare not used" in text
    assert "as unlike the rest: 59" in text or "as unlike the rest: 60" in text
    assert "Too short 60 rows" in write(plant[0][:60], today).text


def test_a_long_record_loses_no_peak(write):
    rows = frame(low_rank(0, 101_000, 3, rank=1))
    peaks = np.arange(1000, 100_000, 7001)
    rows.iloc[1000 + peaks, 1] += 50
    report = write(rows[:1000], rows[1000:], ordered=True, random_state=0)
    scores = hdout.Monitor(random_state=0).fit(rows[:1000]).update_many(rows[1000:]).score
    drawn = report.trace(report.figures["main"], "score")
    assert len(drawn["x"]) < 21_000
    shown = dict(zip(drawn["x"], drawn["y"], strict=True))
    np.testing.assert_allclose([shown[row + 1] for row in peaks], scores[peaks], rtol=1e-3)
    sensor_map = report.figures["map"]
    cells = np.searchsorted(sensor_map["edges"], peaks + 1) - 1
    assert min(sensor_map["z"][1][cell] for cell in cells) > 30


@given(
    arrays(float, 60, elements=st.sampled_from([np.nan, np.inf, 0, 1, 2, -3])), st.integers(1, 9)
)
def test_thinning_keeps_each_cells_extremes(values, size):
    cell = np.arange(60) // size
    kept = extremes(cell, values)
    whole, thin = (
        pd.Series(values[r]).groupby(cell[r]).agg(["min", "max"]) for r in (cell >= 0, kept)
    )
    assert whole.equals(thin)


def test_a_page_with_too_much_to_show_gives_up_detail(write, monkeypatch):
    rows = normal(0, 4300, 3)
    rows[300::50, 0] += 30
    full = write(rows[:300], rows[300:], persistence=1, random_state=0)
    monkeypatch.setattr(page, "MOST_BYTES", len(full.source) - 20_000)
    small = write(rows[:300], rows[300:], persistence=1, random_state=0)
    assert len(small.source) <= page.MOST_BYTES
    assert small.verdict == full.verdict
    assert "These are the gravest" in small.text


def test_the_map_of_many_sensors_starts_with_those_in_trouble(write):
    rows = frame(low_rank(0, 700, 120))
    rows.iloc[550:600, 77] += 5
    rows.iloc[620:660, 101] = np.nan
    names = write(rows[:500], rows[500:], ordered=True, random_state=0).figures["map"]["names"]
    assert (names[0], len(names)) == ("s77", 120)
    assert "s101" in names[:4]


def test_times_are_those_of_the_datas_own_clock(write, plant):
    # The clocks go forward at 02:00, after the first hour of today.
    index = pd.date_range("2031-03-29 08:20", periods=1600, freq="min", tz="Europe/Berlin")
    healthy, today = plant[0].set_index(index[:1000]), plant[1].set_index(index[1000:])
    report = write(healthy, today)
    assert "2031-03-30 01:00 to 2031-03-30 11:59 (Europe/Berlin)" in report.text
    assert "began at 2031-03-30 04:00" in report.verdict[1]
    assert write(healthy, today[::-1]).verdict == report.verdict


def test_a_stray_date_does_not_squeeze_the_charts(write, plant):
    healthy, today = plant
    today = today.rename({today.index[0]: pd.Timestamp("1970-01-01"), today.index[9]: pd.NaT})
    report = write(healthy, today)
    assert report.trace(report.figures["main"], "score")["x"][-1] == 600
    assert "2031-04-02 02:00" in report.text


@pytest.mark.parametrize("rows", [slice(1), slice(20)])
def test_a_few_quiet_rows(write, plant, rows):
    assert write(plant[0], plant[1][rows]).verdict[0].startswith("No events")


@pytest.mark.parametrize("ordered", [True, False])
def test_infinite_huge_and_empty_cells(write, plant, ordered):
    healthy, today = plant
    today.iloc[5:9, 0], today.iloc[50:60, 2], today.iloc[300:320] = np.inf, -1e300, np.nan
    assert "infinity" in write(healthy, today, ordered=ordered).text


@pytest.mark.parametrize("options", [{}, {"method": "robpca", "n_components": 3}])
def test_spectra_get_ranked_outliers_and_the_outlier_map(write, options):
    x = np.linspace(1000, 1600, 61)
    bumps = np.exp(-(((x - np.array([[1150], [1300], [1450]])) / 80) ** 2))
    rows = pd.DataFrame((5 + normal(0, 240, 3)) @ bumps + 0.02 * normal(1, 240, 61), columns=x)
    rows.iloc[207, 40] += 2
    rows.iloc[220, 10] += 0.7
    today = rows[200:].rename(index="lot {}".format)
    report = write(rows[:200], today, scale=False, random_state=0, **options)
    assert "1 8 lot 207 1400.0" in report.text
    assert "2 21 lot 220 1100.0" in report.text
    passed, _, outliers = report.figures["main"]["data"]
    assert min(outliers["y"][:2]) > 2 > max(passed["y"])
    assert report.trace(report.figures["details"][0][0], "observed")["x"] == x.tolist()


def test_samples_are_judged_by_a_model_or_among_themselves(write):
    rows = frame(low_rank(0, 330, 6))
    rows.iloc[320, 2] += 9
    rows.iloc[:5, 0] = np.nan
    by_model = write(hdout.fit(rows[:300], random_state=0), rows[300:].reset_index(drop=True))
    assert "row 21" in by_model.verdict[1]
    assert "s0 measurement 5 (1.7%)" in by_model.text
    assert "row 321" in write(None, rows, random_state=0).verdict[1]


def test_what_cannot_be_reported_is_refused_and_an_old_page_is_kept(write, plant):
    healthy, today = plant
    old = write(healthy, today)
    for baseline, data, options, cause in [
        (healthy, today[:0], {}, "no rows"),
        (healthy, today.drop(columns="s3"), {}, "lacks 1"),
        (healthy, today * np.nan, {}, "No row has a value"),
        (None, today[:100], {}, "warm-up"),
        (healthy, today, {"ordered": False, "lags": 1}, "lags is for rows in time order"),
        (hdout.Monitor().fit(healthy), today, {"lags": 1}, "lags cannot change"),
    ]:
        with pytest.raises(hdout.InputError, match=cause):
            write(baseline, data, **options)
    assert old.path.read_text(encoding="utf-8") == old.source


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (wording.duration(3599.7), "1 h"),
        (wording.duration(90_000), "1 day 1 h"),
        (wording.duration(0.25), "0.25 s"),
        (wording.percent(0.9999), "over 99%"),
        (wording.percent(2e-6), "0.0002%"),
        (wording.number(1e6 + 0.25, 0.3), "1,000,000.25"),
    ],
)
def test_wording(text, expected):
    assert text.replace(wording.TIE, " ") == expected


def test_starting_the_command_loads_no_library_of_the_page():
    code = "import sys, hdout._cli; print({'jinja2', 'plotly', 'numba'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
