"""Choosing the rows of one history."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import hdout


@pytest.fixture
def days():
    """Twenty days by the hour. `k` is the row's number."""
    times = pd.date_range("2031-03-01", periods=480, freq="h", name="time")
    return pd.DataFrame({"k": np.arange(480.0), "x": np.sin(np.arange(480))}, times)


@pytest.mark.parametrize(
    "until",
    [
        *("2031-03-11", "11 Mar 2031 00:00", "10d", "240h", "240", 240, date(2031, 3, 11)),
        *(timedelta(days=10), np.timedelta64(10, "D"), np.datetime64("2031-03-11")),
        pd.Timestamp("2031-03-10 23:30"),
    ],
    ids=repr,
)
def test_the_reference_ends_at_a_date_a_duration_or_a_row(days, until):
    reference, later = hdout.split_history(days, until)
    assert reference.equals(days[:240])
    assert later.equals(days[240:])


@pytest.mark.parametrize(
    ("exclude", "gone"),
    [
        ("2031-03-02/2031-03-04", range(24, 72)),
        ("2031/03/02/2031/03/04", range(24, 72)),
        (("2031-03-02", "2031-03-04"), range(24, 72)),
        ("2031-03-02/2031-03-02", range(24, 48)),
        ("2031-03-02 06:00/3h", range(30, 33)),
        (["/2031-03-02", "2031-03-20/"], [*range(24), *range(456, 480)]),
        ([(5, 8), "300/302"], [5, 6, 7, 300, 301]),
        (pd.DataFrame({"from": ["2031-03-02"], "to": ["2031-03-03"]}), range(24, 48)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_excluded_periods_leave_both_parts(days, exclude, gone):
    kept = pd.concat(hdout.split_history(days, "10d", exclude=exclude)).k
    assert sorted(set(range(480)) - set(kept)) == list(gone)


def test_a_date_is_read_on_the_datas_own_clock(days):
    local = days.tz_localize("Asia/Tokyo")
    assert len(hdout.split_history(local, "2031-03-03")[0]) == 48
    assert len(hdout.split_history(local, "2031-03-03 00:00Z")[0]) == 57


def test_a_duration_counts_from_the_oldest_row_and_a_row_with_no_time_follows_its_neighbour(days):
    assert hdout.split_history(days[::-1], "2d")[0].k.max() == 47
    holed = days.rename({days.index[9]: pd.NaT, days.index[400]: pd.NaT})
    assert hdout.split_history(holed, "2d")[0].k.tolist() == list(range(48))


@pytest.mark.parametrize(
    ("on", "off"), [(1, 0), (True, False), ("running", "OFF"), ("true", "false"), (1450.0, 0.0)]
)
def test_rows_with_the_machine_off_go_with_their_column(days, on, off):
    state = [on] * 100 + [off, None, None] + [on, None] + [on] * 375
    reference, _ = hdout.split_history(days.assign(On=state), running="on")
    assert list(reference.columns) == ["k", "x"]
    assert sorted(set(range(480)) - set(reference.k)) == [100, 101, 102]


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        pa.Table.from_pandas,
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.to_dict("list"),
    ],
)
def test_each_kind_of_table_comes_back_as_it_was(days, convert):
    rows = days.assign(on=days.k >= 24, grade="thin").reset_index()
    reference, later = hdout.split_history(convert(rows), "2031-03-04", running="on")
    wanted = convert(rows[24:72].drop(columns="on").reset_index(drop=True))
    assert reference.equals(wanted) if hasattr(wanted, "equals") else reference == wanted
    assert type(later) is type(wanted)


def test_a_files_table_keeps_its_units_and_labels(days, tmp_path):
    days.assign(k=days.x**2, state=(days.k >= 24) * 1, batch="a").to_csv(tmp_path / "h.csv")
    reference, _ = hdout.split_history(hdout.read_table(tmp_path / "h.csv"), "3d", running="state")
    assert (len(reference), reference.columns) == (48, ("k", "x"))
    assert reference.labels["batch"].to_pylist() == ["a"] * 48


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"exclude": "2032-01-01/2032-02-01"}, "outside the data.*2031-03-01.*2031-03-20"),
        ({"exclude": "600/700"}, "outside the data.*480 rows"),
        ({"exclude": "2031-03-09/2031-03-05"}, "ends before it starts"),
        ({"exclude": "2031-03-09"}, "no period"),
        ({"exclude": (5, "2031-03-09")}, "mixes"),
        ({"reference_until": "2030-01-01"}, "no rows to learn from"),
        ({"reference_until": "soon"}, "no date, duration or row"),
        ({"reference_until": "2031-03-05T00:00+01:00"}, "time zone"),
        ({"reference_until": "1d", "exclude": "2/24"}, "too short, with 2 rows.*22 are excluded"),
        ({"running": "kk"}, "names no column. Did you mean 'k'"),
    ],
)
def test_mistakes_are_named(days, options, cause):
    with pytest.raises(hdout.InputError, match=cause):
        hdout.split_history(days, **options)


def test_a_date_needs_times(days):
    with pytest.raises(hdout.InputError, match="needs the rows' times"):
        hdout.split_history(days.to_numpy(), "2031-03-05")
