"""The shapes of a broker's messages. test_broker.py has the broker itself."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hdout._tables.chunk import Expected, ReadOptions
from hdout._tables.reader import tables
from hdout._tables.topics import Message, TopicFilter, read_messages
from synthetic import ROOT, normal

NAMES = ("flow", "press", "motor_temp")
VALUES = (50 + normal(0, 12, 3)).round(3)
TIME = 1_930_089_600


def read(messages, topic="plant/#", names=NAMES, **options):
    """One message at a time, each with a topic, a payload and perhaps the time that it came."""
    said = []
    options = ReadOptions(
        is_stream=True,
        merges=True,
        warmup=100,
        expected=Expected(names) if names else None,
        notify=said.append,
        on_skip=lambda skipped: said.append(skipped.text),
        **options,
    )
    batches = (
        [Message(name, (own if type(own) is str else json.dumps(own)).encode(), TIME + sum(at))]
        for name, own, *at in messages
    )
    found = list(tables(read_messages(batches, [TopicFilter.checked(topic)], options), options))
    return found, said


def values(found):
    return np.vstack([table.values for table in found])


def in_shape(shape):
    rows = [dict(zip(NAMES, row, strict=True)) for row in VALUES.tolist()]
    return [message for i, row in enumerate(rows) for message in shape(row, TIME + 60 * i)]


def bare(row, _, prefix="plant/pump"):
    return [(f"{prefix}/{name}", value) for name, value in row.items()]


SHAPES = {
    "bare": bare,
    "bare, in levels": lambda row, t: [(n.replace("_", "/"), v) for n, v in bare(row, t)],
    "bare, under state": lambda row, t: [(f"{n}/state", f" {v}\n") for n, v in bare(row, t)],
    "value": lambda row, t: [(n, {"value": v, "ts": t, "unit": "x"}) for n, v in bare(row, t)],
    "value of a device": lambda row, t: [
        (n, {"id": "P7", "state": "ok", "val": v}) for n, v in bare(row, t)
    ],
    "flat": lambda row, t: [("plant/pump", row | {"time": t})],
    "array": lambda row, t: [("plant/pump", list(row.values()))],
    "nested": lambda row, t: [("plant", {"ts": t, "d": row, "more": {"max": {"flow": 99}}})],
    "nested values": lambda row, t: [("plant", {n: {"value": v} for n, v in row.items()})],
    "one each": lambda row, t: [("plant", {"ts": t, n: v}) for n, v in row.items()],
    "tags": lambda row, t: [("plant", {"tag": n, "value": v, "ts": t}) for n, v in row.items()],
    "list": lambda row, t: [("plant", [{"n": n, "v": v, "t": t} for n, v in row.items()])],
    "inner list": lambda row, t: [
        (
            "plant",
            {"ts": t, "values": [{"id": f"A.{n}", "v": v, "q": True} for n, v in row.items()]},
        )
    ],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_the_same_rows(shape):
    found, said = read(in_shape(SHAPES[shape]))
    assert_array_equal(values(found), VALUES)
    assert not said
    assert found[0].time[0].timestamp() == TIME


@pytest.mark.parametrize("shape", ["bare", "value", "flat", "one each", "tags", "list"])
def test_with_no_model_the_messages_name_the_sensors(shape):
    topic = "plant/#" if shape in ("one each", "tags", "list") else "plant/pump/#"
    found, _ = read(in_shape(SHAPES[shape]), topic, names=None)
    assert found[-1].columns == NAMES
    assert_array_equal(values(found), VALUES)


def test_the_manuals_messages_are_read():
    page = (ROOT / "docs/service.md").read_text(encoding="utf-8")
    examples = re.findall(r"^\| `(plant/\S+)` \| `(.*)` \|$", page, re.M)
    assert len(examples) == 6
    for example in examples:
        assert values(read([example], names=("flow", "press"))[0])[0, 0] == 12.5


def test_a_model_may_name_whole_topics():
    names = tuple(f"plant/pump/{name}" for name in NAMES)
    assert_array_equal(values(read(in_shape(bare), names=names)[0]), VALUES)


@pytest.mark.parametrize(
    ("topic", "shape"),
    [
        ("plant/+/#", lambda row, key: bare(row, 0, f"plant/{key}")),
        ("#", lambda row, key: bare(row, 0, key)),
        ("+/{pump}/#", lambda row, key: bare(row, 0, f"plant/{key}")),
        ("plant/+/data", lambda row, key: [(f"plant/{key}/data", row)]),
        ("plant/#", lambda row, key: [(f"plant/{key}", {"tags": {"pump": key}, "fields": row})]),
        ("plant/#", lambda row, key: [("plant/all", row | {"Pump": key})]),
    ],
)
def test_a_key_comes_from_the_message_or_a_level(topic, shape):
    def both(row, _):
        return [own for pair in zip(shape(row, "a"), shape(row, "b"), strict=True) for own in pair]

    found, said = read(in_shape(both), topic, keys=["pump"])
    assert_array_equal(values(found), VALUES.repeat(2, axis=0))
    assert [table.labels["pump"][0].as_py() for table in found] == ["a", "b"] * 12
    assert not said


def test_two_machines_taken_for_one_get_a_warning():
    _, said = read(in_shape(lambda row, t: bare(row, t, "plant/a") + bare(row, t, "plant/b")))
    assert "are both read as 'flow'" in said[0]


def test_other_messages_disturb_nothing_and_each_topic_is_named_once():
    others = [("plant/pump/status", "online"), ("plant/pump/max/flow", 99), ("plant/x", "{\0")]
    others.append(("plant/pump/flow/state", "ok"))
    found, said = read(in_shape(lambda row, t: bare(row, t) + others))
    assert_array_equal(values(found), VALUES)
    assert sum("plant/pump/status" in (text or "") for text in said) == 1


def test_a_word_or_a_bad_quality_is_a_gap():
    messages = [
        ("plant/flow", "offline"),
        ("plant/press", {"value": 4, "quality": "Bad"}),
        ("plant/motor_temp", {"value": 5, "quality": "Good"}),
    ]
    assert_array_equal(values(read(messages)[0]), [[np.nan, np.nan, 5]])


def test_the_pause_between_bursts_mends_a_lost_first_message():
    def in_bursts(row, t):
        return [(*message, t - TIME + j / 100) for j, message in enumerate(bare(row, t))]

    messages = in_shape(in_bursts)
    del messages[18]
    wanted = VALUES.copy()
    wanted[6, 0] = np.nan
    assert_array_equal(values(read(messages)[0]), wanted)
    # A monitor that joins within a burst falls into step.
    assert_array_equal(values(read(in_shape(in_bursts)[1:])[0])[-6:], VALUES[-6:])


@pytest.mark.parametrize("pause", [0, 1])
def test_one_delay_splits_no_row(pause):
    messages = [
        (*own, i / 100 + pause * (i // 3) + 5 * (i > 19)) for i, own in enumerate(in_shape(bare))
    ]
    assert_array_equal(values(read(messages)[0]), VALUES)
