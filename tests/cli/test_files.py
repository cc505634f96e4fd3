"""One table, saved in many ways, must score the same; an ambiguous one must say why."""

import gzip
import io
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hdout
from hdout._tables import text
from hdout._tables.chunk import Expected, ReadOptions
from hdout._tables.numbers import parse_number
from hdout._tables.reader import tables
from hdout._tables.source import read_chunks
from synthetic import normal

pytestmark = pytest.mark.usefixtures("fitted")


def csv(table, **options):
    return table.to_csv(**{"index": False} | options)


def binary(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def scores(run, content, flags=""):
    Path("batch").write_bytes(content.encode() if isinstance(content, str) else content)
    return pd.read_csv(io.StringIO(run(f"score model batch {flags}").stdout))


def grouped(table, thousands, decimal):
    spelling = str.maketrans({",": thousands, ".": decimal})
    return table.map(
        lambda cell: cell if isinstance(cell, str) else f"{cell:,.4f}".translate(spelling)
    )


FORMS = {
    "german": lambda t: csv(t, sep=";", decimal=",").encode("cp1252"),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "thousands": lambda t: csv(grouped(t, ",", ".")),
    "european thousands": lambda t: csv(grouped(t, ".", ","), sep=";"),
    "french thousands": lambda t: csv(grouped(t, "\u202f", ","), sep="\t"),
    "utf-16": lambda t: csv(t, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: csv(t).encode("utf-16-le"),
    "old mac": lambda t: csv(t, lineterminator="\r"),
    "declared separator": lambda t: "sep=|\n" + csv(t, sep="|"),
    "title": lambda t: ("Pump 3, export\n\n" + csv(t) + "\n\n").encode("utf-8-sig"),
    "padded title": lambda t: "Pump 3,,,\n,,,\n" + csv(t) + ",,,\n",
    "joined": lambda t: csv(t[:20]) + csv(t[20:]),
    "total": lambda t: csv(t) + "Total,1,2,3\n",
    "trailing separators": lambda t: csv(t).replace("\n", ",\n"),
    "spaces": lambda t: csv(t, quoting=2).replace(",", ", "),
    "header case": lambda t: csv(
        t.rename(columns=lambda name: f" {name.upper().replace(' ', '_')}")
    ),
    "no header": lambda t: csv(t, header=False),
    "savetxt": lambda t: binary(lambda file: np.savetxt(file, t.iloc[:, 1:])),
    "row names from R": lambda t: csv(t, index=True, index_label=False),
    "line break in a label": lambda t: csv(t.assign(note='a "b"\nc,d')),
    "shuffled gzip": lambda t: gzip.compress(csv(t.iloc[:, ::-1]).encode()),
    "json lines": lambda t: "# export\n" + t.to_json(orient="records", lines=True),
    "json array": lambda t: t.to_json(orient="records", indent=1),
    "parquet": lambda t: binary(t.to_parquet),
    "xlsx": lambda t: binary(lambda file: t.to_excel(file, index=False, startrow=2, startcol=1)),
    "npy": lambda t: binary(lambda file: np.save(file, t.iloc[:, 1:].to_numpy())),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_ordinary_file_gives_the_clean_files_result(run, pump, form):
    assert_allclose(
        scores(run, form(pump[300:])).score, hdout.load("model").score(pump[300:]).score
    )
    Path("again").write_bytes(
        content.encode() if isinstance(content := form(pump[:300]), str) else content
    )
    run("fit again -o second")
    assert hdout.load("second").n_columns == 3
    assert hdout.load("second").limit == pytest.approx(hdout.load("model").limit)


def test_chunks_join_up(run, pump, monkeypatch):
    content = FORMS["line break in a label"](pump)
    whole = scores(run, content)
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 2000)
    monkeypatch.setattr(text, "_READ_BYTES", 97)
    pd.testing.assert_frame_equal(scores(run, content), whole)


@pytest.mark.parametrize("spelling", ["", "NA", "n/a", "NULL", "#N/A", " - ", "?"])
def test_spellings_of_a_gap(run, pump, spelling):
    batch = pump[300:].copy()
    batch.iloc[0, 1:], batch.iloc[1, 2] = np.nan, np.nan
    found = scores(run, csv(batch, na_rep=spelling))
    assert found.iloc[0].drop("time").isna().all()
    assert_allclose(found.score[1:], hdout.load("model").score(batch[1:]).score)


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [
        ("(1.5)", ".", -1.5),
        ("1,5-", ",", -1.5),
        ("\u22121e3", ".", -1e3),
        ("\uff11\uff12", ".", 12),
        ("1'000", ".", 1e3),
    ]
    + [(text, ".", None) for text in ("1,5", "1_000", "0x10", "1.2.3", "12 bar", "2026-01-01")],
)
def test_numbers_as_people_write_them(text, decimal, value):
    assert parse_number(text, decimal) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b\n" + "1.5,2.5\n" * 30 + "3,1.2.3\n", "'b' holds '1.2.3' in data row 31"),
        ("a,b\n" + "1.5,12\n" * 30 + "1.5,12 bar\n", "'b' holds '12 bar'"),
        ("a;b\n" + "1,234;2,345\n" * 30, "decimals or thousands"),
        ("a,b\n" + "1,2\n" * 30 + "3\n", "Line 32 has 1 field"),
        ("a,a\n" + "1,2\n" * 30, "More than one column is named 'a'"),
        ('{"a": 1}\n{"a": \n', "Line 2 is not valid JSON"),
        ("", "empty"),
        ("a,b\n", "No column holds measurements"),
        ("\1\2\0" * 99, "binary"),
        ("PK\3\4 cut", "damaged"),
    ],
)
def test_an_unreadable_file_gets_its_cause(run, content, message):
    Path("bad.csv").write_text(content)
    error = run("fit bad.csv -o other", code=1).stderr
    assert "'bad.csv'" in error
    assert message in error


def test_a_line_over_the_limit_is_refused(run, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE_CHARACTERS", 20)
    assert "Line 1 is longer than 20" in run("score model new.csv", code=1).stderr


def test_time_and_id_columns_are_labels_and_flags_override(run, pump):
    extra = {
        "sample_id": range(900, 0, -3),
        "step": np.arange(300) / 2,
        "cycle time": normal(0, 300),
        "site": "north",
    }
    pump[:300].assign(**extra).to_csv("wide.csv")
    said = run("fit wide.csv -o other").stderr
    assert hdout.load("other").columns == (*pump.columns[1:], "cycle time")
    assert "(counter), 'time' (time), 'sample_id' (id), 'step' (counter), 'site' (text)" in said
    run("fit wide.csv -o other --columns VOLTS,step,site --ignore site")
    assert hdout.load("other").columns == ("volts", "step")


def test_a_shuffled_index_and_an_epoch_are_labels_and_nested_keys_are_columns(run, pump):
    table = pump[:300].sample(frac=1, random_state=0).drop(columns="time")
    table.assign(t_ms=1.7e12 + np.cumsum(np.abs(normal(0, 300)))).to_csv("shuffled.csv")
    run("fit shuffled.csv -o other")
    assert hdout.load("other").columns == tuple(table)
    Path("nested").write_text(
        "".join(f'{{"a": {a}, "in": {{"b": {b}}}}}\n' for a, b in normal(0, 30, 2))
    )
    run("fit nested -o other")
    assert hdout.load("other").columns == ("a", "in.b")


def test_wavelengths_are_a_header(run):
    pd.DataFrame(normal(0, 30, 12), columns=np.arange(400, 424, 2)).to_csv(
        "spectra.csv", index=False
    )
    assert "30 rows, 12 columns" in run("fit spectra.csv -o other").stdout


def test_a_workbook_with_two_tables_or_an_uncalculated_formula(run, pump):
    with pd.ExcelWriter("two.xlsx") as book:
        pump.to_excel(book, sheet_name="old", index=False)
        pump.assign(volts=["=1+1", *pump.volts[1:]]).to_excel(book, sheet_name="new", index=False)
    assert "--sheet" in run("score model two.xlsx", code=1).stderr
    assert "'=1+1'" in run("score model two.xlsx --sheet new", code=1).stderr
    assert len(run("score model two.xlsx --sheet old").stdout.splitlines()) == 361


def test_labels_cannot_become_formulas(run, pump):
    notes = ["=1+1", "@SUM(A1)", "+cmd", "-5", "\x07bell"]
    pump[:5].assign(**{"=note": notes, "score": 7}).to_csv("notes.csv", index=False)
    run("score model notes.csv -o out.csv")
    run("score model notes.csv -o out.xlsx")
    written = pd.read_csv("out.csv")
    assert written["'=note"].tolist() == ["'=1+1", "'@SUM(A1)", "'+cmd", "-5", "\x07bell"]
    assert (written.input_score == 7).all()
    cells = openpyxl.load_workbook("out.xlsx").active["B"]
    assert [cell.value for cell in cells[:5]] == ["=note", *notes[:4]]
    assert {cell.data_type for cell in cells} == {"s"}


PIECES = [
    *'",;\t \n\r{}[]:\\\0\ufeffé=(-.',
    "a",
    "b",
    "1",
    "2.5",
    "1e999",
    "null",
    "NaN",
    "sep=",
    '"a"',
    '"b":',
    "\\ud800",
]
PIECES += ["2031-03-01 10:00", "01/02/31", "Total", "-9999", "#"]
STARTS = [b"", b"a,b\n1,2\n", b'{"a": 1}\n', b"\x1f\x8b", b"PAR1"]
STARTS += [b"time,tag,value\n2031-03-01 09:00,a,1\n", b"date,a,b\n1/2/2031,1,2\n"]
GARBAGE = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)


class TestFuzz:
    @pytest.fixture(scope="class")
    @staticmethod
    def fitted(): ...

    @settings(max_examples=1500)
    @given(
        content=st.one_of(
            st.lists(GARBAGE, max_size=4).map("\n".join).map(str.encode), st.binary(max_size=30)
        ),
        start=st.sampled_from(STARTS),
        sensors=st.sampled_from([None, Expected(("a", "b")), Expected((0, 1))]),
        is_stream=st.booleans(),
        transpose=st.sampled_from([False, False, False, True]),
    )
    def test_any_input_gives_numbers_or_an_input_error(
        self, content, start, sensors, is_stream, transpose
    ):
        options = ReadOptions(expected=sensors, is_stream=is_stream, transpose=transpose)
        chunks = read_chunks(io.BufferedReader(io.BytesIO(start + content)), options)
        try:
            for table in tables(chunks, options):
                assert table.values.dtype == float
                assert all(len(cells) == len(table) for cells in table.labels.values())
        except hdout.InputError:
            return
