import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import date2num
from numpy.testing import assert_allclose

import hdout
from hdout import plot
from synthetic import frame, low_rank, sensors

X = low_rank(0, 100, 30)
X[:5, 3] += 20


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    figure.savefig(io.BytesIO())
    plt.close("all")


def test_the_outlier_map_puts_outliers_over_the_cutoff(ax):
    assert plot.outlier_map(hdout.screen(X, "fasthcs", random_state=0), ax=ax) is ax
    normal, outliers = (points.get_offsets()[:, 1] for points in ax.collections)
    assert normal.max() <= 1 < outliers.min()


def test_a_million_scores_are_thinned_without_losing_a_peak(ax):
    score = np.ones(10**6)
    score[[123_457, 999_999]] = 50, np.inf
    plot.scores(hdout.Scores(score, score, score > 2), limit=2, ax=ax)
    assert len(ax.collections[0].get_offsets()) <= 20_000
    assert ax.collections[1].get_offsets()[:, 0].tolist() == [123_457, 999_999]


def test_names_are_drawn_as_text_and_not_as_mathematics(ax):
    table = frame(X).rename(columns={"s3": r"$\broken{ cost$"})
    parts = hdout.fit(table[5:], random_state=0).explain(table[:5])
    for some in (parts, parts.iloc[0]):
        labels = plot.contributions(some, top=4, ax=ax).get_yticklabels()
        assert len(labels) == 4
        assert labels[-1].get_text() == r"$\broken{ cost$"


def test_the_control_chart_and_contributions_name_an_event(ax):
    rows = sensors(0, 500)
    rows.loc[400:450, "s2"] += 15
    monitor = hdout.Monitor(random_state=0).fit(rows[:300])
    plot.control_chart(monitor.update_many(rows[300:]), monitor.events, limit=monitor.limit, ax=ax)
    event = max(monitor.events, key=lambda event: event.peak_score)
    assert event.kind
    assert ax.texts[0].get_text() == f"s2: {event.kind}"
    assert plot.contributions(event).get_yticklabels()[-1].get_text() == "s2"


def test_pcout_has_six_panels_and_other_scores_are_refused(ax):
    assert plot.pcout_panels(hdout.screen(X, "pcout")).shape == (3, 2)
    with pytest.raises(hdout.InputError, match="fasthcs"):
        plot.outlier_map(hdout.screen(X, "pcout"), ax=ax)


def test_rows_with_times_get_a_time_axis(ax):
    rows = sensors(0, 400, 3)
    rows.iloc[340:360, 1] += 25
    time = pd.date_range("2031-03-01", periods=400, freq="h", tz="Europe/Oslo")
    rows.index = time.where(np.arange(400) != 320)
    monitor = hdout.Monitor(random_state=0).fit(rows[:300])
    chart = plot.control_chart(monitor.update_many(rows[300:]), monitor.events, ax=ax)
    assert_allclose(chart.lines[0].get_xdata(), date2num(time[300:]), rtol=1e-12)
    starts = [date2num(event.start_time) - 1 / 48 for event in monitor.events]
    assert_allclose(sorted(patch.get_x() for patch in chart.patches), starts, rtol=1e-12)
    found = hdout.screen(rows, "pcout")
    assert plot.scores(found).get_xlabel() == "time"
