"""One small table, and ways to write and to stream it, for the tests of the reader."""

import io
import json

import pandas as pd
from numpy.testing import assert_array_equal

from hdout._tables.chunk import ReadOptions
from hdout._tables.reader import tables
from hdout._tables.source import read_chunks
from synthetic import normal

SENSORS = ["flow", "press", "temp"]
TIME = pd.date_range("2031-03-14 22:00", periods=40, freq="10min")
CLEAN = pd.DataFrame([120, 4.2, 60] + [4, 0.3, 1] * normal(0, 40, 3), columns=SENSORS).round(2)
TABLE = CLEAN.assign(timestamp=TIME)[["timestamp", *SENSORS]]
LONG = TABLE.melt("timestamp", var_name="tag").sort_values("timestamp", kind="stable")


def csv(table, **options):
    return table.to_csv(**{"index": False} | options)


def body(table=TABLE, **options):
    return csv(table, header=False, **options)


def stamped(form):
    return csv(TABLE.assign(timestamp=TIME.strftime(form)))


def json_lines(records):
    return "".join(json.dumps(record, default=str) + "\n" for record in records)


class Pipe(io.RawIOBase):
    """Gives one line at each read, and counts them."""

    def __init__(self, content):
        self.lines = content.encode().splitlines(keepends=True)
        self.given = 0
        self.rest = b""

    def readable(self):
        return True

    def readinto(self, buffer):
        if not self.rest:
            self.rest = b"".join(self.lines[self.given : self.given + 1])
            self.given += 1
        line = self.rest[: len(buffer)]
        self.rest = self.rest[len(line) :]
        buffer[: len(line)] = line
        return len(line)


def streamed(content, **options):
    """Each block of a live stream, with the number of lines that had been read by then."""
    pipe, options = Pipe(content), ReadOptions(is_stream=True, warmup=20, **options)
    for table in tables(read_chunks(io.BufferedReader(pipe), options), options):
        yield table, pipe.given


def assert_clean(table, time=TIME, clean=CLEAN):
    """The three sensors, by the ends of their names and in any order, and no others."""
    assert len(table.columns) == 3, table.roles
    places = [next(j for j, own in enumerate(table.columns) if name in own) for name in SENSORS]
    assert_array_equal(table.values[:, places], clean)
    if time is None:
        assert table.time is None
    else:
        assert_array_equal(table.time, time)
