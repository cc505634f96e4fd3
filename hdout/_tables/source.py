"""Opens a table file of any kind, which is told by its content and not by its name."""

import gzip
import itertools
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError, listing
from hdout._names import find_names
from hdout._tables import binary
from hdout._tables.asides import without_asides
from hdout._tables.chunk import Chunk, ReadOptions, Skipped
from hdout._tables.delimited import read_delimited
from hdout._tables.grid import read_grid
from hdout._tables.long import widened
from hdout._tables.numbers import as_text, find_decimal
from hdout._tables.records import is_filler, is_json, read_records
from hdout._tables.text import line_blocks

_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 20_000
_DAMAGE = (
    EOFError,
    KeyError,
    SyntaxError,
    ValueError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    zlib.error,
)


def read_chunks(file: Any, options: ReadOptions) -> Iterator[Chunk]:
    """The chunks of an open, buffered file that have rows; or one empty chunk with the names."""
    try:
        chunks = _with_decimal(
            without_asides(_with_rows(_by_kind(file, options)), options), options
        )
        if options.is_stream and options.keys:
            chunks = itertools.dropwhile(partial(_lacks_keys, options), chunks)
        yield from widened(_with_rows(chunks), options, is_live=not file.seekable())
    except InputError:
        raise
    except (*_DAMAGE, pa.ArrowException) as error:
        raise InputError(f"It is damaged, cut short or not a table: {str(error)[:200]}") from error


def _lacks_keys(options: ReadOptions, chunk: Chunk) -> bool:
    """A first message that does not say whose it is must not end the stream."""
    if lacks := chunk.is_sparse and None in find_names(list(options.keys), chunk.names):
        text = f"Skipped lines that have no {listing(options.keys)}."
        options.on_skip(Skipped("no key", text, count=len(chunk)))
    return lacks


def _with_rows(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    empty, has_rows = [], False
    for chunk in chunks:
        empty, has_rows = [chunk], has_rows or bool(len(chunk))
        if len(chunk):
            yield chunk
    yield from () if has_rows else empty


def _by_kind(file: Any, options: ReadOptions) -> Iterator[Chunk]:
    if file.peek(2).startswith(b"\x1f\x8b"):
        file = gzip.GzipFile(fileobj=file)
    magic = file.peek(8)[:8]
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    if magic.startswith((b"PAR1", b"\x93NUMPY", b"PK\x03\x04")):
        if not file.seekable() or isinstance(file, gzip.GzipFile):
            raise InputError("Parquet, .npy and xlsx cannot be read from a pipe or through gzip.")
        if magic.startswith(b"PK"):
            return binary.read_workbook(file, options)
        chunks = binary.read_parquet(file) if magic[:1] == b"P" else binary.read_npy(file)
    else:
        blocks, head, first = line_blocks(file, options), [], None
        while first is None and (block := next(blocks, None)):
            head += block
            first = next(itertools.filterfalse(is_filler, block), None)
        if first is None and options.is_stream:
            return iter(())
        blocks = itertools.chain([head] * bool(head), blocks)
        if not is_json(first or ""):
            return read_delimited(blocks, options)
        chunks = read_records(blocks, options)
    return _transposed(Chunk.joined(list(chunks)), options) if options.transpose else chunks


def _transposed(table: Chunk, options: ReadOptions) -> Iterator[Chunk]:
    columns = [as_text(column).to_pylist() for column in table.columns]
    rows = [list(map(str, table.names))] * table.has_names + [
        *map(list, zip(*columns, strict=True))
    ]
    return read_grid(rows, options)


def _with_decimal(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """The first numbers that show their decimal mark decide it."""
    decimal = options.decimal
    for chunk in chunks:
        decimal = decimal or _find_decimal(chunk, options)
        yield replace(chunk, decimal=decimal or ".")


def _find_decimal(chunk: Chunk, options: ReadOptions) -> str | None:
    cells: list[str] = []
    for column in chunk.columns:
        if pa.types.is_string(column.type) and len(cells) < _SAMPLE_CELLS:
            is_marked = pc.match_substring_regex(column, r"^[^a-df-z:/]*\d[.,]\d[^a-df-z:/]*$")
            cells += pc.unique(column.filter(is_marked))[:_SAMPLE_ROWS].to_pylist()
    try:
        return find_decimal(cells)
    except InputError:
        if not (options.is_stream and chunk.delimiter == ";"):
            raise
    # A stream cannot wait for clearer rows, and semicolons go with decimal commas.
    options.notify("Taking the comma as the decimal mark; --decimal overrides that.")
    return ","
