"""The time of day that stands in columns beside a date."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hdout._tables.chunk import Chunk
from hdout._tables.dates import DAY
from hdout._tables.numbers import some_cells, to_floats

_CLOCK_NAME = re.compile(r"(?i)[\W_]*(time|zeit|uhrzeit|heure|hora|hhmmss|time.?of.?day)\b.*")
_SECOND = 1_000_000
PART_MICROS = {"hour": 3600 * _SECOND, "minute": 60 * _SECOND, "second": _SECOND}


class Clock(NamedTuple):
    """`read` gives microseconds since midnight, and NaN where it cannot."""

    columns: list[int]
    read: Callable[[Chunk], np.ndarray]


def numeric_clock(chunk: Chunk, candidates: list[int], parts: dict[str, int]) -> Clock | None:
    """From an hour and a minute, a fraction of a day, or digits such as 1230 or 123000."""
    if "hour and minute" in parts:
        return _clock_in(parts["hour and minute"], lambda values: _from_digits(values * 100))
    if "hour" in parts:
        own = {part: parts[part] for part in PART_MICROS if part in parts}
        return Clock(
            list(own.values()),
            lambda rows: np.sum([_numbers(rows, j) * PART_MICROS[p] for p, j in own.items()], 0),
        )
    for j in candidates:
        if _CLOCK_NAME.fullmatch(str(chunk.names[j])) and (convert := _conversion(chunk, j)):
            return _clock_in(j, convert)
    return None


def from_days(days: np.ndarray) -> np.ndarray:
    """Microseconds. Seven decimals of a day, or fewer, do not hold milliseconds."""
    is_precise = (np.abs(np.round(days, 7) - days) > 1e-10).any()
    step = 1000 if is_precise else _SECOND
    return np.round(days * (DAY // step)) * step


def _conversion(chunk: Chunk, j: int) -> Callable[[np.ndarray], np.ndarray] | None:
    values = _numbers(chunk, j)
    values = values[np.isfinite(values)]
    if not len(values) or values.min() < 0:
        return None
    cells = some_cells(chunk.columns[j], 50)
    is_whole = all(map(str.isdecimal, cells))
    # Leading zeros show how many digits there are.
    width = min(map(len, cells)) * is_whole
    if values.max() <= 1 and width <= 1:
        return lambda days: np.where((days >= 0) & (days <= 1), from_days(days), np.nan)
    if values.max() <= 24 and width <= 2:
        return lambda hours: np.where(hours <= 24, np.round(hours * 3600) * _SECOND, np.nan)
    scale = 100 if values.max() <= 2400 and width <= 4 else 1
    if is_whole and not np.isnan(_from_digits(values * scale)).any():
        return lambda digits: _from_digits(digits * scale)
    return None


def _from_digits(values: np.ndarray) -> np.ndarray:
    """Of hhmmss."""
    hours, rest = np.divmod(values, 10_000)
    minutes, seconds = np.divmod(rest, 100)
    is_valid = (values >= 0) & (values <= 240_000) & (minutes < 60) & (seconds < 60)
    return np.where(is_valid, (3600 * hours + 60 * minutes + seconds) * _SECOND, np.nan)


def _clock_in(j: int, convert: Callable[[np.ndarray], np.ndarray]) -> Clock:
    return Clock([j], lambda rows: convert(_numbers(rows, j)))


def _numbers(chunk: Chunk, j: int) -> np.ndarray:
    return to_floats(chunk.columns[j], chunk.decimal)[0]
