"""JSON as web services and devices send it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hdout
from exports import CLEAN, LONG, SENSORS, TABLE, TIME, assert_clean, json_lines, streamed
from hdout._tables.chunk import Expected
from servers import parsed

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
TEXT = TABLE.assign(timestamp=TIME.strftime("%FT%T"))
ROWS = TEXT.to_dict("records")
UNIX = TIME.as_unit("s").asi8.tolist()
READINGS = LONG.assign(timestamp=LONG.timestamp.astype(str))
KNOWN = Expected(tuple(SENSORS))


def series(point):
    return {name: list(map(point, UNIX, CLEAN[name])) for name in SENSORS}


def prometheus(metric):
    found = series(lambda time, value: [time, str(value)])
    result = [{"metric": metric(name), "values": own} for name, own in found.items()]
    return {"status": "success", "data": {"resultType": "matrix", "result": result}}


WRAPPED = {
    "data": {"count": 40, "next": None, "data": ROWS},
    "deep": {"meta": {"links": [{"rel": "self", "n": 1}]}, "result": {"page": 1, "items": ROWS}},
    "with ids": {"rows": [row | {"id": f"r{i}"} for i, row in enumerate(ROWS)]},
    "long": {"readings": READINGS.to_dict("records")},
    "pages": [{"page": 1, "rows": ROWS[:25]}, {"page": 2, "rows": ROWS[25:]}],
    "columns": {"latitude": 47.1, "hourly": TEXT.to_dict("list")},
    "series by key": series(lambda time, value: {"ts": 1000 * time, "value": value}),
    "prometheus": prometheus(lambda name: {"__name__": name, "job": "pump", "instance": "a:1"}),
    "prometheus, by label": prometheus(lambda name: {"__name__": "reading", "what": name}),
    "graphite": [
        {"target": name, "datapoints": own} for name, own in series(lambda t, v: [v, t]).items()
    ],
    "influx 1": {
        "results": [
            {
                "statement_id": 0,
                "series": [
                    {"name": "pump", "columns": [*TEXT], "values": TEXT.to_numpy().tolist()}
                ],
            }
        ]
    },
    "home": [
        [{"entity_id": f"sensor.{name}", "state": str(v), "last_changed": t} for t, v in own]
        for name in SENSORS
        for own in [zip(TEXT.timestamp, CLEAN[name], strict=True)]
    ],
    **{
        f"pandas {form}": json.loads(
            TABLE.set_index("timestamp").to_json(orient=form, date_format="iso")
        )
        for form in ("split", "table", "index", "columns")
    },
}


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", WRAPPED)
def test_rows_inside_one_document(read, name, indent):
    content = json.dumps(WRAPPED[name], indent=indent) + "\n"
    assert_clean(table := read(content))
    blocks = [own.values for own, _ in streamed(content, expected=Expected(table.columns))]
    assert_array_equal(np.vstack(blocks), table.values)


def test_wrapped_rows_with_no_time(read):
    assert_clean(read(json.dumps({"n": 40, "data": CLEAN.to_dict("records")})), None)
    assert_array_equal(read(json.dumps({"data": CLEAN.to_numpy().tolist()})).values, CLEAN)


def test_two_tables_in_one_document_are_refused(read):
    other = [{"timestamp": row["timestamp"], "level": 1} for row in ROWS]
    with pytest.raises(hdout.InputError, match=r"several tables .*'pump', 'tank'"):
        read(json.dumps({"pump": ROWS, "tank": other}))


@pytest.mark.parametrize(
    "content",
    [
        "".join(json.dumps(row, indent=2) + "\n" for row in ROWS),
        json_lines({"device": "a", "batch": ROWS[i : i + 4]} for i in range(0, 40, 4)),
        json_lines({"device": "a", "batch": [row]} for row in ROWS),
    ],
    ids=["indented", "batches", "batches of one"],
)
def test_a_stream_of_documents_is_answered_live(read, content):
    assert_clean(read(content))
    blocks = [table.values for table, _ in streamed(content, expected=KNOWN)]
    assert len(blocks) >= 10
    assert_array_equal(np.vstack(blocks), CLEAN)


def test_a_broken_indented_document_costs_a_stream_only_itself(read):
    texts = [json.dumps(row, indent=2) + "\n" for row in ROWS]
    texts[5] = texts[5].replace('"press":', '"press"')
    blocks = [table.values for table, _ in streamed("".join(texts), expected=KNOWN)]
    assert_array_equal(np.vstack(blocks), CLEAN.drop(5))
    with pytest.raises(hdout.InputError, match="Line 34 is not valid JSON"):
        read("".join(texts))


def named(item):
    rng = np.random.default_rng(0)
    return [
        {
            "time": row["timestamp"],
            "metrics": [item(str(n), row[n]) for n in rng.permutation(SENSORS)],
        }
        for row in ROWS
    ]


@pytest.mark.parametrize(
    "item",
    [
        lambda name, value: {"name": name, "value": value},
        lambda name, value: {"id": len(name), "tag": name, "v": value, "q": True, "unit": "x"},
        lambda name, value: {"name": name, "alias": 7, "timestamp": UNIX[0], "value": value},
        lambda name, value: {"kind": name, "amount": value},
        lambda name, value: [name, value],
    ],
)
def test_named_readings_go_by_their_names(read, item):
    content = json_lines(named(item))
    assert_clean(read(content))
    blocks = [table.values for table, _ in streamed(content, expected=KNOWN)]
    assert_array_equal(np.vstack(blocks), CLEAN)


def test_a_bare_list_of_named_readings_is_one_row(read):
    lists = [row["metrics"] for row in named(lambda name, value: {"n": name, "v": value})]
    content = json_lines(
        [own[0] | {"bt": time}, *own[1:]] for own, time in zip(lists, UNIX, strict=True)
    )
    assert_clean(read(content))
    assert_array_equal(
        np.vstack([own.values for own, _ in streamed(content, expected=KNOWN)]), CLEAN
    )


def test_named_readings_in_parquet(read):
    rows = named(lambda name, value: {"name": name, "value": value})
    assert_clean(read(pd.DataFrame(rows).to_parquet()))


def test_a_model_that_knows_readings_by_position_still_gets_them():
    rows = [{"m": [{"name": name, "value": row[name]} for name in SENSORS]} for row in ROWS]
    old = Expected(tuple(f"m[{j}].value" for j in range(3)))
    blocks = [table.values for table, _ in streamed(json_lines(rows), expected=old)]
    assert_array_equal(np.vstack(blocks), CLEAN)


@pytest.mark.parametrize(
    "names", [("topic", "payload"), ("entity_id", "state"), ("Messstelle", "Istwert")]
)
def test_monitor_reads_the_long_json_that_fit_does(run, day, scores, names):
    readings = day.melt("time", var_name=names[0], value_name=names[1])
    content = json_lines(readings.sort_values("time", kind="stable").to_dict("records"))
    found = parsed(run("monitor --checkpoint state", input=content).stdout)
    assert [line["score"] for line in found] == pytest.approx(scores)


def test_a_label_that_is_an_array_comes_out_whole_and_in_parts(run, day):
    labels = {"at": [1, 2.5], "tags": ["a", "b"], "none": [], "log": [{"code": 3}]}
    Path("rows").write_text(json_lines(row | labels for row in day[:3].to_dict("records")))
    first = parsed(run("monitor rows --checkpoint state").stdout)[0]
    assert first.items() >= (labels | {"at[0]": 1, "at[1]": 2.5, "log[0].code": 3}).items()
    run("fit history.csv -o model")
    assert "\"['a', 'b']\"" in run("score model rows").stdout
    run("score model rows -o out.jsonl")
    assert parsed(Path("out.jsonl").read_text())[0]["at"] == [1, 2.5]
    run("score model rows -o out.parquet")
    run("score model rows -o out.xlsx")


def test_an_array_of_sensors_is_not_also_a_label(read):
    rows = [{"bands": row, "tags": ["a"]} for row in CLEAN.to_numpy().tolist()]
    assert [*read(json_lines(rows)).labels] == [*read(pd.DataFrame(rows).to_parquet()).labels]
    assert [*read(json_lines(rows)).labels] == ["tags"]


@pytest.mark.parametrize("expected", [None, KNOWN], ids=["warm-up", "model"])
def test_a_rows_own_lists_are_not_taken_for_rows(read, expected):
    alarms = [{"time": row["timestamp"], "text": "low"} for row in ROWS[:2]]
    rows = [row | {"alarms": alarms} for row in ROWS]
    blocks = [table.values for table, _ in streamed(json_lines(rows), expected=expected)]
    assert_array_equal(np.vstack(blocks), CLEAN)
    assert_clean(read(json.dumps(rows)))


def test_many_named_readings_in_a_first_message_are_one_row():
    names = tuple("abcdefgh")
    message = {
        "metrics": [{"name": name, "value": j, "ts": UNIX[0]} for j, name in enumerate(names)]
    }
    ((table, _),) = streamed(json_lines([message]), expected=Expected(names))
    assert table.values.tolist() == [list(range(8))]
    assert_array_equal(table.time, TIME[:1])
