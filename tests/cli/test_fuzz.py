"""Whatever is done to a sound file, the reader gives a table or an `InputError`."""

import io
import json
import random
import re

import pytest

import hdout
from cli import test_containers, test_declared, test_exports, test_json, test_misreads
from exports import CLEAN, SENSORS, csv, json_lines
from hdout._tables.chunk import Expected, ReadOptions
from hdout._tables.reader import tables
from hdout._tables.source import read_chunks

TEXTS = [
    *test_exports.TIMED.values(),
    *test_exports.UNORDERED.values(),
    *test_exports.UNTIMED.values(),
    *map(csv, test_misreads.LONG_FORMS.values()),
    *(json.dumps(own, indent=n) for own in test_json.WRAPPED.values() for n in (None, 1)),
    json_lines(test_json.named(lambda name, value: {"name": name, "value": value, "unit": "V"})),
    test_misreads.pens(lambda name: ["Time", name]),
    test_declared.toa5(),
    test_declared.influx(0, "flow", CLEAN.flow)
    + test_declared.influx(1, "temp", CLEAN.temp, a="1"),
    csv(CLEAN.assign(date=20310301, time=range(40), flow=CLEAN.flow.map("{} V".format))),
]
PIECES = [*'",;\t \n{}[]:\0é#-.', "", "null", "[]", "{}", "1e999", "true", "9" * 30, "\\ud800", "0"]
PIECES += ["\n\n", "Total", "TOA5,", "X_Value", "#group,true", "2031-W54-9", " CET", '"value"', "²"]
COLUMNS = [None, Expected(tuple(SENSORS)), Expected((0, 1, 2))]


def mutated(text, draw):
    tokens = re.findall(r'"[^"\n]*"|[\w.:-]+|.|\n', text)
    for _ in range(draw.choice([1, 1, 2, 8])):
        at = int(len(tokens) * draw.random() ** 3)
        tokens[at : at + draw.choice([0, 1, 1, 1, 5, 40, 10**6])] = [draw.choice(PIECES)]
    return "".join(tokens).encode()


def damaged(content, draw):
    at = draw.randrange(len(content))
    new = draw.randbytes(draw.randrange(5))
    return content[:at] + new + content[at + len(new) :] * draw.choice([0, 1, 1, 1])


def check(seed):
    draw = random.Random(seed)
    if seed % 4:
        content = mutated(draw.choice(TEXTS), draw)
    else:
        content = damaged(draw.choice([*test_containers.PACKED.values()]), draw)
    is_stream = draw.random() < 0.5
    options = ReadOptions(expected=draw.choice(COLUMNS), is_stream=is_stream, merges=is_stream)
    try:
        for table in tables(read_chunks(io.BufferedReader(io.BytesIO(content)), options), options):
            assert table.values.dtype == float
            assert all(len(cells) == len(table) for cells in table.labels.values())
    except hdout.InputError as error:
        # Text is never "damaged": that would be an error of the reader's own.
        assert not (seed % 4 and error.__cause__), content


@pytest.mark.parametrize("first", range(0, 1200, 300))
def test_a_changed_file_gives_a_table_or_an_input_error(first):
    for seed in range(first, first + 300):
        check(seed)
