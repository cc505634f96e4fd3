"""Reads the command's input files, and says which columns it used."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from hdout._cli.console import say, with_progress
from hdout._errors import InputError, counted, listing
from hdout._missing import Missing
from hdout._table import Legend
from hdout._tables.chunk import Chunk, Expected, ReadOptions
from hdout._tables.file_table import FileTable
from hdout._tables.reader import tables, whole_table
from hdout._tables.roles import SENSOR
from hdout._tables.source import read_chunks


def read_options(flags: dict[str, Any]) -> ReadOptions:
    """From `options.table_flags`, and any other fields of `ReadOptions`."""
    own = dict(flags)
    missing = Missing(own.pop("missing", ()), finds=not own.pop("keep_codes", False))
    return ReadOptions(**own, missing=missing, notify=say)


def expecting(options: ReadOptions, names: Any, legend: Legend) -> ReadOptions:
    """For the columns of a model or a monitor, if it has any yet."""
    return replace(options, expected=Expected(tuple(names), legend)) if len(names) else options


def read_whole(path: Path, flags: dict[str, Any]) -> FileTable:
    options = read_options(flags)
    with opened(path) as file:
        table = whole_table(with_progress(read_chunks(file, options), file, "Reading"), options)
    announce(table)
    return table


def announced(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[FileTable]:
    """Their tables. It says which columns are used whenever that changes."""
    width = 0
    for table in tables(chunks, options):
        if table.values.shape[1] != width:
            width = table.values.shape[1]
            announce(table)
        yield table


def read_file(path: Path, options: ReadOptions) -> Iterator[FileTable]:
    """In bounded memory unless the file is long or transposed, and with a progress bar."""
    with opened(path) as file:
        yield from with_progress(announced(read_chunks(file, options), options), file, "Reading")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """The file, or standard input for "-". An error in reading it gets its name."""
    is_piped = str(path) == "-"
    with (
        nullcontext(sys.stdin.buffer) if is_piped else open(path, "rb") as file,
        naming("standard input" if is_piped else repr(str(path))),
    ):
        yield file


@contextmanager
def naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {source}. {error}") from error


def announce(table: FileTable) -> None:
    used = [name for name, role in table.roles.items() if role == SENSOR]
    say(f"Using {counted(len(used), 'column')}: {listing(used, 12)}.")
    if labels := [f"{name!r} ({table.roles[name]})" for name in table.labels]:
        more = f" and {len(labels) - 50} more" if len(labels) > 50 else ""
        say(f"Carried through as labels: {', '.join(labels[:50])}{more}.")
