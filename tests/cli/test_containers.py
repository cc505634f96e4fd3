"""Archives, workbooks and Arrow's files are read, and other formats are named."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

import hdout
from exports import CLEAN, LONG, TABLE, assert_clean, csv
from hdout._tables import output

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
TEXT = csv(TABLE).encode()


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return written(write)


def arrow_stream(buffer):
    table = pa.Table.from_pandas(TABLE)
    with pa.ipc.new_stream(buffer, table.schema) as writer:
        writer.write(table)


WORKBOOK = written(lambda file: TABLE.to_excel(file, index=False))
PACKED = {
    "zip": zipped({"pump.csv": TEXT}),
    "zip of a Mac": zipped({"x/pump.csv": TEXT, "__MACOSX/x/._pump.csv": "a", "README.txt": "b"}),
    "zipped workbook": zipped({"pump.xlsx": WORKBOOK}),
    "bzip2": bz2.compress(TEXT),
    "xz": lzma.compress(TEXT),
    "gzipped Parquet": gzip.compress(TABLE.to_parquet()),
    "Parquet": TABLE.to_parquet(),
    "Feather": written(TABLE.to_feather),
    "Arrow stream": written(arrow_stream),
    "workbook": WORKBOOK,
}


@pytest.mark.parametrize("name", PACKED)
def test_a_packed_table_is_read(read, name):
    assert_clean(read(PACKED[name]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(lambda file: scipy.io.savemat(file, {"X": CLEAN.to_numpy()})), "MATLAB"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (pickle.dumps(TABLE), "pickle"),
        (CLEAN.to_html().encode(), "HTML"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "zip archive of 2 files .'a.csv', 'b.csv'"),
    ],
    ids=range(5),
)
def test_another_format_is_named(read, content, message):
    with pytest.raises(hdout.InputError, match=message):
        read(content)


@pytest.mark.parametrize("kind", [pa.large_string(), pa.string_view(), "dictionary"], ids=str)
def test_arrows_other_strings(read, kind):
    def stored(frame):
        columns = {name: pa.array(frame[name].astype(str).tolist()) for name in frame}
        for name, cells in columns.items():
            is_coded = isinstance(kind, str)
            columns[name] = (
                cells.cast(pa.large_string()).dictionary_encode() if is_coded else cells.cast(kind)
            )
        return written(lambda file: pq.write_table(pa.table(columns), file))

    assert_clean(read(stored(LONG)))
    assert_clean(table := read(stored(TABLE.assign(site="north"))))
    assert table[:2].labels["site"].to_pylist() == ["north"] * 2


@pytest.mark.parametrize("name", [None, "batch", "__null_dask_index__"])
def test_a_stored_index_is_no_sensor(read, name):
    frame = TABLE.set_axis(pd.Index(np.arange(40) ** 2 % 97, name=name))
    assert_clean(read(frame.to_parquet()))
    assert_clean(read(TABLE.set_index("timestamp").to_parquet()))


def changed(change):
    """The workbook, with `change` applied to the XML of each part."""
    with zipfile.ZipFile(io.BytesIO(WORKBOOK)) as book:
        return zipped({name: change(book.read(name).decode()) for name in book.namelist()})


def with_cell(xml):
    old = f'<c r="C6" t="n"><v>{CLEAN.press[4]}</v></c>'
    return changed(lambda part: part.replace(old, xml))


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="C6" t="str"><f>IF(B6&gt;0,"",B6)</f><v></v></c>',
        '<c r="C6" t="str"><f t="shared" si="0"/><v/></c>',
        '<c r="C6" t="e"><f>1/0</f><v>#DIV/0!</v></c>',
        '<c r="C6" s="0"/>',
    ],
)
def test_a_formula_that_gave_nothing_is_a_gap(read, cell):
    assert np.argwhere(np.isnan(read(with_cell(cell)).values)).tolist() == [[4, 1]]


def test_a_formula_gives_its_value_and_its_error_is_counted(read):
    assert read(with_cell('<c r="C6"><f>3+4</f><v>7</v></c>')).values[4, 1] == 7
    with pytest.warns(hdout.HdoutWarning, match="1 cell with words such as '#DIV/0!'"):
        read(with_cell('<c r="C6" t="e"><v>#DIV/0!</v></c>'))


def test_a_strict_workbook(read):
    old = "http://schemas.openxmlformats.org/"
    new = "http://purl.oclc.org/ooxml/"
    content = changed(
        lambda xml: xml.replace(
            old + "spreadsheetml/2006/main", new + "spreadsheetml/main"
        ).replace(old + "officeDocument/2006/relationships", new + "officeDocument/relationships")
    )
    assert_clean(read(content))


def test_a_stray_cell_in_the_far_corner_is_refused(read):
    book = openpyxl.load_workbook(io.BytesIO(WORKBOOK))
    book.active["XFD1048576"] = "x"
    with pytest.raises(hdout.InputError, match="row 1,048,576 and column 16,384"):
        read(written(book.save))


def test_too_many_rows_for_a_sheet_are_refused_before_any_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(output, "_save_workbook", pytest.fail)
    half = pa.table({"score": np.zeros(2**19)})
    writer = output.table_writer(tmp_path / "out.xlsx")
    with pytest.raises(hdout.InputError, match="1,048,576 rows"), writer as write:
        write(half)
        write(half)
    assert not [*Path(tmp_path).iterdir()]
