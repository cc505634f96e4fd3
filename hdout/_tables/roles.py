"""Tells sensors from labels, and matches a file's columns to a model's."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, counted, listing, suggest
from hdout._input import Label
from hdout._tables.chunk import Chunk, name_key
from hdout._tables.numbers import as_text, is_measurement, is_missing, is_number, to_floats

_ID_NAME = re.compile(
    r"(?i:id|idx|index|row|no\.?|nr\.?|#|uuid|serial|timestamp|datetime|date|time|.*[\s_.-]id)"
    r"|.*[a-z]I[Dd]|__index_level_\d+__"
)
_CLOCK_NAME = re.compile(r"(?i)time|date|epoch|^ts?$|^unnamed")
_EPOCH_2001 = 1e9
_LEAST_COUNTER_ROWS = 10
_SAMPLE_CELLS = 500


@dataclass(frozen=True)
class Selection:
    """The user's --columns and --ignore."""

    columns: Sequence[str] = ()
    ignore: Sequence[str] = ()
    notify: Callable[[str], None] = field(default=lambda message: None)


def choose_sensors(table: Chunk, selection: Selection) -> list[int]:
    """Positions of the columns to model. The rest are labels."""
    ignored = set(locate(selection.ignore, table.names))
    if selection.columns:
        return [j for j in locate(selection.columns, table.names) if j not in ignored]
    sensors = [
        j for j in range(len(table.names)) if j not in ignored and _is_sensor(table, j, selection)
    ]
    if not sensors:
        raise InputError(
            f"No column holds measurements: found {listing(table.names)} "
            f"and {counted(len(table), 'row')}. Name them with --columns, or check --delimiter."
        )
    return sensors


def match_sensors(
    table: Chunk, wanted: Sequence[Label] | None, width: int, selection: Selection
) -> list[int]:
    """Positions of a model's columns: by name if both sides have names, and otherwise in order."""
    if wanted is not None and isinstance(table.names[0] if table.names else "", str):
        return locate(wanted, table.names)
    is_plain = len(table.names) == width and not (selection.columns or selection.ignore)
    sensors = list(range(width)) if is_plain else choose_sensors(table, selection)
    if len(sensors) != width:
        raise InputError(
            f"It has {len(sensors)} columns of measurements and the model has {width}. One of them "
            "has no names to match by, so pick the columns with --columns or --ignore."
        )
    return sensors


def locate(wanted: Sequence[Label], names: Sequence[Label]) -> list[int]:
    """Where each wanted name stands. An exact spelling wins over a loose match."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        exact.setdefault(str(name), []).append(position)
        loose.setdefault(name_key(name), []).append(position)
    found = [exact.get(str(name)) or loose.get(name_key(name), []) for name in wanted]
    if absent := [name for name, places in zip(wanted, found, strict=True) if not places]:
        unclaimed = set(names) - {names[places[0]] for places in found if places}
        remedy = (
            ""
            if all(str(name).isascii() for name in unclaimed)
            else " If they look garbled, pass --encoding."
        )
        raise InputError(
            f"It has no column {listing(absent)}.{suggest(absent[0], unclaimed)} "
            f"Its columns are {listing(names, 12)}.{remedy}"
        )
    positions = [places[0] for places in found]
    if len(set(positions)) < len(positions) or any(len(places) > 1 for places in found):
        twice = next(p for p in found if len(p) > 1 or positions.count(p[0]) > 1)
        raise InputError(f"More than one column is named {names[twice[0]]!r}. Rename one.")
    return positions


def matrix(chunk: Chunk, sensors: list[int], rows_before: int = 0) -> np.ndarray:
    """The sensors' values. A cell that is no number is an error, never a gap."""
    columns = [chunk.columns[j] for j in sensors]
    # One call for all columns, since wide tables have tens of thousands.
    if len({column.type for column in columns}) == 1 and len(columns) * len(chunk) < 2**24:
        values, stray = to_floats(pa.concat_arrays(columns), chunk.decimal)
        if stray is None:
            return np.ascontiguousarray(values.reshape(len(columns), len(chunk)).T)
    X = np.empty((len(chunk), len(sensors)))
    for target, j in enumerate(sensors):
        X[:, target], stray = to_floats(chunk.columns[j], chunk.decimal)
        if stray is not None:
            cell = str(chunk.columns[j][stray].as_py())
            is_first = not rows_before + stray
            raise InputError(
                f"Column {chunk.names[j]!r} holds {cell[:40]!r} in data row "
                f"{rows_before + stray + 1}, which is not a number. "
                + "If that line holds units, remove it. " * is_first
                + "If the decimal mark was misjudged, pass --decimal. " * is_number(cell)
                + "Mend or empty the cell, or fit without the column by --ignore."
            )
    return X


def _is_sensor(table: Chunk, j: int, selection: Selection) -> bool:
    name, column = str(table.names[j]), table.columns[j]
    if pa.types.is_temporal(column.type) or _ID_NAME.fullmatch(name):
        return False
    values, stray = to_floats(column, table.decimal)
    if stray is not None:
        cells = as_text(column)[:: max(1, len(column) // _SAMPLE_CELLS)].to_pylist()
        share = np.mean([is_measurement(cell) for cell in cells if not is_missing(cell)] or [False])
        if share < 0.5 and not np.isnan(values).all():
            selection.notify(
                f"Column {name!r} has more words than numbers, so it is taken as a label."
            )
        return bool(share >= 0.5)
    if np.isnan(values).all():
        if len(values) and not name.startswith("unnamed"):
            selection.notify(f"Column {name!r} is empty, and is not used.")
        return False
    return not _is_clock(name, values)


def _is_clock(name: str, values: np.ndarray) -> bool:
    """A counter by any name, or a time that never runs backwards."""
    if not np.isfinite(values).all():
        return False
    steps = np.diff(values / 2)
    is_rising = (steps >= 0).all() and (steps.any() or len(values) == 1)
    if is_rising and (
        _CLOCK_NAME.search(name) or (len(values) > 1 and values[0] > _EPOCH_2001 and steps.all())
    ):
        return True
    # An index that pandas wrote, in any order.
    if name == "unnamed 1" and (values % 1 == 0).all() and len(set(values)) == len(values):
        return True
    return len(values) >= _LEAST_COUNTER_ROWS and steps[0] > 0 and np.ptp(steps) <= 1e-9 * steps[0]
