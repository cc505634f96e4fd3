"""Parquet, .npy and xlsx."""

import itertools
import os
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError, listing, suggest
from hdout._names import Label
from hdout._tables.chunk import CHUNK_CELLS, Chunk, ReadOptions
from hdout._tables.grid import read_grid
from hdout._tables.sample import SAMPLE_ROWS, Row
from hdout.compute import row_blocks


def read_parquet(file: IO[bytes]) -> Iterator[Chunk]:
    import pyarrow.parquet

    reader = pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    schema = reader.schema_arrow
    names: dict[Label, None] = {}
    for batch in reader.iter_batches(max(CHUNK_CELLS // len(schema), 16), use_threads=False):
        own = [
            part
            for named in zip(schema.names, batch.columns, strict=True)
            for part in _flat(*named)
        ]
        if len(by_name := dict(own)) < len(own):
            raise InputError("More than one column has the same name. Rename one.")
        names |= dict.fromkeys(by_name)
        yield Chunk(list(names), [by_name.get(name, pa.nulls(len(batch))) for name in names])
    if not names:
        yield Chunk(schema.names, [pa.array([], field.type) for field in schema])


def _flat(name: str, column: pa.Array) -> Iterator[tuple[Label, pa.Array]]:
    """Structs and lists of numbers as columns, named as those of JSON are."""
    kind = column.type
    if pa.types.is_struct(kind):
        for field, inner in zip(kind, column.flatten(), strict=True):
            yield from _flat(f"{name}.{field.name}", inner)
    elif pa.types.is_dictionary(kind):
        yield name, column.dictionary_decode()
    elif hasattr(kind, "value_field") and pa.types.is_primitive(kind.value_type):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        starts, items = np.cumsum(lengths) - lengths, column.flatten()
        for j in range(lengths.max(initial=0)):
            yield f"{name}[{j}]", items.take(pa.array(starts + j, mask=lengths <= j))
    else:
        yield name, column


def read_npy(file: IO[bytes]) -> Iterator[Chunk]:
    if not os.path.isfile(getattr(file, "name", "")):
        raise InputError("An .npy file cannot be read from standard input.")
    whole = np.load(file.name, mmap_mode="r", allow_pickle=False)
    shape, names = whole.shape, whole.dtype.names
    if whole.ndim not in (1, 2) or (names and whole.ndim > 1) or whole.dtype.kind not in "biufV":
        raise InputError(f"It holds {whole.dtype} of shape {shape}, not a table of numbers.")
    width = len(names) if names else shape[1] if whole.ndim == 2 else 1
    labels: list[Label] = list(names or range(width))
    for rows in row_blocks(shape[0], width, max(CHUNK_CELLS, 16 * width)) or [slice(0, 0)]:
        # Mapped afresh for each block, or the pages already read would stay resident.
        block = np.load(file.name, mmap_mode="r")[rows]
        columns = [block[name] for name in names] if names else block.reshape(-1, width).T
        file.seek(rows.stop * (whole.nbytes // max(shape[0], 1)))
        yield Chunk(labels, [pa.array(np.array(c, c.dtype.newbyteorder("="))) for c in columns])


def read_workbook(file: IO[bytes], options: ReadOptions) -> Iterator[Chunk]:
    return read_grid(_sheet_rows(file, options), options)


def _sheet_rows(file: IO[bytes], options: ReadOptions) -> Iterator[Row]:
    import openpyxl

    with warnings.catch_warnings():
        # It warns of styles and extensions that it skips, none of which holds a value.
        warnings.simplefilter("ignore")
        values, formulas = (
            openpyxl.load_workbook(file, True, data_only=only) for only in (True, False)
        )
    title = _choose_sheet(values, options)
    # A formula that was never calculated has no value, and must not pass for a gap.
    for row, written in zip(_cells(values[title]), _cells(formulas[title]), strict=True):
        yield [
            _text(source if value is None else value)
            for value, source in zip(row, written, strict=True)
        ]


def _choose_sheet(book: Any, options: ReadOptions) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if options.sheet is not None:
        if options.sheet not in titles:
            hint = suggest(options.sheet, titles)
            raise InputError(f"It has no sheet {options.sheet!r}, only {listing(titles)}.{hint}")
        return options.sheet
    tables = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible" and _has_numbers(sheet)
    ]
    if len(tables) > 1:
        raise InputError(
            f"Several sheets hold numbers: {listing(tables)}. Choose one with --sheet."
        )
    return (tables or titles)[0]


def _has_numbers(sheet: Any) -> bool:
    top = itertools.islice(_cells(sheet), SAMPLE_ROWS)
    return any(isinstance(cell, int | float) for row in top for cell in row)


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=True)


def _text(value: Any) -> str:
    return "" if value is None else str(value)
