"""TOA5, LabVIEW and InfluxDB files, by their specifications."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hdout
from exports import CLEAN, SENSORS, TABLE, TIME, assert_clean, body, streamed

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")


def toa5(table=TABLE, units=("ms-1", "Wm-2", "arb")):
    lines = [["TOA5", "st", "CR1000", "1", "Std", "CPU:T", "4", "Ten"], [*table], ["TS", *units]]
    lines.append(["", *["Avg"] * len(units)])
    return "".join('"' + '","'.join(line) + '"\r\n' for line in lines) + body(table)


def test_toa5_has_its_units_in_the_third_line_however_it_was_saved(read):
    book = io.BytesIO()
    cells = [line.split(",") for line in toa5().replace('"', "").splitlines()]
    pd.DataFrame(cells).map(
        lambda c: float(c) if c[1:].replace(".", "").isdecimal() else c, na_action="ignore"
    ).to_excel(book, header=False, index=False)
    for content in (
        toa5(),
        "sep=,\nShed\n" + toa5(),
        toa5().replace('"', "").replace(",", ";"),
        book.getvalue(),
    ):
        assert_clean(table := read(content))
        assert table.units == {"flow": "ms-1", "press": "Wm-2", "temp": "arb"}


def test_toa5_with_two_lines_deleted_or_no_rows(read):
    lines = toa5().splitlines(keepends=True)
    assert_clean(read("".join(lines[:2] + lines[4:])))
    with pytest.raises(hdout.InputError, match="lacks its second line"):
        read(lines[0])


def test_joined_toa5_files_follow_a_new_program(read):
    later = toa5(TABLE[20:].iloc[:, [0, 3, 1, 2]], ("arb", "km h-1", "Wm-2"))
    with pytest.warns(hdout.HdoutWarning, match="'flow' changes from 'ms-1' to 'km h-1'"):
        assert_clean(read(toa5(TABLE[:20]) + later))


def labview(columns, headings, axes="One", decimal="."):
    head = (
        f"LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t{decimal}\nX_Columns\t{axes}\n"
    )
    special = "***Start_Special***\nPacket_Notes\n1\t2\t3\t4\n***End_Special***\n"
    segment = f"Channels\t3\t\t\n{special}***End_of_Header***\t\t\n{headings}\n" * bool(headings)
    rows = body(pd.DataFrame(dict(enumerate(columns))), sep="\t", decimal=decimal)
    return f"{head}***End_of_Header***\t\n\t\n{segment}{rows}"


SECONDS = pd.Series(np.arange(40) / 4)
CHANNELS = [CLEAN[name] for name in SENSORS]


def test_labview_with_one_axis_or_none(read):
    headings = "X_Value\tflow\\2C in\tpress\ttemp\tComment"
    for axis in (SECONDS, [""] * 40):
        assert_clean(table := read(labview([axis, *CHANNELS], headings)), None)
        assert table.columns[0] == "flow, in"
    assert_array_equal(read(labview([[""] * 40, *CHANNELS], "")).values, CLEAN)


def test_labview_states_its_decimal_mark(read):
    content = labview([[""] * 9, [1.125] * 9], "X_Value\tflow\tComment", decimal=",")
    assert_array_equal(read(content).values, 1.125)


def test_labview_channels_with_axes_of_their_own(read):
    slow = [own[::2].reset_index(drop=True) for own in (SECONDS, CLEAN.temp)]
    headings = "".join(f"X_Value\t{name}\t" for name in SENSORS) + "Comment"
    content = labview([SECONDS, CLEAN.flow, SECONDS, CLEAN.press, *slow], headings, "Multi")
    assert_clean(read(content), None, CLEAN.assign(temp=CLEAN.temp[::2]))


def influx(number, field, values, late="0s", **tags):
    times = (TIME + pd.Timedelta(late)).strftime("%FT%TZ")
    cells = ",".join(["pump", *tags.values()])
    return (
        f"#group,false,false,true,false,false,true,true{',true' * len(tags)}\r\n"
        f"#datatype,string,long,dateTime,dateTime,double,string,string{',string' * len(tags)}\r\n"
        f"#default,_result,,,,,{field},{',' * len(tags)}\r\n"
        f",result,table,_start,_time,_value,_field,{','.join(['_measurement', *tags])}\r\n"
        + "".join(
            f",,{number},2031-01-01T00:00:00Z,{time},{value},,{cells}\r\n"
            for time, value in zip(times, values, strict=True)
        )
        + "\r\n"
    )


def test_influx_tables_may_differ_in_their_tags(read):
    tags = [{"host": "A"}, {"host": "A", "line": "2"}, {}]
    content = "".join(influx(j, name, CLEAN[name], **tags[j]) for j, name in enumerate(SENSORS))
    assert_clean(table := read(content))
    assert table.columns == tuple(SENSORS)


def test_influx_series_of_one_field_stay_apart_even_at_other_times(read):
    content = influx(0, "flow", CLEAN.flow, line="1") + influx(
        1, "flow", CLEAN.temp, "7s", line="2"
    )
    table = read(content + influx(2, "press", CLEAN.press, line="1"))
    assert table.columns == ("1.flow", "2.flow", "1.press")
    assert_array_equal(table.values, CLEAN[["flow", "temp", "press"]])


def test_a_pivoted_influx_table_has_only_its_fields_as_sensors(read):
    rows = body(TABLE.assign(a="", b="", c=0, d=7).iloc[:, [4, 5, 6, 0, 7, 1, 2, 3]])
    header = ",result,table,_time,line,flow,press,temp\n"
    content = "#group,false,false,false,true,false,false,false\n" + header + rows
    assert_clean(read(content))
    assert_clean(read(header + rows, ignore="line"))
    assert len(list(streamed(content))) == 40


def test_influx_annotations_for_writing(read):
    head = "#datatype measurement,tag,dateTime:RFC3339,double,double,double\n"
    head += "m,line,time,flow,press,temp\n"
    assert_clean(read(head + body(TABLE.assign(m="pump", line=2).iloc[:, [4, 5, 0, 1, 2, 3]])))


def test_an_influx_error_is_passed_on(read):
    error = "#datatype,string,long\n,error,reference\n,query terminated: out of memory,576\n"
    with pytest.raises(hdout.InputError, match="InfluxDB's error 'query terminated"):
        read(influx(0, "flow", CLEAN.flow) + error)
