"""What loggers and historians write gives the clean table, as a file and line by line."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from exports import CLEAN, LONG, SENSORS, TABLE, TIME, body, csv, json_lines, stamped, streamed
from hdout._tables.chunk import Expected

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
HEAD = "timestamp,flow,press,temp\n"
TOA5 = (
    '"TOA5","Shed","CR300","4711","CR300.Std.1","CPU:shed.CR300","99","Ten"\n'
    '"TIMESTAMP","RECORD","flow","press","temp"\n"TS","RN","l/s","bar","Deg C"\n'
    '"","","Avg","Avg","Smp"\n' + body(TABLE.assign(n=range(7, 47)).iloc[:, [0, 4, 1, 2, 3]])
)
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2031/03/14\n***End_of_Header***\t\n\t\n"
    "Channels\t3\t\t\t\nSamples\t40\t40\t40\t\nY_Unit_Label\tl/s\tbar\tDeg C\t\n"
    "Delta_X\t0,1\t0,1\t0,1\t\n***End_of_Header***\t\t\t\t\nX_Value\tflow\tpress\ttemp\tComment\n"
    + body(TABLE.assign(timestamp=np.arange(40) / 10), sep="\t", decimal=",")
)
PARTS = {"Year": TIME.year, "Month": TIME.month, "Day": TIME.day, "Hour": TIME.hour}
TIMED = {
    "plain": csv(TABLE),
    "units": HEAD + ",l/s,bar,degC\n" + body(),
    "units in brackets": HEAD + "[UTC],[Stk],[Umdr],[x]\n" + body(),
    "descriptions": HEAD + "Description,Inlet flow,Head,Bearing\nUnits,l/s,bar,C\n" + body(),
    "group row": ",Hall A,Hall A,Hall B\n" + csv(TABLE),
    "merged cells": "timestamp,Hall A,,\n,flow,press,temp\n" + body(),
    "index named apart": ",Hall A,Hall A,Hall A\n,flow,press,temp\ntimestamp,,,\n" + body(),
    "commented header": "# Turbine: T9\n#\n# Date and time,flow,press,temp\n" + body(),
    "settings": "Serial,4711\nInterval,600\nSite,North shed\n\n" + csv(TABLE),
    "long preamble": "# a line of the licence\n" * 150 + csv(TABLE),
    "field widths": HEAD + "20d,14n,14n,10n\n" + body(),
    "TOA5": TOA5,
    "joined TOA5": TOA5[: TOA5.index("2031-03-15 01:00")]
    + TOA5[: TOA5.index("2031")]
    + TOA5[TOA5.index("2031-03-15 01:00") :],
    "joined in capitals": csv(TABLE[:9]) + HEAD.upper() + body(TABLE[9:]),
    "totals and remarks": csv(TABLE[:9])
    + "Subtotal,1,2,3\n# paused\n"
    + body(TABLE[9:])
    + "Max,1,2,3\nExported by the historian,,,\nEnd of report\n",
    "flags": csv(TABLE.assign(anomaly=np.arange(40) // 30, ATT_FLAG=0, press_quality=192)),
    "date in parts": csv(CLEAN.assign(**PARTS, Minute=TIME.minute)),
    "buoy": "#YY  MM DD hh mm flow press temp\n#yr  mo dy hr mn l/s  bar   degC\n"
    + body(TABLE.assign(timestamp=TIME.strftime("%Y %m %d %H %M")), sep=" ").replace('"', ""),
    "day of year": csv(CLEAN.assign(year=2031, DOY=TIME.day_of_year, hhmm=TIME.strftime("%H%M"))),
    "date and time apart": csv(
        CLEAN.assign(Date=TIME.strftime("%d/%m/%Y"), Time=TIME.strftime("%H.%M.%S")),
        sep=";",
        decimal=",",
    ),
    "month first": stamped("%m/%d/%y %I:%M:%S %p"),
    "points": stamped("%d.%m.%Y %H:%M"),
    "month names": stamped("%d-%b-%y %H:%M:%S.000"),
    "weekday": stamped("%a, %B %d, %Y %H:%M"),
    "ctime": stamped("%a %b %d %H:%M:%S %Y"),
    "file names": stamped("%Y-%m-%d_%H-%M-%S"),
    "digits": stamped("%Y%m%d%H%M"),
    "offset": csv(TABLE.assign(timestamp=TIME.tz_localize("UTC").tz_convert("Asia/Kolkata"))),
    "unix": csv(TABLE.assign(timestamp=TIME.as_unit("ms").asi8)),
    "spreadsheet days": csv(TABLE.assign(timestamp=TIME.to_julian_date() - 2415018.5)),
    "json": json_lines(TABLE.to_dict("records")),
    "long": csv(LONG),
    "long, with quality and units": csv(LONG.assign(Quality="Good", unit="u", n=range(120))),
    "long, German": csv(LONG, sep=";", decimal=","),
    "long, with a row of units": "timestamp,tag,value\n-,-,-\n" + body(LONG),
    "long json": json_lines(LONG.rename(columns={"tag": "name"}).to_dict("records")),
    "long, other names": csv(LONG.set_axis(["Zeit", "Messstelle", "Istwert"], axis=1)),
    "long, polled in turn": csv(
        LONG.assign(timestamp=LONG.timestamp + pd.to_timedelta(np.arange(120) % 3 * 170, "s"))
    ),
}
UNORDERED = {
    "long, tag by tag": csv(TABLE.melt("timestamp", var_name="TagName")),
    "long, shuffled": csv(LONG.sample(frac=1, random_state=0)),
    "influx": "".join(
        "#group,false,false,true,false,false,true,true\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,_result,,,,,,\n,result,table,_start,_time,_value,_field,_measurement\n"
        + "".join(
            f",,{n},2031-01-01T00:00:00Z,{time.isoformat()}Z,{value},{name},pump\n"
            for time, value in zip(TIME, CLEAN[name], strict=True)
        )
        + "\n"
        for n, name in enumerate(SENSORS)
    ),
}
UNTIMED = {
    "many empty rows": csv(CLEAN, sep=";", decimal=",") + ";;\n" * 50,
    "LabVIEW": LABVIEW,
    "LabVIEW in segments": LABVIEW.replace(
        "\n2,0\t", "\nChannels\t3\t\t\t\nX0\t2\t2\t2\t\n***End_of_Header***\t\t\t\t\n2,0\t"
    ).replace("Delta_X", "X0"),
    "units, no time": "flow,press,temp\nl/s,bar,degC\n" + body(CLEAN),
    "site above": "Source,Latitude,Longitude\nmodel,47.1,8.5\n" + csv(CLEAN),
    "record number": csv(CLEAN.assign(n=np.maximum(np.arange(40) - 1, 0))),
    "long, by sample": csv(LONG.assign(timestamp=LONG.timestamp.dt.strftime("s%d%H%M"))),
}
LIVE = TIMED | {name: UNTIMED[name] for name in ("LabVIEW", "units, no time")}


@pytest.mark.parametrize("name", TIMED | UNORDERED | UNTIMED)
def test_a_file_gives_the_clean_table(read, name):
    table = read((TIMED | UNORDERED | UNTIMED)[name])
    assert sorted(table.columns) == SENSORS
    assert_array_equal(table.to_frame()[SENSORS], CLEAN)
    if name in UNTIMED:
        assert table.time is None
    else:
        assert_array_equal(table.time, TIME)


@pytest.mark.parametrize("expected", [None, Expected(tuple(SENSORS))], ids=["warm-up", "model"])
@pytest.mark.parametrize("name", LIVE)
def test_a_live_stream_gives_each_row_as_it_comes(name, expected):
    blocks, n_lines = zip(*streamed(LIVE[name], expected=expected), strict=True)
    assert {table.columns for table in blocks} == {tuple(SENSORS)}
    assert_array_equal(np.vstack([table.values for table in blocks]), CLEAN)
    assert len(blocks) == 40
    if name in TIMED:
        assert_array_equal(np.concatenate([table.time for table in blocks]), TIME)
    if name == "long":
        # Only a model tells that a row is complete before the next begins.
        assert n_lines[:2] == ((4, 7) if expected else (5, 8))


@pytest.mark.parametrize("content", [TOA5, LABVIEW], ids=["TOA5", "LabVIEW"])
def test_units_reach_the_model_and_the_monitor(read, content):
    table = read(content)
    units = {"flow": "l/s", "press": "bar", "temp": "Deg C"}
    assert table.units == hdout.fit(table).units == hdout.Monitor().fit(table).units == units


def test_roles(read):
    extra = {"RECORD": 5, "Label": 0, "batch_id": 7, "site": "north", "spare": "", "dead": -9999}
    sensors = {"pump_status": np.arange(40) % 2, "target_temp": 60, "fault_current": CLEAN.temp}
    table = read(csv(TABLE.assign(**extra, **sensors, hour=TIME.hour, rare=[1.5] + [None] * 39)))
    assert table.columns == (*SENSORS, *sensors)
    roles = ["time", "counter", "flag", "id", "text", "empty", "empty"]
    assert [table.roles[name] for name in table.labels] == [*roles, "date part", "empty"]
    assert table[5:7].labels["site"].to_pylist() == ["north"] * 2


@pytest.mark.parametrize("gap", ["", "NaN", "#DIV/0!", "Calib"])
@pytest.mark.parametrize("table", [TABLE, CLEAN, LONG], ids=["timed", "untimed", "long"])
def test_a_first_row_of_gaps_is_no_header(read, table, gap):
    gaps = table.reset_index(drop=True).astype(object)
    gaps.loc[0, [name for name in table if name not in ("timestamp", "tag")]] = gap
    found = read(csv(gaps))
    assert sorted(found.columns) == SENSORS
    assert len(found) == 40 - (table is CLEAN and not gap)


def test_names_that_look_like_readings(read):
    for names in (["400 nm", "410 nm", "420 nm"], ["101", "7", "12"], ["V", "A", "W"]):
        assert read(csv(TABLE.set_axis(["time", *names], axis=1))).columns == tuple(names)
    lookalikes = pd.DataFrame(
        {"NO": CLEAN.temp, "data": 4e4 + CLEAN.flow, "min": 5, "mm": 2, "hr": 9}
    )
    assert read(csv(lookalikes)).columns == tuple(lookalikes)
    assert_array_equal(read(csv(CLEAN.flow, sep=";", decimal=",")).values[:, 0], CLEAN.flow)
    assert read(csv(CLEAN.add_prefix("1 "))).columns == ("1 flow", "1 press", "1 temp")


def test_a_group_row_tells_repeated_names_apart(read):
    content = ",Pump 1,,Pump 2,\ntime,flow,press,flow,press\n" + body(TABLE.assign(x=CLEAN.flow))
    assert read(content).columns == ("Pump 1.flow", "Pump 1.press", "Pump 2.flow", "Pump 2.press")


def test_the_header_row_can_be_named_and_a_table_transposed(read):
    content = "a,b,c\nflow,press,temp\nFT1,PT1,TT1\n" + body(CLEAN)
    assert read(content, header_row=2).columns == tuple(SENSORS)
    turned = CLEAN.rename(index="sample {}".format).T
    workbook = io.BytesIO()
    turned.to_excel(workbook)
    for content in ("Assay 7\n" + turned.to_csv(), workbook.getvalue()):
        table = read(content, transpose=True)
        assert_array_equal(table.to_frame()[SENSORS], CLEAN)
        assert table.labels["unnamed 1"][39].as_py() == "sample 39"


def test_arrays_in_json_and_parquet_are_sensors(read):
    nested = pd.DataFrame({"time": TIME, "bands": CLEAN.to_numpy().tolist()})
    for content in (json_lines(nested.to_dict("records")), nested.to_parquet()):
        table = read(content)
        assert table.columns == ("bands[0]", "bands[1]", "bands[2]")
        assert_array_equal(table.values, CLEAN)
        assert_array_equal(table.time, TIME)


@pytest.mark.parametrize("word", ["I/O Timeout", "#DIV/0!", "[-11059] No Data", "1.#QNAN", "Calib"])
@pytest.mark.parametrize("timed", [True, False])
def test_words_are_gaps_and_are_counted(read, word, timed):
    table = (TABLE if timed else CLEAN).astype(object)
    table.loc[[5, 6], SENSORS], table.loc[:22, "press"] = word, word
    with pytest.warns(hdout.HdoutWarning, match="27 cells .* 23 in 'press', 2 in 'flow'"):
        assert_array_equal(read(csv(table)).values, CLEAN.mask(table[SENSORS] == word))


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Good", "Bad: stale"), ("G", "B"), ("GOOD", "Comm Failure"), (192, 0), (0, 1), (True, False)],
)
def test_a_reading_of_bad_quality_is_a_gap(read, good, bad):
    values = read(csv(LONG.assign(quality=[good] * 4 + [bad] + [good] * 115))).values
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 1]]


def test_a_long_table_keeps_absent_readings_as_gaps_and_a_repeated_hour_as_rows(read):
    time = TIME.where(np.arange(40) < 20, TIME - pd.Timedelta("1h"))
    content = csv(TABLE.assign(timestamp=time).melt("timestamp", var_name="tag").drop([3, 47]))
    expected = CLEAN.to_numpy().copy()
    expected[3, 0] = expected[7, 1] = np.nan
    table = read(content)
    assert_array_equal(table.values, expected)
    assert_array_equal(table.time, time)


def test_two_machines_in_one_long_table(read):
    both = pd.concat([LONG.assign(pump="A"), LONG.assign(pump="B", value=LONG.value + 1)])
    content = csv(both.sort_values("timestamp", kind="stable"))
    assert_allclose(read(content).to_frame()["B.press"], CLEAN.press + 1)
    blocks = [table for table, _ in streamed(content, keys=["pump"])]
    keys = np.concatenate([table.labels["pump"].to_pylist() for table in blocks])
    assert_allclose(np.vstack([table.values for table in blocks])[keys == "B"], CLEAN + 1)


@pytest.mark.parametrize(
    "table",
    [
        TABLE[["timestamp", "flow"]].assign(state=["on"] * 20 + ["idle"] * 20),
        TABLE[["timestamp", "flow"]].assign(sensor="FT1"),
        pd.concat([TABLE.assign(pump="A"), TABLE.assign(pump="B")]),
        CLEAN.assign(name=list("ab") * 20, value=CLEAN.flow),
    ],
    ids=["state", "one device", "fleet", "samples"],
)
def test_a_wide_table_is_not_pivoted(read, table):
    assert_array_equal(read(csv(table)).to_frame().flow, table.flow)


@pytest.mark.parametrize("order", ["dmy", "mdy"])
def test_day_and_month_are_told_apart_or_the_doubt_is_told(read, order):
    time, form = TIME - pd.Timedelta("10D"), f"%{order[0]}/%{order[1]}/%Y %H:%M"
    content = csv(TABLE.assign(timestamp=time.strftime(form)))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_array_equal(read(content).time, time)
        assert_array_equal(
            read(content[: content.index(" 23:50") - 10], date_order=order).time, time[:11]
        )
    with pytest.warns(hdout.HdoutWarning, match="cannot be told apart .* date_order="):
        read(content[: content.index(" 23:50") - 10])
    known = Expected(tuple(SENSORS), replace(read(content).legend, codes=None))
    assert next(streamed(content, expected=known))[0].time[0] == time[0]


def test_a_guessed_encoding_is_told(read):
    content = csv(TABLE.assign(site="Łódź")).encode("cp1250")
    with pytest.warns(hdout.HdoutWarning, match="Windows-1252 is a guess. If '£ód"):
        read(content)
    assert read(content, encoding="cp1250").labels["site"][0].as_py() == "Łódź"


def test_a_model_gets_its_column_from_a_table_that_took_it_for_a_label(read):
    model, gaps = hdout.fit(CLEAN, random_state=0), CLEAN.assign(press=np.nan)
    for table in (read(csv(gaps)), read(csv(CLEAN), ignore=["press"])):
        assert table.columns == ("flow", "temp")
        assert_array_equal(model.score(table).score, model.score(gaps).score)


def test_a_stream_finds_a_code_once_it_recurs():
    content = csv(TABLE.assign(press=CLEAN.press.mask(CLEAN.index.isin([20, 25, 30]), -9999)))
    press = np.concatenate([table.values[:, 1] for table, _ in streamed(content)])
    assert_array_equal(press[[20, 25, 30]], [-9999, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (csv(TABLE) + csv(TABLE.iloc[:, [0, 2, 1, 3]]), {}, "second header with other columns"),
        (
            csv(TABLE.assign(note=["a"] * 9 + ["@b"] * 31)).replace("@", '"', 1),
            {},
            "Line 11 .*quote",
        ),
        (csv(LONG) + "soon,flow,1\n", {}, "the time 'soon'"),
        (csv(TABLE), {"time": "flow"}, "holds no dates"),
        (csv(TABLE), {"header_row": 99}, "Line 99 should be the header"),
        (csv(TABLE), {"date_order": "us"}, "date_order cannot be 'us'"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_gets_its_cause(read, content, options, message):
    with pytest.raises(hdout.InputError, match=message):
        read(content, **options)
