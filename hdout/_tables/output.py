"""Writes a table in chunks, atomically, in the format that the file's name asks for."""

import gzip
import json
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hdout._errors import InputError, printable
from hdout._storage.atomic import replacing
from hdout._tables.numbers import as_python, as_text, is_plain

Write = Callable[[pa.Table], None]

_SHEET_ROWS = 1_048_576
_SHEET_COLUMNS = 16_384
_CONSTANTS = {True: "true", False: "false", None: "null", (): "[]"}
_FORMULA = r"^\s*[-=+@]|^[\t\r]"
_PLAIN_NUMBER = r"^[-+]?[\d.,]+([eE][-+]?\d+)?$"


@contextmanager
def table_writer(path: Path | None) -> Iterator[Write]:
    """With no path, CSV on standard output."""
    if path is None:
        with _delimited(sys.stdout.buffer, ",") as write:
            yield write
        return
    is_packed = path.suffix.lower() == ".gz"
    suffix = (path.with_suffix("") if is_packed else path).suffix.lower()
    if suffix in (".npy", ".xls", ".json", ".hdout") or (
        is_packed and suffix in (".xlsx", ".parquet")
    ):
        raise InputError(
            f"Cannot write {str(path)!r}. Use .csv, .tsv, .jsonl (or .gz), .parquet or .xlsx."
        )
    with ExitStack() as stack:
        file: Any = stack.enter_context(replacing(path))
        if is_packed:
            file = stack.enter_context(gzip.GzipFile("", "wb", 6, file, mtime=0))
        by_suffix = {
            ".jsonl": _json_lines,
            ".ndjson": _json_lines,
            ".parquet": _parquet,
            ".xlsx": _workbook,
        }
        if suffix in by_suffix:
            yield stack.enter_context(by_suffix[suffix](file))
        else:
            yield stack.enter_context(_delimited(file, "\t" if suffix == ".tsv" else ","))


def json_line(record: dict[str, Any]) -> str:
    """Strict JSON: NaN becomes null, and infinity the largest number."""
    return json.dumps({key: _finite(value) for key, value in record.items()}, default=str) + "\n"


def json_lines(columns: dict[str, Any]) -> list[str]:
    """`json_line` for each row of these columns, several times as fast."""
    template = ", ".join(json.dumps(name).replace("%", "%%") + ": %s" for name in columns)
    cells = zip(*(map(_json_value, column) for column in columns.values()), strict=True)
    return list(map(f"{{{template}}}\n".__mod__, cells))


def _json_value(value: Any) -> str:
    kind = type(value)
    if kind is int or (kind is float and math.isfinite(value)):
        return repr(value)
    if kind is bool or value is None or value == ():
        return _CONSTANTS[value]
    return json.dumps(value) if kind is str else json.dumps(_finite(value), default=str)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    if not isinstance(value, float) or math.isfinite(value):
        return value
    return None if math.isnan(value) else math.copysign(sys.float_info.max, value)


def _defused(text: pa.Array) -> pa.Array:
    """A spreadsheet takes a cell that starts with an apostrophe as text, and never as a formula."""
    is_risky = pc.and_not(
        *(pc.match_substring_regex(text, rule) for rule in (_FORMULA, _PLAIN_NUMBER))
    )
    return pc.if_else(is_risky, pc.binary_join_element_wise("'", text, ""), text)


@contextmanager
def _delimited(file: Any, delimiter: str) -> Iterator[Write]:
    is_first = True
    is_terminal = file.isatty()

    def write(table: pa.Table) -> None:
        nonlocal is_first
        columns = [c if is_plain(c.type) else _defused(as_text(c)) for c in table.columns]
        names = _defused(pa.array(table.column_names)).to_pylist()
        sink = pa.BufferOutputStream()
        options = pyarrow.csv.WriteOptions(include_header=is_first, delimiter=delimiter)
        pyarrow.csv.write_csv(pa.table(columns, names), sink, options)
        text = sink.getvalue()
        file.write(printable(text.to_pybytes().decode()).encode() if is_terminal else text)
        is_first = False

    yield write
    file.flush()


@contextmanager
def _json_lines(file: Any) -> Iterator[Write]:
    def write(table: pa.Table) -> None:
        columns = {name: as_python(table[name].combine_chunks()) for name in table.column_names}
        file.write("".join(json_lines(columns)).encode())

    yield write


@contextmanager
def _parquet(file: Any) -> Iterator[Write]:
    import pyarrow.parquet

    with ExitStack() as stack:
        writers: list[Any] = []

        def write(table: pa.Table) -> None:
            if not writers:
                writers.append(
                    stack.enter_context(pyarrow.parquet.ParquetWriter(file, table.schema))
                )
            try:
                table = table.cast(writers[0].schema)
            except pa.ArrowException as error:
                raise InputError(
                    f"A label changes its type, which Parquet cannot hold: {error}"
                ) from error
            writers[0].write_table(table)

        yield write


@contextmanager
def _workbook(file: Any) -> Iterator[Write]:
    """Writing is slow, so it waits until the table is known to fit."""
    parts: list[pa.Table] = []

    def keep(table: pa.Table) -> None:
        parts.append(table)
        if sum(map(len, parts)) >= _SHEET_ROWS or table.num_columns > _SHEET_COLUMNS:
            raise InputError(
                f"A sheet holds {_SHEET_ROWS:,} rows and {_SHEET_COLUMNS:,} columns at most. "
                "Write CSV or Parquet."
            )

    yield keep
    _save_workbook(parts, file)


def _save_workbook(parts: list[pa.Table], file: Any) -> None:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("scores")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return _finite(value)
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        text.data_type = "s"
        return text

    try:
        for i, table in enumerate(parts):
            columns = [(c if is_plain(c.type) else as_text(c)).to_pylist() for c in table.columns]
            for row in [table.column_names] * (i == 0) + list(zip(*columns, strict=True)):
                sheet.append([cell(value) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(file)
