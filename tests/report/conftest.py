import base64
import gzip
import html
import json
import re

import pandas as pd
import pytest

import hdout
from synthetic import sensors


class Written:
    """A report's file: its `text` without the scripts, and its `figures`."""

    def __init__(self, path, verdict):
        self.path, self.verdict, self.source = path, verdict, path.read_text(encoding="utf-8")
        self.markup, packed = self.source.split('<script id="figures" type="application/gzip">')
        self.figures = json.loads(gzip.decompress(base64.b64decode(packed.split("<")[0])))
        body = self.markup.split("<body>")[1]
        self.text = " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())

    def trace(self, figure, name):
        return next(trace for trace in figure["data"] if trace.get("name") == name)


@pytest.fixture
def write(tmp_path):
    def write(baseline, data, **options):
        path = tmp_path / "report.html"
        return Written(path, hdout.report(baseline, data, path, **options))

    return write


@pytest.fixture
def plant():
    """A reference, and ten hours in which s1 is biased for one and s4 drops out for a half."""
    rows = sensors(0, 1600).set_index(pd.date_range("2031-04-01 07:20", periods=1600, freq="min"))
    healthy, today = rows[:1000], rows[1000:].copy()
    today.iloc[120:180, 1] += 25
    today.iloc[400:430, 4] = None
    return healthy, today
