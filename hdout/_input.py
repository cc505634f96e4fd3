"""Turns whatever table the user has into a checked float64 matrix."""

import numbers
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from hdout._errors import InputError, listing
from hdout._inputs import TextReaders, find_columns
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, as_label, find_names
from hdout._records import as_record
from hdout._table import Legend, Table, locate_all
from hdout._time import Times, holds_moments, is_gap, is_moment

_UNNAMED_INDEX = ("__index_level_", "__null_dask_index__")


def checked_columns(names: Any, width: int) -> tuple[Label, ...] | None:
    """The column names that a file claims."""
    if not 0 <= width <= MAX_COLUMNS:
        raise ValueError("the number of columns is out of range")
    if names is None:
        return None
    if not (
        all(isinstance(name, Label) for name in names) and len(set(names)) == len(names) == width
    ):
        raise ValueError("the column names do not fit the model")
    return tuple(names)


def read_reference(data: Any, readers: TextReaders | None = None) -> Table:
    """Every column of `data`. One of datetimes is the rows' time. Text needs `readers`."""
    table = _read(data, None, readers or {})
    if table.values.ndim != 2:
        remedy = " For a single column, pass values.reshape(-1, 1)." * (table.values.ndim == 1)
        raise InputError(f"Expected rows by columns, not shape {table.values.shape}.{remedy}")
    if not table.values.shape[1]:
        raise InputError("The data has 0 columns.")
    return table


def read_batch(
    data: Any,
    columns: tuple[Label, ...] | None,
    width: int,
    legend: Legend | None = None,
    readers: TextReaders | None = None,
) -> Table:
    """`data` in the reference's columns: by name if both have names, otherwise by position.

    With the reference's `legend`, it warns if a file states other units.
    """
    if legend and legend.units and isinstance(data, Table):
        data._warn_of_other_units(legend)
    table = _read(data, columns, readers or {})
    values = table.values
    if values.ndim == 1:
        values = values.reshape(-1, width) if width == 1 or not values.size else values[None]
    if values.ndim != 2:
        raise InputError(f"Expected rows by {width} columns, not shape {values.shape}.")
    if values.shape[1] != width:
        raise InputError(
            f"The batch has {values.shape[1]} columns but the reference had {width}. "
            "Pass the reference's columns, in the same order."
        )
    return table if values is table.values else replace(table, values=values)


def like_input(values: np.ndarray, data: Any, table: Table) -> Any:
    """`values` as a frame of `data`'s own kind if that is a frame, and otherwise as it is.

    `table` is what was read from `data`.
    """
    frame = _as_frame(data)
    if frame is None:
        return values
    import narwhals as nw

    places = locate_all(table.names, [as_label(name) for name in frame.columns])
    names = [frame.columns[j] for j in places]
    if frame.implementation.is_pandas_like():
        return type(data)(values, index=data.index, columns=names)
    return nw.from_numpy(values, schema=names, backend=frame.implementation).to_native()


def _read(data: Any, wanted: tuple[Label, ...] | None, readers: TextReaders) -> Table:
    if isinstance(data, Table):
        return (data._with_labels_read(readers) if readers else data).in_columns(wanted)
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(
            "Expected a table, not text or a path. Read the file first, as with hdout.read_table."
        )
    if hasattr(data, "toarray"):
        raise InputError("Sparse matrices are not supported. Pass matrix.toarray().")
    if isinstance(data, np.ndarray | np.void) and data.dtype.names:
        return _from_columns({name: data[name] for name in data.dtype.names}, wanted, readers)
    if wanted and (hasattr(data, "_fields") or _is_nested_row(data, wanted)):
        data = as_record(data, wanted)
    if (frame := _as_frame(data)) is not None:
        return _from_frame(frame, wanted, readers)
    if isinstance(data, Mapping):
        return _from_columns(data, wanted, readers)
    if wanted and _is_named_row(data, wanted):
        row = _from_columns(dict(data.items()), wanted, readers)
        return replace(row, time=Times.of([data.name])) if is_moment(data.name) else row
    if is_series(data) and (time := _index_times(data.index)) is not None:
        return Table(_from_array(data, {}).values[:, None], None, time, index=data.index)
    if isinstance(data, Iterable) and not hasattr(data, "__array__"):
        data = list(data)
        if data and (isinstance(data[0], Mapping) or hasattr(data[0], "_fields")):
            data = [as_record(row, wanted) for row in data]
        if data and all(isinstance(row, Mapping) for row in data):
            names = dict.fromkeys(name for row in data for name in row)
            return _from_columns(
                {key: [row.get(key) for row in data] for key in names}, wanted, readers
            )
    return _from_array(data, readers)


def is_series(data: Any) -> bool:
    return hasattr(data, "items") and getattr(data, "ndim", None) == 1


def _is_nested_row(data: Any, wanted: tuple[Label, ...]) -> bool:
    """And not a dict of columns, whose lists hold a cell for each row."""
    if not isinstance(data, Mapping):
        return False
    places = find_names(wanted, list(dict.fromkeys(map(as_label, data))))
    cells = list(data.values())
    return None in places and not any(np.ndim(cells[j]) for j in places if j is not None)


def _is_named_row(data: Any, wanted: tuple[Label, ...]) -> bool:
    """Whether `data` is a pandas Series that holds one row, as `frame.iloc[i]` does."""
    if not is_series(data) or len(wanted) > 1:
        return is_series(data)
    keys = (
        [key for key in data.index if isinstance(key, str)] if data.index.dtype.kind == "O" else []
    )
    return isinstance(wanted[0], str) and find_names(wanted, list(dict.fromkeys(keys))) != [None]


def _as_frame(data: Any) -> Any:
    if isinstance(data, np.ndarray | list | tuple | dict):
        return None
    import narwhals as nw

    if nw.dependencies.is_pandas_like_dataframe(data):
        _refuse_repeats([as_label(name) for name in data.columns])
    if (pa := sys.modules.get("pyarrow")) and isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError("The frame is lazy. Collect it first, or use hdout_dask.")
    return frame if isinstance(frame, nw.DataFrame) else None


def _from_frame(frame: Any, wanted: tuple[Label, ...] | None, readers: TextReaders) -> Table:
    native, library = frame.to_native(), frame.implementation
    is_pandas = library.is_pandas_like()
    if is_pandas:
        kinds = dict(zip(frame.columns, native.dtypes.tolist(), strict=True))
        others = [n for n, k in kinds.items() if not (isinstance(k, np.dtype) and k.kind in "biuf")]
    else:
        others = [name for name, kind in frame.schema.items() if not kind.is_numeric()]
    times = {name: t for name in others if (t := _column_times(frame.get_column(name))) is not None}
    in_index = stored_index(native.schema) if library.is_pyarrow() else []
    names = _choose(frame.columns, wanted, {*times, *in_index})
    if is_pandas and set(others).isdisjoint(names):
        chosen = native if names == frame.columns else native[names]
        table = Table(
            _from_array(chosen.to_numpy(dtype=float), {}).values, tuple(map(as_label, names))
        )
    else:
        table = _from_columns(
            {name: _cells(frame.get_column(name)) for name in names}, None, readers
        )
    time = _index_times(native.index) if is_pandas else None
    time = next(iter(times.values()), None) if time is None else time
    if time is not None and str(time.name).startswith(_UNNAMED_INDEX):
        time = replace(time, name=None)
    own = "pyarrow" if library.is_pyarrow() else "polars" if library.is_polars() else "pandas"
    index = native.index if library.is_pandas() else None
    return Table(table.values, table.columns, time, _legend(time), index, own)


def _legend(time: Times | None) -> Legend:
    return Legend({} if time is None or time.name is None else {time.name: "time"})


def stored_index(schema: Any) -> list[str]:
    """The columns of an Arrow schema that were the index of a pandas or Dask frame."""
    stored = (schema.pandas_metadata or {}).get("index_columns", ())
    unnamed = [name for name in schema.names if name.startswith(_UNNAMED_INDEX)]
    return [name for name in stored if isinstance(name, str)] + unnamed


def _cells(column: Any) -> np.ndarray:
    native = column.to_native()
    if column.implementation.is_pyarrow() and hasattr(native.type, "index_type"):
        # Arrow's own conversion of a dictionary gives a null the value of some other cell.
        return native.cast(native.type.value_type).to_numpy()
    return column.to_numpy()


def _column_times(column: Any) -> Times | None:
    """None unless a frame's column holds moments."""
    import narwhals as nw

    name = as_label(column.name)
    if column.dtype == nw.Object:
        return _times_in(column.to_numpy(), name)
    if column.dtype not in (nw.Datetime, nw.Date):
        return None
    first = []
    if zone := getattr(column.dtype, "time_zone", None):
        cells = column.drop_nulls().head(1)
        if column.implementation.is_pyarrow():
            # Arrow needs pandas for a cell with nanoseconds.
            cells = cells.dt.truncate("1s").cast(nw.Datetime("us", zone))
        first = cells.to_list()
    return replace(Times.of(column.to_numpy(), name), zone=first[0].tzinfo if first else None)


def _index_times(index: Any) -> Times | None:
    """Of a pandas index, or of its first level that holds moments."""
    for level in map(index.get_level_values, range(index.nlevels)):
        level = level.to_timestamp() if hasattr(level, "to_timestamp") else level
        if (zone := getattr(level, "tz", None)) is not None:
            return replace(Times.of(level.tz_convert(None).to_numpy()), zone=zone)
        if level.dtype.kind in "MO" and (time := _times_in(level.to_numpy(), None)) is not None:
            return time
    return None


def _times_in(cells: Any, name: Label | None) -> Times | None:
    if is_moment(cells):
        return Times.of([cells], name)
    if hasattr(cells, "__array__") and np.ndim(cells) == 1:
        cells = _exact_array(cells)
        if cells.dtype.kind != "O":
            return Times.of(cells, name) if cells.dtype.kind == "M" else None
    elif not isinstance(cells, list | tuple):
        return None
    return Times.of(cells, name) if holds_moments(cells) else None


def _from_columns(
    by_name: Mapping[Any, Any], wanted: tuple[Label, ...] | None, readers: TextReaders
) -> Table:
    sensors = set(wanted or ())
    times = {
        name: time
        for name, cells in by_name.items()
        if name not in sensors and (time := _times_in(cells, as_label(name))) is not None
    }
    names, time = _choose(list(by_name), wanted, times), next(iter(times.values()), None)
    places = find_columns(list(readers), list(map(as_label, names))) if readers else []
    by_place = dict(zip(places, readers.values(), strict=True))
    columns = [
        _column(np.atleast_1d(_exact_array(by_name[name])), name, by_place.get(j))
        for j, name in enumerate(names)
    ]
    shapes = {column.shape for column in columns} | ({time.micros.shape} if time else set())
    if len(shapes) > 1 or (columns and columns[0].ndim > 1):
        raise InputError("The columns differ in length. Give each column one value for each row.")
    values = np.column_stack(columns) if columns else np.empty((0, 0))
    return Table(values, tuple(map(as_label, names)), time, _legend(time))


def _choose(names: Sequence[Any], wanted: tuple[Label, ...] | None, no_sensors: Any) -> list[Any]:
    _refuse_width(len(names))
    labels = [as_label(name) for name in names]
    _refuse_repeats(labels)
    if wanted is None:
        return [name for name in names if name not in no_sensors]
    return (
        list(names) if wanted == tuple(labels) else [names[j] for j in locate_all(wanted, labels)]
    )


def _refuse_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"The data has {width:,} columns, over the limit of {MAX_COLUMNS:,}.")


def _refuse_repeats(labels: list[Label]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"More than one column is named {listing(repeated)}. Rename them.")


def _from_array(data: Any, readers: TextReaders) -> Table:
    array = _exact_array(data)
    _refuse_width(array.shape[-1] if array.ndim == 2 else 0)
    if array.dtype.kind in "biuf":
        return Table(np.asarray(array, dtype=np.float64, order="C"), None)
    if array.ndim not in (1, 2):
        raise InputError(f"Expected a table of numbers, not {type(data).__name__}.")
    table = _from_columns(dict(enumerate(np.atleast_2d(array).T)), None, readers)
    time = None if table.time is None else replace(table.time, name=None)
    return Table(table.values if array.ndim == 2 else table.values.ravel(), None, time)


def _exact_array(data: Any) -> np.ndarray:
    """An array in which one stray word has not turned every number into text."""
    if np.ma.isMaskedArray(data):
        gap: Any = np.datetime64("NaT", "us") if data.dtype.kind == "M" else np.nan
        return np.where(np.ma.getmaskarray(data), gap, data.data)
    if isinstance(data, list | tuple) and np.ma.MaskedArray in set(map(type, data)):
        data = [_exact_array(row) for row in data]
    try:
        array = np.asarray(data)
    except ValueError:
        lengths = [np.size(np.asarray(row, dtype=object)) for row in data]
        odd = next((index for index, size in enumerate(lengths) if size != lengths[0]), 0)
        raise InputError(
            f"The rows differ in shape: row {odd} has {lengths[odd]} values and row 0 has "
            f"{lengths[0]}. Give every row one number for each column, and NaN for a gap."
        ) from None
    return np.asarray(data, dtype=object) if array.dtype.kind in "SU" else array


def _column(cells: np.ndarray, name: Any, read: Callable[[str], float] | None) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    if read and cells.ndim == 1:
        cells = np.array([read(cell) if isinstance(cell, str) else cell for cell in cells], object)
    return np.array([_number(cell, name, row) for row, cell in enumerate(cells)], dtype=np.float64)


def _number(cell: Any, name: Any, row: int) -> float:
    if isinstance(cell, numbers.Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return -np.inf if cell < 0 else np.inf
    if not (np.ndim(cell) or isinstance(cell, complex)) and is_gap(cell):
        return np.nan
    raise InputError(
        f"Column {name!r} is not numeric: row {row} holds {str(cell)[:40]!r} "
        f"({type(cell).__name__}). Drop the column, or convert it to numbers."
    )
