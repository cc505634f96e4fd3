"""Opens a table file of any kind, which is told by its content and not by its name."""

import gzip
import itertools
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from hdout._errors import InputError
from hdout._tables import binary, text
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.delimited import read_delimited
from hdout._tables.records import is_filler, read_records

_SUMMARY = re.compile(r"(?i)((grand )?totals?|sum|summe|gesamt|average|mean):?")
_LABEL_COLUMNS = 5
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
        last = None
        for chunk in _by_kind(text.unpacked(file), options):
            if last is not None and len(last) and len(chunk):
                yield last
            if last is None or len(chunk) or not len(last):
                last = chunk
        if last is not None:
            yield _without_totals(last, options)
    except InputError:
        raise
    except (*_DAMAGE, pa.ArrowException) as error:
        raise InputError(f"It is damaged, cut short or not a table: {str(error)[:200]}") from error


def _without_totals(chunk: Chunk, options: ReadOptions) -> Chunk:
    """A spreadsheet's closing sums would pass for a grossly outlying row."""
    while len(chunk):
        cells = [str(column[-1].as_py()).strip() for column in chunk.columns[:_LABEL_COLUMNS]]
        if not (word := next(filter(_SUMMARY.fullmatch, cells), None)):
            break
        options.notify(f"Skipped a closing row labelled {word!r}.")
        chunk = replace(chunk, columns=[column[:-1] for column in chunk.columns])
    return chunk


def _by_kind(file: Any, options: ReadOptions) -> Iterator[Chunk]:
    magic = file.peek(8)[:8]
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or a password-protected Excel file. Save it as xlsx or CSV.")
    if magic.startswith((b"PAR1", b"\x93NUMPY", b"PK\x03\x04")):
        if not file.seekable() or isinstance(file, gzip.GzipFile):
            raise InputError("Parquet, .npy and xlsx cannot be read from a pipe or through gzip.")
        if magic.startswith(b"PAR1"):
            return binary.read_parquet(file, options)
        return binary.read_workbook(file, options) if magic[:2] == b"PK" else binary.read_npy(file)
    lines, head = text.lines(text.decoded(file, options.encoding)), []
    for line in lines:
        head.append(line)
        if not is_filler(line):
            break
    reader = read_records if head and is_json(head[-1]) else read_delimited
    return reader(itertools.chain(head, lines), options)


def is_json(line: str) -> bool:
    """Whether a first line starts JSON, and is not a header such as "[bar],[rpm]"."""
    start = line.lstrip()
    return start.startswith("{") or (start.startswith("[") and not start[1:2].isalpha())
