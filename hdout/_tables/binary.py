"""Parquet, .npy and xlsx."""

import itertools
import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, listing, suggest
from hdout._input import Label
from hdout._tables.chunk import CHUNK_CELLS, Chunk, ReadOptions
from hdout._tables.grid import SAMPLE_ROWS, Row, find_layout, to_columns
from hdout.compute import row_blocks


def read_parquet(file: IO[bytes], options: ReadOptions) -> Iterator[Chunk]:
    import pyarrow.parquet

    reader = pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    schema, decimal = reader.schema_arrow, options.decimal or "."
    yield Chunk(schema.names, [pa.array([], field.type) for field in schema], decimal)
    for batch in reader.iter_batches(max(CHUNK_CELLS // len(schema), 16), use_threads=False):
        yield Chunk(schema.names, batch.columns, decimal)


def read_npy(file: IO[bytes]) -> Iterator[Chunk]:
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
    rows = enumerate(_sheet_rows(file, options), 1)
    sample = list(itertools.islice(rows, SAMPLE_ROWS))
    width = max((j + 1 for _, row in sample for j, cell in enumerate(row) if cell), default=0)
    names, n_above, decimal = find_layout(
        [_padded(row, width)[:width] for _, row in sample], options
    )
    body = ((at, _padded(row, width)) for at, row in itertools.chain(sample[n_above:], rows))
    yield Chunk(names, to_columns([], width), decimal)
    while block := list(itertools.islice(body, max(CHUNK_CELLS // 4 // width, 16))):
        yield Chunk(names, to_columns(block, width), decimal)


def _padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))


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
