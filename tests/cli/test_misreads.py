"""Tables that could pass for something else give the right one, or say what is in doubt."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hdout
from exports import (
    CLEAN,
    LONG,
    SENSORS,
    TABLE,
    TIME,
    assert_clean,
    body,
    csv,
    json_lines,
    stamped,
    streamed,
)
from hdout._input import read_batch
from hdout._tables.chunk import Expected
from servers import parsed
from synthetic import normal

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
HEAD = "timestamp,flow,press,temp\n"
NUMBERS = LONG.tag.map({"flow": 101, "press": 7, "temp": 3000})
POLLED = LONG.assign(timestamp=LONG.timestamp + pd.to_timedelta(np.arange(120) % 3, "s"))
EXTRA = {"rssi": normal(1, 120).round(2), "lat": 47.1}
DAYS = (TIME - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")


def warns(pattern):
    return pytest.warns(hdout.HdoutWarning, match=pattern)


LONG_FORMS = {
    "extra numbers": POLLED.assign(**EXTRA),
    "tag by tag, extra numbers": POLLED.assign(**EXTRA).sort_values("tag", kind="stable"),
    "state": POLLED.set_axis(["last_changed", "entity_id", "state"], axis=1).assign(**EXTRA),
    "mean, min and max": LONG.rename(columns={"value": "mean"}).assign(low=1.5, high=2.5),
    "no tag's name": POLLED.rename(columns={"tag": "Messstelle"}).assign(**EXTRA),
    "numbered": POLLED.assign(tag=NUMBERS).rename(columns={"tag": "TagIndex"}).assign(**EXTRA),
    "numbered by an ID": POLLED.assign(tag=NUMBERS).rename(columns={"tag": "metadata_id"}),
    "numbered by any name": LONG.assign(tag=NUMBERS).set_axis(["time", "code", "amount"], axis=1),
    "numbered and polled": POLLED.assign(tag=NUMBERS).rename(columns={"tag": "address"}),
    "statistics by an ID": LONG.set_axis(["start", "statistic_id", "mean"], axis=1).assign(**EXTRA),
    "a column for each type": LONG.assign(
        intvalue=LONG.value.where(LONG.tag == "flow"),
        floatvalue=LONG.value.mask(LONG.tag == "flow"),
    ).drop(columns="value"),
}


@pytest.mark.parametrize("name", LONG_FORMS)
def test_a_long_table_is_not_pooled(read, name):
    table = read(csv(LONG_FORMS[name]))
    assert_array_equal(table.values, CLEAN)
    assert_array_equal(table.time, TIME)
    blocks = streamed(csv(LONG_FORMS[name].sort_index()), expected=Expected(table.columns))
    assert {own.columns for own, _ in blocks} == {table.columns}


def test_a_long_table_with_elapsed_times(read):
    elapsed = LONG.assign(timestamp=np.arange(120) // 3 / 2)
    for table in (
        elapsed.assign(**EXTRA),
        elapsed.assign(tag=NUMBERS).rename(columns={"tag": "ch"}),
    ):
        assert_array_equal(read(csv(table)).values, CLEAN)


def test_machines_that_report_one_tag_at_their_own_times_stay_apart(read):
    late = LONG.assign(
        pump="B", value=LONG.value + 1, timestamp=LONG.timestamp + pd.Timedelta("9s")
    )
    table = read(csv(pd.concat([LONG.assign(pump="A"), late]).sort_values("timestamp")))
    assert_array_equal(table.to_frame()["B.temp"], CLEAN.temp + 1)


def test_a_long_table_whose_value_cannot_be_told_gets_a_warning(read):
    with warns("several 'tag' are pooled.* long table"):
        read(csv(LONG.rename(columns={"value": "raw"}).assign(scaled=LONG.value * 2)))


@pytest.mark.parametrize(
    "table",
    [
        TABLE[["timestamp", "flow"]].assign(valve=np.arange(40) // 3 % 2),
        TABLE[["timestamp", "flow"]].assign(timestamp=TIME.floor("20min"), t=CLEAN.temp.round()),
        TABLE.assign(id=np.arange(40) // 10, value=CLEAN.temp),
        pd.concat([TABLE.assign(id=key, state=np.arange(40) % 2) for key in "AB"]),
    ],
    ids=["valve", "coarse times", "batches", "fleet with a state"],
)
def test_whole_numbers_and_ids_alone_make_no_long_table(read, table):
    assert_array_equal(read(csv(table)).to_frame().flow, table.flow)


def pens(names, stamps=TIME, is_time_first=True):
    """The temperature is logged at every second time."""
    parts = []
    for name, step in zip(SENSORS, (1, 1, 2), strict=True):
        own = pd.DataFrame({0: stamps, 1: CLEAN[name]})[::step].reset_index(drop=True)
        parts.append(own.set_axis(names(name), axis=1).iloc[:, :: 1 if is_time_first else -1])
    return csv(pd.concat(parts, axis=1))


@pytest.mark.parametrize(
    ("content", "time"),
    [
        (pens(lambda name: [f"{name} Time", f"{name} ValueY"]), TIME),
        (pens(lambda name: ["Timestamp", name], TIME.strftime("%d.%m.%Y %H:%M")), TIME),
        (pens(lambda name: [f"{name}_ts", name], TIME.as_unit("s").asi8, False), TIME),
        (pens(lambda name: ["Time (s)", name], np.arange(40) / 10), None),
    ],
    ids=["named", "alike", "behind", "elapsed"],
)
def test_sensors_with_times_of_their_own_are_joined_by_time(read, content, time):
    assert_clean(read(content), time, CLEAN.assign(temp=CLEAN.temp[::2]))


def test_times_that_cannot_be_aligned_get_a_warning(read):
    said = []
    list(streamed(pens(lambda name: ["Time", name]), notify=said.append))
    assert "each line is taken as one row" in " ".join(said)
    batches = {"started": TIME, "flow": CLEAN.flow, "ended": TIME + pd.Timedelta("2h"), "p": 1.5}
    with warns("times in 'started', 'ended' differ"):
        assert len(read(csv(pd.DataFrame(batches)))) == 40


LATE = np.where(np.arange(40) < 20, "W", "kW")


@pytest.mark.parametrize(
    "content",
    [
        csv(LONG.assign(unit=np.where(LONG.tag == "flow", LATE.repeat(3), "bar"))),
        csv(TABLE.assign(flow_unit=LATE)),
        HEAD + ",W,bar,C\n" + body(TABLE[:20]) + HEAD + ",kW,bar,C\n" + body(TABLE[20:]),
        json_lines(
            row | {"flow": {"value": row["flow"], "unit": unit}}
            for row, unit in zip(TABLE.to_dict("records"), LATE, strict=True)
        ),
    ],
    ids=["long", "column", "joined", "json"],
)
def test_a_change_of_unit_is_told(read, content):
    with warns("unit of 'flow.*' changes from 'W' to 'kW'"):
        assert_clean(read(content))
    said = []
    list(streamed(content, notify=said.append))
    assert "from 'W' to 'kW'" in " ".join(said)


def test_a_unit_other_than_the_models_is_told_but_not_another_spelling(run):
    Path("a").write_text(HEAD + ",mW,L/s,deg C\n" + body())
    Path("b").write_text(HEAD + ",MW,l/s,°C\n" + body(), "utf-8")
    run("fit a -o model")
    model = hdout.load("model")
    with warns("'flow' changes from 'mW' to 'MW'"):
        read_batch(hdout.read_table("b"), model.columns, 3, hdout.read_table("a").legend)
    said = run("score model b").stderr
    assert re.findall("unit of (.*?)[.] ", said) == ["'flow' changes from 'mW' to 'MW'"]


@pytest.mark.parametrize("options", [{}, {"sep": ";"}], ids=["points", "commas"])
@pytest.mark.parametrize("forms", [("{} L/s", "{} bar", "{} °C"), ("{}kW", "${}", "{}%")])
def test_the_same_unit_in_every_cell(read, forms, options):
    cells = CLEAN.astype(str).map(lambda cell: cell.replace(".", ",") if options else cell)
    own = {name: cells[name].map(form.format) for name, form in zip(SENSORS, forms, strict=True)}
    assert_clean(table := read(content := csv(TABLE.assign(**own), **options)))
    assert list(table.units.values()) == [form.format("").strip() for form in forms]
    assert_array_equal(np.vstack([own.values for own, _ in streamed(content)]), CLEAN)
    assert_clean(read(csv(pd.DataFrame(own), **options)), None)
    assert_clean(read(csv(TABLE.assign(**own).melt("timestamp", var_name="tag"), **options)))


def test_cells_in_two_units_are_refused_and_names_stay_labels(read):
    with pytest.raises(hdout.InputError, match="kW' in data row 21, though its unit is 'W'"):
        read(csv(TABLE.assign(flow=CLEAN.flow.astype(str) + " " + LATE)))
    assert_clean(read(csv(TABLE.assign(well=[f"{i}A" for i in range(40)]))))


@pytest.mark.parametrize("code", [99.0, -200, 9999, 32767, -99.9, 9.9e37])
def test_a_channel_of_nothing_but_the_code_is_no_sensor(read, code):
    press = CLEAN.press.mask((CLEAN.index % 5 == 0) & (code in (99, -200)), code)
    dead = TABLE.assign(press=press, gust=code)
    assert read(csv(dead)).roles["gust"] == "empty"
    assert "gust" in read(csv(dead), missing=False).columns
    with warns("'gust' holds nothing but"):
        hdout.fit(dead, "sign")


def test_nines_of_another_width_are_the_same_code(read):
    table = TABLE.assign(press=CLEAN.press.mask(CLEAN.index % 5 == 0, 999), gust=99.0)
    assert read(csv(table)).roles["gust"] == "empty"
    with warns("'gust' holds nothing but"):
        hdout.fit(read(csv(TABLE.assign(gust=99.0))), "sign")


def test_a_set_point_is_no_code(read):
    assert len(read(csv(TABLE.assign(a=99, b=-200, c=1000, d=-1))).columns) == 7


SUMS = ",".join(f"{total:.2f}" for total in CLEAN.sum())
MEANS = ",".join(f"{mean:.2f}" for mean in CLEAN.mean())


@pytest.mark.parametrize(
    ("content", "time"),
    [
        (csv(TABLE) + f",,,\n,{SUMS}\n", TIME),
        (csv(TABLE) + f",{SUMS}\n,{MEANS}\n", TIME),
        (csv(TABLE) + f"Insgesamt,{CLEAN.flow.sum():.0f},,\n", TIME),
        (csv(CLEAN) + f"\n{SUMS}\n", None),
        (
            HEAD
            + "".join(
                body(own) + f",{','.join(map(str, own[SENSORS].sum()))}\n"
                for own in (
                    TABLE[:15],
                    TABLE[15:],
                )
            )
            + f",{SUMS}\n",
            TIME,
        ),
    ],
    ids=["after a blank", "and means", "of one column", "no time", "subtotals"],
)
def test_a_total_with_no_label_is_no_row(read, content, time):
    with warns("holds the sums"):
        assert_clean(read(content), time)
    assert_array_equal(np.vstack([own.values for own, _ in streamed(content)]), CLEAN)


def test_a_total_above_its_rows_and_a_mean_with_no_name(read):
    assert_clean(read(f"{HEAD},{SUMS}\n{body()}"))
    samples = TABLE.assign(timestamp=[f"s{i}" for i in range(40)]).rename(
        columns={"timestamp": "x"}
    )
    assert_clean(read(f"{csv(samples)},{MEANS}\n"), None)


def test_a_last_row_that_is_merely_far_stays(read):
    assert len(read(csv(CLEAN) + "5000,170,2300\n")) == 41
    assert len(read(csv(CLEAN * 0))) == 40
    assert len(read(csv(pd.concat([CLEAN / 1e6, CLEAN[:2] * 0])))) == 42


@pytest.mark.parametrize(
    "line",
    ["(40 rows affected)", "40 rows selected.", "END", "EOF,,,", "Rows,40,,", "Record count: 40",
     "\x1a", "------", "Exported on 2031-03-15, 10:00", '"$RT_COUNT$",41,', "*** End of data ***",
     "Finished", "Checksum=AB12", "TRL,40"],
)  # fmt: skip
@pytest.mark.parametrize("table", [TABLE, LONG], ids=["wide", "long"])
def test_a_closing_line_is_skipped(read, table, line):
    assert_clean(read(csv(table) + line + "\n"))


@pytest.mark.parametrize(
    ("title", "delimiter"),
    [
        ("Readings of the north pump taken by hand in spring\n\n", " "),
        ("Readings of the north pump\n", " "),
        ("North pump readings\n\n", " "),
        ("Pump readings\n", " "),
        ("Readings of the north pump, taken by hand, in spring\n\n", ","),
    ],
)
def test_a_sentence_is_no_header(read, title, delimiter):
    with warns("no header"):
        table = read(title + body(CLEAN, sep=delimiter))
    assert table.columns is None
    assert_array_equal(table.values, CLEAN)


def test_names_with_spaces_are_still_a_header(read):
    assert_clean(
        read("Pump 3 in spring\nflow (l/s) press (bar g) temp\n" + body(CLEAN, sep=" ")), None
    )
    assert_clean(read("Inlet flow   Head press   Oil temp\n" + body(CLEAN, sep=" ")), None)
    assert_clean(read(HEAD + "----,----,-----,----\n" + body()))
    assert_clean(read("Inlet flow,outlet press,oil temp\n" + body(CLEAN)), None)


@pytest.mark.parametrize("above", ["", "Flow rate\n", "Pump 3, north\n\nflow\n", "flow, l/s\n"])
def test_one_column_of_decimal_commas(read, above):
    content = above + body(CLEAN.flow, sep=";", decimal=",")
    assert_array_equal(read(content).values, CLEAN[["flow"]])


def test_two_whole_numbers_or_one_with_a_comma(read):
    content = "".join(f"{50 + i * 7 % 9},{10 + i * 5 % 7}\n" for i in range(30))
    with warns("taken as two.* decimal=','"):
        assert read(content).values.shape == (30, 2)
    assert read(content, decimal=",").values[0] == 50.1
    assert read("a,b\n" + content).columns == ("a", "b")


def test_a_steady_sensor_is_no_counter(read):
    steps = np.arange(400)
    steady = {"x": 1_302_262 - np.round(0.95 * steps), "P_JUS": 5e5 + steps, "level": steps / 8}
    with warns("'n' counts"):
        table = read(csv(pd.DataFrame(steady).assign(n=steps % 150, m=7000 + steps)))
    assert table.columns == tuple(steady)


LOCAL = TIME.tz_localize("UTC").tz_convert("Europe/Berlin")


@pytest.mark.parametrize(
    "content",
    [
        *map(stamped, ["%Y-%jT%H:%M:%S", "%Y%jT%H%M", "%G-W%V-%uT%H:%M", "%GW%V%uT%H%M%SZ"]),
        *(
            csv(TABLE.assign(timestamp=LOCAL.strftime(form)))
            for form in (
                "%F %T CET+0100",
                "%F %T %Z",
                "%FT%T+01:00[Europe/Berlin]",
                "%F %T Europe/Berlin",
                "%a %b %d %Y %T GMT+0100 (Central European Standard Time)",
            )
        ),
        csv(TABLE.assign(timestamp=(TIME - pd.Timedelta("5h")).strftime("%FT%T\u221205:00"))),
        csv(CLEAN.assign(Date=DAYS.astype(int), Time=(DAYS % 1).round(8))),
        csv(CLEAN.assign(Date=DAYS.astype(int), Time=TIME.strftime("%T"))),
        csv(CLEAN.assign(Date=TIME.date, Time=(DAYS % 1).round(5))),
        csv(CLEAN.assign(Date=TIME.date, Time=TIME.strftime("1899-12-31 %T"))),
        csv(CLEAN.assign(date=TIME.strftime("%Y%m%d"), time=TIME.strftime("%H%M%S"))),
        csv(CLEAN.assign(date=TIME.date, time=100 * TIME.hour + TIME.minute)),
        csv(CLEAN.assign(date=TIME.date, hour=TIME.hour, minute=TIME.minute)),
        csv(CLEAN.assign(date=TIME.date, logged=TIME)),
        csv(CLEAN.assign(time=DAYS.round(8))),
        csv(TABLE.assign(timestamp=TIME.where(np.arange(40) % 5 > 0), period=TIME)),
    ],
    ids=range(20),
)
def test_a_time_is_neither_lost_nor_cut(read, content):
    assert_clean(read(content))


@pytest.mark.parametrize("form", ["%F %T %Z", "%F %T Europe/Berlin"])
def test_a_zones_name_carries_the_rows_over_a_change_of_the_clocks(read, form):
    time = TIME + pd.Timedelta("15D")
    local = time.tz_localize("UTC").tz_convert("Europe/Berlin")
    assert local[0].utcoffset() != local[-1].utcoffset()
    assert_clean(read(csv(TABLE.assign(timestamp=local.strftime(form)))), time)


def test_a_spreadsheets_days_keep_their_milliseconds(read):
    time = TIME[0] + pd.to_timedelta(250 * np.arange(40), "ms")
    days = (time - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    assert_clean(read(csv(CLEAN.assign(date=days))), time)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (stamped("%H:%M on day %j of %Y"), "'22:00 on day 073 of 2031' .* no time"),
        (csv(TABLE.assign(timestamp=TIME.to_julian_date())), "cannot be read"),
        (csv(CLEAN.assign(date=TIME.date, time=TIME.strftime("%Hh"))), "no time of day"),
        (stamped("%F %T XYZT"), "'XYZT' is not known"),
        (stamped("%F %T CST"), "'CST' is taken as North America's"),
    ],
    ids=range(5),
)
def test_a_time_that_is_not_read_is_told(read, content, message):
    with warns(message):
        read(content)


def test_a_coarse_time_does_not_replace_one_with_gaps(read):
    gappy = TIME.where(np.arange(40) % 5 > 0)
    assert_clean(read(csv(TABLE.assign(timestamp=gappy, shift=TIME.floor("2h")))), gappy)


def test_a_plain_table_gets_no_warning(read):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        read(csv(TABLE.assign(site="north", batch=[*"ab"] * 20)))
        read(csv(CLEAN.assign(time=np.arange(40) / 10)))
        read(csv(TABLE.assign(received=TIME + pd.Timedelta("1s"), rssi=CLEAN.temp)))


@pytest.mark.parametrize(
    ("head", "names"),
    [
        (
            ",Box,Box,Box\n,Grid,Dc,Dc\n,Analog,Analog,Analog\ntime,[W],[W],[W]\n",
            ("Grid", "Dc", "Dc 2"),
        ),
        (",A,A,B\n,in,out,in\ntime,flow,flow,flow\n", ("A.in.flow", "A.out.flow", "B.in.flow")),
        ("time,flow,flow,temp\n,l/s,m3/h,C\n", ("l/s.flow", "m3/h.flow", "C.temp")),
    ],
)
def test_a_header_of_several_rows_tells_its_columns_apart(read, head, names):
    table = read(head + body())
    assert table.columns == names
    assert_array_equal(table.values, CLEAN)


FARM = pd.concat([TABLE.assign(turbine=key) for key in (1, 2, 3)])
NAMED = FARM.assign(turbine="T" + FARM.turbine.astype(str))
STAGGERED = NAMED.assign(timestamp=FARM.timestamp + pd.to_timedelta(FARM.turbine, "s"))


@pytest.mark.parametrize(
    "farm",
    [NAMED, FARM.sort_index(kind="stable"), STAGGERED, NAMED.sort_index(kind="stable").iloc[:, 1:]],
    ids=["in turn", "numbered", "staggered", "no time"],
)
def test_monitor_says_when_its_rows_are_of_several_machines(run, farm):
    hint = "pass --by 'turbine'"
    assert hint in run("monitor --warmup 500", input=csv(farm)).stderr
    assert hint not in run("monitor --warmup 500 --by turbine", input=csv(farm)).stderr


def test_states_and_batches_are_no_machines(run):
    state = np.random.default_rng(0).choice([*"abc"], 40)
    table = TABLE.assign(state=state, batch=np.arange(40) // 5, valve=np.arange(40) % 2)
    assert "--by" not in run("monitor --warmup 500", input=csv(table)).stderr


def test_columns_with_no_names_have_one_numbering(run):
    X = normal(0, 100, 6).round(3)
    X[5, 2] = 90
    Path("plain").write_text(
        "".join(f"a{i},b,{','.join(map(str, row))}\n" for i, row in enumerate(X))
    )
    done = run("fit plain -o model")
    assert set(re.findall(r"in column (\d+)", done.stderr + done.stdout)) == {"4"}
    assert run("score model plain").stdout.splitlines()[6].endswith('"4"')
    assert parsed(run("monitor plain --model model").stdout)[5]["suspects"] == [4]
    assert parsed(run("monitor plain --model model --events").stdout)[0]["suspects"] == [4]
