"""Reads the command's input files, and says which columns it used."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import hdout
from hdout._cli.console import say, with_progress
from hdout._errors import InputError, counted, listing
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import as_text
from hdout._tables.roles import Selection, choose_sensors, locate, match_sensors, matrix
from hdout._tables.source import read_chunks


@dataclass(frozen=True)
class Rows:
    """Measurements, and the columns that are only carried through."""

    X: np.ndarray
    sensors: list[Any]
    labels: list[tuple[str, pa.Array]]

    @property
    def named(self) -> Any:
        """`X` as the library takes it, with its column names if the file had any."""
        return (
            dict(zip(self.sensors, self.X.T, strict=True))
            if isinstance(self.sensors[0], str)
            else self.X
        )


def split_flags(flags: dict[str, Any]) -> tuple[ReadOptions, Selection]:
    choice = {key: value for key, value in flags.items() if key in ("columns", "ignore")}
    form = {key: value for key, value in flags.items() if key not in choice}
    return ReadOptions(**form, notify=say), Selection(**choice, notify=say)


def read_whole(path: Path, flags: dict[str, Any]) -> Rows:
    options, selection = split_flags(flags)
    with _chunks_of(path, options) as chunks:
        table = _joined(list(chunks))
        sensors = choose_sensors(table, selection)
        locate([table.names[j] for j in sensors], table.names)
        labels = _announce(table, sensors)
        return _rows(table, sensors, labels, 0)


def read_for_model(path: Path, flags: dict[str, Any], model: hdout.Model) -> Iterator[Rows]:
    """Blocks of rows in the model's columns."""
    options, selection = split_flags(flags)
    with _chunks_of(path, options) as chunks:
        sensors: list[int] = []
        labels: list[int] = []
        done = 0
        for chunk in chunks:
            if not sensors:
                sensors = match_sensors(chunk, model.columns, model.n_columns, selection)
                labels = _announce(chunk, sensors)
            yield _rows(chunk, sensors, labels, done)
            done += len(chunk)


@contextmanager
def _chunks_of(path: Path, options: ReadOptions) -> Iterator[Iterator[Chunk]]:
    is_piped = str(path) == "-"
    try:
        with nullcontext(sys.stdin.buffer) if is_piped else open(path, "rb") as file:
            yield with_progress(read_chunks(file, options), file, "Reading")
    except InputError as error:
        raise InputError(
            f"Cannot read {'standard input' if is_piped else repr(str(path))}. {error}"
        ) from error


def _announce(table: Chunk, sensors: list[int]) -> list[int]:
    """Say how the columns are used; returns the labels' positions."""
    labels = [
        j
        for j in sorted(set(range(len(table.names))) - set(sensors))
        if not (
            str(table.names[j]).startswith("unnamed")
            and not any(as_text(table.columns[j]).to_pylist())
        )
    ]
    used = [table.names[j] for j in sensors]
    say(f"Using {counted(len(used), 'column')}: {listing(used, 12)}.")
    if labels:
        say(f"Carried through as labels: {listing([table.names[j] for j in labels], 12)}.")
    return labels


def _rows(chunk: Chunk, sensors: list[int], labels: list[int], rows_before: int) -> Rows:
    carried = [(_label_name(chunk.names[j]), chunk.columns[j]) for j in labels]
    return Rows(matrix(chunk, sensors, rows_before), [chunk.names[j] for j in sensors], carried)


def _label_name(name: Any) -> str:
    return name if isinstance(name, str) else f"column {name}"


def _joined(chunks: list[Chunk]) -> Chunk:
    """One chunk. In JSON Lines a key may appear late, or change its type."""
    columns = []
    for j in range(len(chunks[-1].names)):
        parts = [c.columns[j] if j < len(c.columns) else pa.nulls(len(c)) for c in chunks]
        if len({part.type for part in parts}) > 1:
            parts = [as_text(part) for part in parts]
        columns.append(parts[0] if len(parts) == 1 else pa.concat_arrays(parts))
    return Chunk(chunks[-1].names, columns, chunks[-1].decimal)
