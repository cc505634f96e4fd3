"""Any table as a `FileTable`, so that columns that are no sensors travel with their rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import narwhals as nw
import numpy as np
import pyarrow as pa

from hdout._errors import InputError, listing, suggest
from hdout._input import read_batch, read_reference
from hdout._inputs import TextReaders
from hdout._missing import Codes
from hdout._names import Label, as_label, find_names
from hdout._table import Legend, Table
from hdout._tables.chunk import as_array, label_name
from hdout._tables.file_table import FileTable
from hdout._time import NO_TIME

# The sensors' names, if they have any, and their number.
Layout = tuple[tuple[Label, ...] | None, int]


def read_rows(
    data: Any, roles: Mapping[Label, str], readers: TextReaders, layout: Layout | None = None
) -> FileTable:
    """The columns in `roles` become labels, but for those that `readers` make numbers of.

    `layout` chooses the columns that are no labels.
    """
    rest, labels = without_columns(data, [name for name in roles if name not in readers])
    if isinstance(rest, Table) and readers:
        rest = rest._with_labels_read(readers)
    table = read_batch(rest, *layout, readers=readers) if layout else read_reference(rest, readers)
    if any(len(cells) != len(table.values) for cells in labels.values()):
        raise InputError("The columns differ in length. Give each column one value for each row.")
    legend = rest.legend if isinstance(rest, Table) else table.legend
    if isinstance(rest, Table) and table.columns != rest.columns:
        legend = replace(legend, codes=None)
    labels = (rest.labels if isinstance(rest, FileTable) else {}) | labels
    legend = with_roles(legend, roles, [*(table.columns or ()), *labels])
    parts = table.values, table.columns, table.time, legend, table.index, table.library
    return FileTable(*parts, labels=labels, decimal=getattr(rest, "decimal", "."))


def with_roles(legend: Legend, roles: Mapping[Label, str], names: Sequence[Label]) -> Legend:
    """For those of the columns that are among `names`, as they are spelled there."""
    names = list(dict.fromkeys(names))
    places = find_names(list(roles), names)
    own = {names[j]: role for j, role in zip(places, roles.values(), strict=True) if j is not None}
    return replace(legend, roles=legend.roles | own)


def layout_of(table: Table) -> Layout:
    return table.columns, table.values.shape[1]


def has_label(table: FileTable, name: Label) -> bool:
    return find_names([label_name(name)], list(table.labels)) != [None]


def has_column(data: Any, name: Label) -> bool:
    is_label = isinstance(data, FileTable) and has_label(data, name)
    return is_label or bool(without_columns(data, [name])[1])


def with_gaps_for(table: FileTable, names: Sequence[Label]) -> FileTable:
    """With an empty column for each of `names` that it lacks."""
    if table.columns is None:
        return table
    places = find_names(names, table.columns)
    if not (absent := [name for name, j in zip(names, places, strict=True) if j is None]):
        return table
    values = np.pad(table.values, ((0, 0), (0, len(absent))), constant_values=np.nan)
    labels = {name: cells for name, cells in table.labels.items() if name not in absent}
    legend = table.legend.widened(values.shape[1])
    return replace(
        table, values=values, columns=(*table.columns, *absent), legend=legend, labels=labels
    )


def label_column(table: FileTable, name: Label, keyword: str) -> pa.Array:
    known = list(table.labels)
    (place,) = find_names([label_name(name)], known)
    if place is None:
        names = [*table.names, *known]
        raise InputError(
            f"{keyword}={name!r} names no column.{suggest(name, names)} "
            f"The columns are {listing(names, 12)}."
        )
    return table.labels[known[place]]


def take(data: Any, mask: np.ndarray) -> Any:
    """Some rows of any table, as a table of the same kind."""
    if isinstance(data, Table) and mask.all():
        return data
    rows = np.flatnonzero(mask)
    if isinstance(data, Table):
        index = None if data.index is None else data.index[rows]
        if isinstance(data, FileTable):
            return replace(data[rows], index=index)
        time = None if data.time is None else data.time[rows]
        return replace(data, values=data.values[rows], time=time, index=index)
    if isinstance(data, np.ndarray):
        return data[rows]
    if isinstance(data, Mapping):
        return {name: take(cells, mask) for name, cells in data.items()}
    frame = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, nw.DataFrame | nw.Series):
        return frame[rows].to_native()
    return [row for row, is_taken in zip(data, mask, strict=True) if is_taken]


def joined(tables: Sequence[Table]) -> Table:
    """Consecutive tables of a stream, which may have gained or lost columns on the way."""
    last = tables[-1]
    names = tuple(dict.fromkeys(name for table in (last, *tables) for name in table.names))
    places = {name: j for j, name in enumerate(names)}
    values = np.full((sum(len(table.values) for table in tables), len(names)), np.nan)
    micros = np.full(len(values), NO_TIME)
    done = 0
    for table in tables:
        rows = slice(done, done + len(table.values))
        values[rows, [places[name] for name in table.names]] = table.values
        micros[rows] = NO_TIME if table.time is None else table.time.micros
        done = rows.stop
    time = None if last.time is None else replace(last.time, micros=micros)
    return Table(values, last.columns and names, time, last.legend.widened(len(names)))


def text_columns(data: Any) -> list[Label]:
    """Those of a frame, of a dict of columns or of a list of dicts."""
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        own = (name for name, kind in frame.schema.items() if not kind.is_numeric())
        data = {name: frame.get_column(name).drop_nulls().head(1).to_list() for name in own}
    if isinstance(data, Mapping):
        cells = ((name, cell) for name, own in data.items() for cell in own)
    elif isinstance(data, list | tuple):
        cells = (pair for row in data if isinstance(row, Mapping) for pair in row.items())
    else:
        return []
    return list(dict.fromkeys(as_label(name) for name, cell in cells if isinstance(cell, str)))


def without_columns(data: Any, names: Sequence[Label]) -> tuple[Any, dict[str, pa.Array]]:
    """`data` less those of these columns that it has, and those columns."""
    if not names:
        return data, {}
    if isinstance(data, Table):
        return _without_sensors(data, names)
    if isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping):
        keys = _matching(names, list(data))
        rest = {key: cells for key, cells in data.items() if key not in keys}
        return rest, {_key(key): _as_cells(data[key]) for key in keys}
    if isinstance(data, list | tuple) and data and all(isinstance(r, Mapping) for r in data):
        keys = _matching(names, list(dict.fromkeys(key for row in data for key in row)))
        rows = [{key: cell for key, cell in row.items() if key not in keys} for row in data]
        return rows, {_key(key): _as_cells([row.get(key) for row in data]) for key in keys}
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        keys = _matching(names, frame.columns)
        labels = {_key(key): _as_cells(frame.get_column(key).to_list()) for key in keys}
        return frame.drop(keys).to_native(), labels
    table = read_reference(data)
    # The other columns keep their positions as names.
    others, labels = _without_sensors(replace(table, columns=tuple(table.names)), names)
    return (others, labels) if labels else (data, {})


def _without_sensors(table: Table, names: Sequence[Label]) -> tuple[Table, dict[str, pa.Array]]:
    keys = _matching(names, list(table.names))
    if not keys:
        return table, {}
    is_kept = np.array([name not in keys for name in table.names])
    labels = {_key(key): pa.array(table.values[:, table.names.index(key)]) for key in keys}
    columns = table.columns and tuple(name for name in table.columns if name not in keys)
    codes = table.legend.codes
    codes = None if codes is None else Codes(codes.values[:, is_kept])
    values = np.ascontiguousarray(table.values[:, is_kept])
    legend = replace(table.legend, codes=codes)
    return replace(table, values=values, columns=columns, legend=legend), labels


def _matching(names: Sequence[Label], keys: Sequence[Any]) -> list[Any]:
    places = find_names(list(dict.fromkeys(names)), [as_label(key) for key in keys])
    return [keys[j] for j in places if j is not None]


def _key(key: Any) -> str:
    return label_name(as_label(key))


def _as_cells(cells: Any) -> pa.Array:
    return as_array(cells.tolist() if isinstance(cells, np.ndarray) else list(cells))
