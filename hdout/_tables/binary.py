"""Parquet, Arrow's own files and .npy."""

import io
import os
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError
from hdout._input import stored_index
from hdout._names import Label
from hdout._records import by_name
from hdout._tables.chunk import CHUNK_CELLS, Chunk, as_array
from hdout._tables.roles import ID
from hdout.compute import row_blocks

# The later stages know only the plain types.
_PLAIN_TYPES = {
    pa.large_string(): pa.string(),
    pa.string_view(): pa.string(),
    pa.large_binary(): pa.binary(),
    pa.binary_view(): pa.binary(),
}


def read_parquet(file: IO[bytes]) -> Iterator[Chunk]:
    import pyarrow.parquet

    reader = pyarrow.parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
    size = _chunk_rows(reader.schema_arrow)
    return _chunks(reader.schema_arrow, reader.iter_batches(size, use_threads=False))


def read_feather(file: IO[bytes]) -> Iterator[Chunk]:
    reader = pa.ipc.open_file(file)
    return _chunks(reader.schema, _checked(map(reader.get_batch, range(reader.num_record_batches))))


def read_arrow_stream(file: IO[bytes]) -> Iterator[Chunk]:
    reader = pa.ipc.open_stream(file)
    return _chunks(reader.schema, _checked(reader))


def _checked(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Arrow trusts the offsets in its own files, so a damaged one could crash it."""
    for batch in batches:
        batch.validate(full=True)
        size = _chunk_rows(batch.schema)
        yield from (batch.slice(start, size) for start in range(0, len(batch), size))


def _chunk_rows(schema: pa.Schema) -> int:
    return max(CHUNK_CELLS // max(len(schema), 1), 16)


def _chunks(schema: pa.Schema, batches: Iterable[pa.RecordBatch]) -> Iterator[Chunk]:
    roles: dict[Label, str] = dict.fromkeys(stored_index(schema), ID)
    names: dict[Label, None] = {}
    for batch in batches:
        own = [
            part
            for named in zip(schema.names, batch.columns, strict=True)
            for part in _flat(*named)
        ]
        if len(found := dict(own)) < len(own):
            raise InputError("More than one column has the same name. Rename one.")
        names |= dict.fromkeys(found)
        columns = [found.get(name, pa.nulls(len(batch))) for name in names]
        yield Chunk(list(names), columns, roles=roles)
    if not names:
        yield Chunk(schema.names, [pa.nulls(0, field.type) for field in schema])


def _flat(name: str, column: pa.Array) -> Iterator[tuple[Label, pa.Array]]:
    """Structs, maps and lists as columns, named as those of JSON are."""
    kind = column.type
    if pa.types.is_struct(kind):
        for field, inner in zip(kind, column.flatten(), strict=True):
            yield from _flat(f"{name}.{field.name}", inner)
    elif pa.types.is_dictionary(kind):
        yield from _flat(name, _plain(column.dictionary).take(column.indices))
    elif pa.types.is_run_end_encoded(kind):
        yield from _flat(name, pc.run_end_decode(column))
    elif pa.types.is_map(kind) or hasattr(kind, "value_field"):
        yield name, column
        yield from _items(name, column)
    else:
        yield name, _plain(column)


def _items(name: str, column: pa.Array) -> Iterator[tuple[Label, pa.Array]]:
    if pa.types.is_map(column.type) or pa.types.is_struct(column.type.value_type):
        rows = [by_name(items or []) or {} for items in column.to_pylist()]
        for key in dict.fromkeys(key for row in rows for key in row):
            yield f"{name}.{key}", as_array([row.get(key) for row in rows])
    elif pa.types.is_primitive(column.type.value_type):
        lengths = pc.list_value_length(column).fill_null(0).to_numpy()
        starts = np.cumsum(lengths) - lengths
        items = column.flatten()
        for j in range(lengths.max(initial=0)):
            yield f"{name}[{j}]", items.take(pa.array(starts + j, mask=lengths <= j))


def _plain(column: pa.Array) -> pa.Array:
    return column.cast(_PLAIN_TYPES[column.type]) if column.type in _PLAIN_TYPES else column


def read_npy(file: IO[bytes]) -> Iterator[Chunk]:
    if not (isinstance(file, io.BufferedReader) and os.path.isfile(getattr(file, "name", ""))):
        raise InputError("An .npy file cannot be read from standard input or an archive.")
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
