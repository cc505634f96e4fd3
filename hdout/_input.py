"""Turns whatever table the user has into a checked float64 matrix."""

import numbers
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from hdout._errors import InputError, listing, suggest
from hdout._limits import MAX_COLUMNS
from hdout._time import Times

Label = str | int


@dataclass(frozen=True)
class Table:
    """Rows by columns, C-ordered, with NaN for gaps. `values` may be the caller's own array."""

    values: np.ndarray
    columns: tuple[Label, ...] | None
    time: Times | None = None

    def label(self, index: int) -> Label:
        return int(index) if self.columns is None else self.columns[index]


def as_label(name: Hashable) -> Label:
    """A column's name as a model file holds it: text, or a whole number."""
    return int(name) if isinstance(name, numbers.Integral) else str(name)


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


def read_reference(data: Any) -> Table:
    """Every column of `data`."""
    table = _read(data, wanted=None)
    if table.values.ndim != 2:
        remedy = " For a single column, pass values.reshape(-1, 1)." * (table.values.ndim == 1)
        raise InputError(f"Expected rows by columns, not shape {table.values.shape}.{remedy}")
    if not table.values.shape[1]:
        raise InputError("The data has 0 columns.")
    return table


def read_batch(data: Any, columns: tuple[Label, ...] | None, width: int) -> np.ndarray:
    """`data` in the reference's columns: by name if both have names, otherwise by position."""
    values = _read(data, wanted=columns).values
    if values.ndim == 1:
        values = values.reshape(-1, width) if width == 1 or not values.size else values[None]
    if values.ndim != 2:
        raise InputError(f"Expected rows by {width} columns, not shape {values.shape}.")
    if values.shape[1] != width:
        raise InputError(
            f"The batch has {values.shape[1]} columns but the reference had {width}. "
            "Pass the reference's columns, in the same order."
        )
    return values


def like_input(values: np.ndarray, data: Any, columns: tuple[Label, ...] | None) -> Any:
    """`values` as a frame of `data`'s own kind if that is a frame, and otherwise as it is."""
    frame = _as_frame(data)
    if frame is None:
        return values
    import narwhals as nw

    own_name = {as_label(name): name for name in frame.columns}
    names = [own_name[label] for label in columns or own_name]
    if frame.implementation.is_pandas_like():
        return type(data)(values, index=data.index, columns=names)
    return nw.from_numpy(values, schema=names, backend=frame.implementation).to_native()


def _read(data: Any, wanted: tuple[Label, ...] | None) -> Table:
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError("Expected a table, not text or a path. Read the file first.")
    if hasattr(data, "toarray"):
        raise InputError("Sparse matrices are not supported. Pass matrix.toarray().")
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _from_columns({name: data[name] for name in data.dtype.names}, wanted)
    if (frame := _as_frame(data)) is not None:
        return _from_frame(frame, wanted)
    if isinstance(data, Mapping):
        return _from_columns(data, wanted)
    if wanted and _is_named_row(data, wanted):
        return _from_columns(dict(data.items()), wanted)
    if isinstance(data, Iterable) and not hasattr(data, "__array__"):
        data = list(data)
        if data and all(isinstance(row, Mapping) for row in data):
            names = dict.fromkeys(name for row in data for name in row)
            return _from_columns({key: [row.get(key) for row in data] for key in names}, wanted)
    return Table(_from_array(data), None)


def is_series(data: Any) -> bool:
    return hasattr(data, "items") and getattr(data, "ndim", None) == 1


def _is_named_row(data: Any, wanted: tuple[Label, ...]) -> bool:
    """Whether `data` is a pandas Series that holds one row, as `frame.iloc[i]` does."""
    return is_series(data) and (
        len(wanted) > 1 or (isinstance(wanted[0], str) and wanted[0] in data)
    )


def _as_frame(data: Any) -> Any:
    if isinstance(data, np.ndarray | list | tuple | dict):
        return None
    import narwhals as nw

    if nw.dependencies.is_pandas_like_dataframe(data):
        _refuse_repeats([as_label(name) for name in data.columns])
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise InputError("The frame is lazy. Collect it first, or use hdout_dask.")
    return frame if isinstance(frame, nw.DataFrame) else None


def _from_frame(frame: Any, wanted: tuple[Label, ...] | None) -> Table:
    names = _choose(frame.columns, wanted)
    native = frame.to_native()
    if frame.implementation.is_pandas_like():
        chosen = native if names == frame.columns else native[names]
        if all(isinstance(kind, np.dtype) and kind.kind in "biuf" for kind in set(chosen.dtypes)):
            return Table(_from_array(chosen.to_numpy(dtype=float)), tuple(map(as_label, names)))
    return _from_columns({name: frame.get_column(name).to_numpy() for name in names}, None)


def _from_columns(by_name: Mapping[Any, Any], wanted: tuple[Label, ...] | None) -> Table:
    names = _choose(list(by_name), wanted)
    columns = [_column(np.atleast_1d(_exact_array(by_name[name])), name) for name in names]
    if len({column.shape for column in columns}) > 1 or (columns and columns[0].ndim > 1):
        raise InputError("The columns differ in length. Give each column one value for each row.")
    values = np.column_stack(columns) if columns else np.empty((0, 0))
    return Table(values, tuple(map(as_label, names)))


def _choose(names: Sequence[Any], wanted: tuple[Label, ...] | None) -> list[Any]:
    _refuse_width(len(names))
    labels = [as_label(name) for name in names]
    _refuse_repeats(labels)
    if wanted is None:
        return list(names)
    own_name = dict(zip(labels, names, strict=True))
    if absent := [label for label in wanted if label not in own_name]:
        hint = suggest(absent[0], set(labels) - set(wanted))
        raise InputError(
            f"The batch lacks {len(absent)} of the reference's {len(wanted)} columns: "
            f"{listing(absent)}.{hint} Add a column of NaN for one that was not measured."
        )
    return [own_name[label] for label in wanted]


def _refuse_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"The data has {width:,} columns, over the limit of {MAX_COLUMNS:,}.")


def _refuse_repeats(labels: list[Label]) -> None:
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise InputError(f"More than one column is named {listing(repeated)}. Rename them.")


def _from_array(data: Any) -> np.ndarray:
    array = _exact_array(data)
    _refuse_width(array.shape[-1] if array.ndim == 2 else 0)
    if array.dtype.kind in "biuf":
        return np.asarray(array, dtype=np.float64, order="C")
    if array.ndim == 1:
        return _from_array(array[None])[0]
    if array.ndim != 2:
        raise InputError(f"Expected a table of numbers, not {type(data).__name__}.")
    values = np.empty(array.shape)
    for index in range(array.shape[1]):
        values[:, index] = _column(array[:, index], index)
    return values


def _exact_array(data: Any) -> np.ndarray:
    """An array in which one stray word has not turned every number into text."""
    if np.ma.isMaskedArray(data):
        return np.where(np.ma.getmaskarray(data), np.nan, data.data)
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


def _column(cells: np.ndarray, name: Any) -> np.ndarray:
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64)
    return np.array([_number(cell, name, row) for row, cell in enumerate(cells)], dtype=np.float64)


def _number(cell: Any, name: Any, row: int) -> float:
    if cell is None or type(cell).__name__ == "NAType":
        return np.nan
    if isinstance(cell, numbers.Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return -np.inf if cell < 0 else np.inf
    raise InputError(
        f"Column {name!r} is not numeric: row {row} holds {str(cell)[:40]!r} "
        f"({type(cell).__name__}). Drop the column, or convert it to numbers."
    )
