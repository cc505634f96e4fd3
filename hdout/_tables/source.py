"""Opens a table file of any kind, which is told by its content and not by its name."""

import csv
import errno
import io
import itertools
import lzma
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
from hdout._tables.containers import ZIP, unpacked, with_random_access
from hdout._tables.declared.reading import find_parser, read_declared
from hdout._tables.delimited import read_delimited
from hdout._tables.documents import is_filler, is_json
from hdout._tables.grid import read_grid
from hdout._tables.long import widened
from hdout._tables.numbers import as_text, find_decimal, holds_arrays, is_measurement, is_number
from hdout._tables.pens import aligned
from hdout._tables.pipes import is_live
from hdout._tables.records import read_records
from hdout._tables.text import line_blocks
from hdout._tables.units import note_units, split_units

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 20_000
_DAMAGE = (
    EOFError,
    KeyError,
    NotImplementedError,
    SyntaxError,
    ValueError,
    lzma.LZMAError,
    pa.ArrowException,
    zipfile.BadZipFile,
    zlib.error,
)


def read_chunks(file: Any, options: ReadOptions) -> Iterator[Chunk]:
    """The chunks of an open, buffered file that have rows; or one empty chunk with the names."""
    try:
        chunks = without_asides(_with_rows(_by_kind(unpacked(file), options)), options)
        chunks = _with_decimal(chunks, options)
        if options.is_stream and options.keys:
            chunks = itertools.dropwhile(partial(_lacks_keys, options), chunks)
        chunks = aligned(
            map(partial(_noting_units, options), chunks), options, is_live=is_live(file)
        )
        yield from widened(_with_rows(chunks), options, is_live=is_live(file))
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        # Arrow and the decompressors raise an `OSError` with no number for bad content.
        if getattr(error, "errno", None) not in (None, errno.EINVAL):
            raise
        raise InputError(f"It is damaged, cut short or not a table: {str(error)[:200]}") from error


def _noting_units(options: ReadOptions, chunk: Chunk) -> Chunk:
    note_units(chunk.units, options)
    return chunk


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
    start = file.peek(8)[:8]
    if start.startswith((ZIP, _OLD_EXCEL)):
        return _read_workbook(with_random_access(file), options)
    if start.startswith(b"PAR1"):
        chunks = binary.read_parquet(with_random_access(file))
    elif start.startswith(b"ARROW1"):
        chunks = binary.read_feather(with_random_access(file))
    elif start.startswith(b"\xff\xff\xff\xff"):
        chunks = binary.read_arrow_stream(file)
    elif start.startswith(b"\x93NUMPY"):
        chunks = binary.read_npy(file)
    else:
        return _read_text(line_blocks(file, options), options, is_live(file))
    return _transposed(chunks, options)


def _read_text(blocks: Iterator[list[str]], options: ReadOptions, is_live: bool) -> Iterator[Chunk]:
    head: list[str] = []
    first = None
    while first is None and (block := next(blocks, None)):
        head += block
        first = next(itertools.filterfalse(is_filler, block), None)
    if first is None and options.is_stream:
        return iter(())
    blocks = itertools.chain([head] * bool(head), blocks)
    if parser := find_parser(head, options):
        return read_declared(blocks, parser, options)
    if is_json(first or ""):
        return _transposed(read_records(blocks, options, is_live), options)
    return read_delimited(blocks, options)


def _read_workbook(file: Any, options: ReadOptions) -> Iterator[Chunk]:
    from hdout._tables.workbook import sheet_rows

    rows = sheet_rows(file, options.sheet)
    first = next(rows, [])
    rows = itertools.chain([first], rows)
    if parser := find_parser([",".join([*first, ""])], replace(options, delimiter=None)):
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(rows)
        return read_declared(iter([text.getvalue().split("\n")]), parser, options)
    return read_grid(rows, options)


def _transposed(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """If that is asked for."""
    if not options.transpose:
        return chunks
    table = Chunk.joined(list(chunks))
    kept = [j for j, column in enumerate(table.columns) if not holds_arrays(column)]
    columns = [as_text(table.columns[j]).to_pylist() for j in kept]
    rows = [[str(table.names[j]) for j in kept]] * table.has_names
    rows += map(list, zip(*columns, strict=True))
    return read_grid(rows, options)


def _with_decimal(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """The first numbers that show their decimal mark decide it."""
    decimal = options.decimal
    for chunk in chunks:
        decimal = decimal or chunk.stated_decimal or _find_decimal(chunk, options)
        yield replace(chunk, decimal=decimal or ".")


def _find_decimal(chunk: Chunk, options: ReadOptions) -> str | None:
    cells: list[str] = []
    for column in chunk.columns:
        if pa.types.is_string(column.type) and len(cells) < _SAMPLE_CELLS:
            is_marked = pc.match_substring_regex(column, r"^[^a-df-z:/]*\d[.,]\d[^a-df-z:/]*$")
            cells += pc.unique(column.filter(is_marked))[:_SAMPLE_ROWS].to_pylist()
            top = as_text(column[:_SAMPLE_ROWS])
            if any(is_measurement(cell) and not is_number(cell) for cell in top[:3].to_pylist()):
                cells += split_units(top)[0].drop_null().to_pylist()
    try:
        return find_decimal(cells)
    except InputError:
        if not (options.is_stream and chunk.delimiter == ";"):
            raise
    # A stream cannot wait for clearer rows, and semicolons go with decimal commas.
    options.notify("Taking the comma as the decimal mark; --decimal overrides that.")
    return ","
