"""Tells sensors from labels, and matches a file's columns to a model's."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, listing, suggest
from hdout._missing import is_never_a_reading
from hdout._names import Label, find_names, name_key
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import holds_arrays, is_measurement, is_status, some_cells, to_floats
from hdout._tables.sample import is_time
from hdout._tables.timing import TIME_NAME

SENSOR, TIME, DATE_PART, KEY, IGNORED = "sensor", "time", "date part", "key", "ignored"
TEXT, ID, COUNTER, FLAG, EMPTY, UNUSED = "text", "id", "counter", "flag", "empty", "unused"
# A tag that the format declares as one.
SERIES = "tag"

_ID_NAME = re.compile(
    r"(?i:id|idx|index|row|no\.?|nr\.?|#|uuid|serial([\s_]?(no\.?|number))?|.*[\s_.-]id)"
    r"|.*[a-z]I[Dd]|__index_level_\d+__|Unnamed: 0"
)
_CLOCK_NAME = re.compile(r"(?i)timestamp|datetime|date|time")
_COUNTER_NAME = re.compile(
    r"(rec|record|seq|sequence|sample|scan|line|frame|row|obs)(no\.?|nr\.?|num|number|#|index)?"
)
_FLAG_NAME = re.compile(
    r"(?i)class|target|y|status|event|quality|normal|.*(?<![a-z])(labels?|flags?|anomal[a-z]+"
    r"|outliers?|attack|faulty?|failure|changepoint|truth|qc)(?![a-z]).*"
)
_QUALITY_SUFFIX = re.compile(r"(?i)(.+?)[\s_.:-]*(quality|status)")
_QUANTITY_NAME = re.compile(
    r"(?i)press|temp|flow|level|speed|volt|current|power|energy|weight|mass|depth|humid|torque"
    r"|druck|^[ptfl][ti]?[_-]\w|[(\[](?!m?s\W|sec|min|h\W|#|-)[^)\]]+[)\]]$"
)
_COUNTERS_UNITS = ("s", "ms", "us", "sec", "min", "h", "rn", "#", "count", "counts")
_EPOCH_2001 = 1e9
_LEAST_COUNTER_ROWS = 10
_MOST_CLASSES = 32
_SAMPLE_CELLS = 500


def role_of(chunk: Chunk, j: int, options: ReadOptions) -> str:
    """What a column is for, by its name and its cells."""
    name, column = str(chunk.names[j]), chunk.columns[j]
    if pa.types.is_temporal(column.type) or _CLOCK_NAME.fullmatch(name):
        return TIME
    if holds_arrays(column) or name in chunk.roles:
        return chunk.roles.get(name, TEXT)
    values, strays = to_floats(column, chunk.decimal)
    values = values[~np.isnan(values)]
    is_whole = bool((values == np.round(values)).all())
    # Nitric oxide is no number of a sample.
    if _ID_NAME.fullmatch(name) and (name != "NO" or (is_whole and "NO2" not in chunk.names)):
        return ID
    if len(strays):
        cells = some_cells(column, _SAMPLE_CELLS)
        words = [cell for cell in cells if not (is_measurement(cell) or is_status(cell))]
        # A sensor that was mostly down has few words for that, and many readings.
        if 2 * len(words) > len(cells) and len(set(values)) <= len(set(words)) + 1:
            if len(values):
                options.notify(f"Column {name!r} has more words than numbers, so it is a label.")
            return TIME if is_time(words[0]) else TEXT
        if not len(values):
            return SENSOR if any(map(is_measurement, cells)) else EMPTY
    if not len(values) or (options.missing.finds and is_never_a_reading(values)):
        return EMPTY
    if not np.isfinite(values).all():
        return SENSOR
    if is_whole and _is_flag_name(name, chunk.names) and len(set(values)) <= _MOST_CLASSES:
        return FLAG
    if _is_named_counter(name, values, is_whole):
        return COUNTER
    has_unit = chunk.units.get(name, "s").lower() not in _COUNTERS_UNITS
    if has_unit or _QUANTITY_NAME.search(name) or not _counts(values, is_whole):
        return SENSOR
    options.notify(f"Column {name!r} counts like a clock, so it is a label. See --columns.")
    return COUNTER


def is_label_name(name: str) -> bool:
    """Whether the name alone shows that a column holds no measurements."""
    is_named = any(pattern.fullmatch(name) for pattern in (_ID_NAME, _CLOCK_NAME, _FLAG_NAME))
    return (is_named and name not in ("NO", "y")) or bool(_COUNTER_NAME.fullmatch(name_key(name)))


def locate(wanted: Sequence[Label], names: Sequence[Label]) -> list[int]:
    """Where each wanted name stands."""
    found = find_names(wanted := list(dict.fromkeys(wanted)), names)
    if absent := [name for name, place in zip(wanted, found, strict=True) if place is None]:
        unclaimed = set(names) - {names[place] for place in found if place is not None}
        is_garbled = not all(str(name).isascii() for name in unclaimed)
        raise InputError(
            f"It has no column {listing(absent)}.{suggest(absent[0], unclaimed)} "
            f"Its columns are {listing(names, 12)}."
            + " If they look garbled, pass --encoding."
            * is_garbled
        )
    return [place for place in found if place is not None]


def _is_flag_name(name: str, names: Sequence[Label]) -> bool:
    if found := _QUALITY_SUFFIX.fullmatch(name):
        return name_key(found[1]) in map(name_key, names) or bool(_FLAG_NAME.fullmatch(found[1]))
    if name.lower() == "y" and "x" in map(name_key, names):
        return False
    return bool(_FLAG_NAME.fullmatch(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def _is_named_counter(name: str, values: np.ndarray, is_whole: bool) -> bool:
    """A record number or an elapsed time, by its name."""
    steps = _steps(values)
    is_rising = (steps >= 0).all() and (steps.any() or len(values) == 1)
    if is_rising and (TIME_NAME.search(name) or name.startswith("unnamed")):
        return True
    # pandas writes its index with no name, in any order.
    is_index = name == "unnamed 1" and len(set(values)) == len(values)
    return is_whole and (is_index or bool(_COUNTER_NAME.fullmatch(name_key(name))))


def _counts(values: np.ndarray, is_whole: bool) -> bool:
    """The same by its values alone, which a slow and steady sensor's must not pass for."""
    steps = _steps(values)
    if len(values) > 1 and values[0] > _EPOCH_2001 and (steps > 0).all():
        return True
    if len(values) < _LEAST_COUNTER_ROWS:
        return False
    if steps[0] > 0 and np.ptp(steps) <= 1e-9 * steps[0]:
        return True
    if not is_whole:
        return False
    # A logger's count may skip or start again, but seldom stands still.
    n_even = max(np.sum(steps == 1), np.sum(steps == -1))
    n_near = np.sum(np.isin(np.abs(steps), (0, 2)))
    is_steady = values.min() in (0, 1) or n_near <= max(2, len(steps) / 100)
    return bool(n_even >= 0.9 * len(steps) and is_steady)


def _steps(values: np.ndarray) -> np.ndarray:
    return np.diff(values) if np.abs(values).max() < 1e300 else np.zeros(1)
