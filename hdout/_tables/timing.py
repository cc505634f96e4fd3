"""Finds the column or columns that give the rows their time, and reads them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError
from hdout._names import name_key
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.clocks import PART_MICROS, from_days, numeric_clock
from hdout._tables.dates import DAY, DateParser, is_date_only, is_moment_text, is_time_of_day
from hdout._tables.numbers import (
    as_text,
    holds_arrays,
    is_gap_cell,
    is_number,
    some_cells,
    to_floats,
)
from hdout._time import NO_TIME, Times

TIME_NAME = re.compile(r"(?i)time|date|datum|zeit|epoch|stamp|^_?(ts?|t_[mun]?s|clock)$|_(ts|at)$")
_DATE_NAME = re.compile(r"(?i)(?<![a-z])(date|datum)|stamp")
# A spreadsheet gives a time of day its own first day, and a date its midnight.
_DAY_ZERO = r"^(1899-12-3[01]|1900-01-0[01])[T ]"
_YEAR_AND_CLOCK = re.compile(r"(?=.*\b(19|20)\d\d\b).*\b\d\d?[:h]\d\d")
_MIDNIGHT = r"[T ]00:00:00(\.0+)?$"

# Each part's names, of which those after the bar could be a sensor's, and its range.
_PARTS = {
    "year": ("year yyyy jahr|yy yr #yy", 0, 2200),
    "month": ("month monat|mo mon MM", 1, 12),
    "day": ("day dayofmonth|dd dy", 1, 31),
    "day of year": ("doy dayofyear julianday jday|", 1, 366),
    "hour": ("hour stunde|hh hr", 0, 24),
    "hour and minute": ("hhmm hourminute|", 0, 2400),
    "minute": ("minute|min mi mn mm", 0, 59),
    "second": ("second|sec ss", 0, 60),
    "other": ("weekday dayofweek dow week weekofyear quarter|", 0, 53),
}
_PART_NAMES = {
    name: (part, not is_short)
    for part, (names, _, _) in _PARTS.items()
    for is_short, some in enumerate(names.split("|"))
    for name in some.split()
}
# Unix times from 1989 to 2128, in seconds. Smaller numbers are more often an elapsed time.
_UNIX = 6e8, 5e9
# Excel's days from 1982 to 2064, and its number for 1970.
_EXCEL, _EXCEL_1970 = (30_000, 60_000), 25_569
_SAMPLE_CELLS = 20
_MOST_GAPS = 0.01


@dataclass(frozen=True)
class Timing:
    """The positions of the columns, the one that names the time first, and how they are read.

    If it `is_daily`, the first rows have a date and no time of day.
    """

    columns: list[int]
    read: Callable[[Chunk], Times]
    parser: DateParser | None = None
    is_daily: bool = False

    def times(self, chunk: Chunk) -> Times:
        name = chunk.names[self.columns[0]] if len(self.columns) == 1 else None
        # An absurd number is no time, and needs no warning.
        with np.errstate(all="ignore"):
            return replace(self.read(chunk), name=name)


def find_timing(chunk: Chunk, candidates: Iterable[int], options: ReadOptions) -> Timing | None:
    """Of several, one that changes and has no gaps, and then the likeliest by its name."""
    candidates = list(candidates)
    cells = {j: _sample(chunk, j) for j in candidates if _could_be_time(chunk, j, options)}
    clocks = (
        j for j in cells if _most([re.sub(_DAY_ZERO, "", c) for c in cells[j]], is_time_of_day)
    )
    clock = next(clocks, None)

    def rank(j: int) -> tuple[bool, bool, bool]:
        name = str(chunk.names[j])
        is_plain = name_key(name) in ("time", "timestamp", "datetime")
        return len(set(cells[j])) == 1 < len(chunk), not is_plain, not TIME_NAME.search(name)

    ranked = sorted((j for j in cells if j != clock or len(cells) == 1), key=rank)
    ranked = _whole_first(chunk, ranked)
    timings = filter(None, (_timing_of(chunk, j, cells[j], clock, options) for j in ranked))
    if timing := next(timings, None):
        if not timing.is_daily:
            return timing
        finer = (own for own in timings if not own.is_daily and not rank(own.columns[0])[0])
        return _with_clock(chunk, timing, candidates) or next(finer, timing)
    parts = date_parts(chunk, candidates)
    if "year" in parts and ({"month", "day"} <= parts.keys() or "day of year" in parts):
        return Timing(list(parts.values()), lambda chunk: _from_parts(chunk, parts))
    if options.time is not None and len(chunk):
        raise InputError(f"Column {options.time!r} holds no dates that can be read.")
    return None


def _whole_first(chunk: Chunk, ranked: list[int]) -> list[int]:
    """Before a column with many gaps come those that have few, and as many distinct times."""

    def is_gappy(j: int) -> bool:
        return is_gap_cell(as_text(chunk.columns[j])).true_count > _MOST_GAPS * len(chunk)

    if len(ranked) < 2 or not is_gappy(ranked[0]):
        return ranked
    least = len(chunk.columns[ranked[0]].unique()) - 1
    return sorted(ranked, key=lambda j: is_gappy(j) or len(chunk.columns[j].unique()) < least)


def tell_of_unread_times(
    chunk: Chunk, labels: list[int], timing: Timing | None, options: ReadOptions
) -> None:
    """Of a label that is meant as a time and is not used, though the rows lack just that."""
    if timing and not (timing.is_daily and _repeats(chunk.columns[timing.columns[0]])):
        return
    for j in labels:
        name = chunk.names[j]
        if holds_arrays(chunk.columns[j]) or (timing and j in timing.columns):
            continue
        first = "".join(as_text(chunk.columns[j][:1]).to_pylist())[:100]
        is_meant = TIME_NAME.search(str(name)) or _YEAR_AND_CLOCK.match(first)
        cells = _sample(chunk, j) if is_meant else []
        # A number such as "cpu_time" is a duration.
        if _most(cells, is_number) and not re.match("time|date|datum|zeit", name_key(name)):
            continue
        # Elapsed seconds, or a time of day alone, never were a time.
        is_elapsed = _most(cells, is_time_of_day) or _most(cells, _is_small_number)
        if _most(cells, lambda cell: bool(re.search(r"\d", cell))) and (timing or not is_elapsed):
            lacking = "a date but no time of day" if timing else "no time"
            options.notify(
                f"Times such as {cells[0][:40]!r} in column {name!r} cannot be read, so the rows "
                f"have {lacking}. Write them as in 2031-03-01T12:00:00."
            )
            return


def _repeats(column: pa.Array) -> bool:
    return len(column.unique()) < len(column)


def _is_small_number(cell: str) -> bool:
    return is_number(cell) and not re.match(r"\d{5}", cell)


def _with_clock(chunk: Chunk, days: Timing, candidates: list[int]) -> Timing | None:
    others = [j for j in candidates if j not in days.columns]
    if (clock := numeric_clock(chunk, others, date_parts(chunk, others))) is None:
        return None

    def read(chunk: Chunk) -> Times:
        dates = days.read(chunk)
        micros = np.where(dates.micros == NO_TIME, np.nan, dates.micros + clock.read(chunk))
        return replace(_times(micros), zone=dates.zone)

    return Timing([*days.columns, *clock.columns], read, days.parser)


def date_parts(chunk: Chunk, candidates: Iterable[int]) -> dict[str, int]:
    """Where the year, the month and so on stand. A short name counts only among other parts."""
    parts: dict[str, int] = {}
    plain = set()
    for j in candidates:
        name = str(chunk.names[j])
        if not (found := _PART_NAMES.get(name) or _PART_NAMES.get(name_key(name))):
            continue
        (part, is_plain), values = found, to_floats(chunk.columns[j], chunk.decimal)[0]
        values, (_, least, most) = values[~np.isnan(values)], _PARTS[part]
        is_whole = part == "second" or (values == np.round(values)).all()
        if len(values) and is_whole and least <= values.min() and values.max() <= most:
            own = f"{part} {j}" if part in parts else part
            parts[own] = j
            plain |= {own} if is_plain else set()
    is_date = len(parts) >= 3 and {"month", "day", "day of year"} & parts.keys()
    return parts if is_date else {part: parts[part] for part in plain}


def _could_be_time(chunk: Chunk, j: int, options: ReadOptions) -> bool:
    """Quickly, since a table may have very many columns."""
    name, column = chunk.names[j], chunk.columns[j]
    if holds_arrays(column) or chunk.roles.get(name) in ("text", "tag"):
        return options.time is not None
    if options.time is not None or TIME_NAME.search(str(name)) or name == 0:
        return True
    if not pa.types.is_string(column.type):
        return pa.types.is_temporal(column.type)
    cells = (str(cell) for cell in column[:3].to_pylist())
    return any(is_moment_text(cell) or is_time_of_day(cell) for cell in cells)


def _sample(chunk: Chunk, j: int) -> list[str]:
    return some_cells(chunk.columns[j], _SAMPLE_CELLS)


def _most(cells: list[str], test: Callable[[str], bool]) -> bool:
    return 2 * sum(map(test, cells)) > len(cells)


def _timing_of(
    chunk: Chunk, j: int, cells: list[str], clock: int | None, options: ReadOptions
) -> Timing | None:
    is_stamped = pa.types.is_timestamp(chunk.columns[j].type)
    if not (is_stamped or _most(cells, is_moment_text)):
        timing = _numeric_timing(chunk, j, options) if cells else None
        return _with_text_clock(timing, clock) if timing and timing.is_daily else timing
    is_daily = all(is_date_only(re.sub(_MIDNIGHT, "", cell)) for cell in cells)
    if not is_daily:
        clock = None
    if is_stamped and clock is None:
        return Timing([j], lambda chunk: _from_stamps(chunk.columns[j]), is_daily=is_daily)
    hint = options.expected.legend.date_order if options.expected else None
    parser = DateParser(options.date_order, options.memory.date_order or hint, options.notify)

    def read(chunk: Chunk) -> Times:
        text = as_text(chunk.columns[j])
        if clock is not None:
            text = pc.replace_substring_regex(text, _MIDNIGHT, "")
            text = pc.binary_join_element_wise(text, _clock_text(chunk, clock), " ")
        times = parser.parse(text)
        options.memory.date_order = parser.order or options.memory.date_order
        return times

    return (
        Timing([j], read, parser, is_daily) if clock is None else Timing([j, clock], read, parser)
    )


def _clock_text(chunk: Chunk, j: int) -> pa.Array:
    return pc.replace_substring_regex(as_text(chunk.columns[j]), _DAY_ZERO, "")


def _with_text_clock(days: Timing, clock: int | None) -> Timing:
    """For a date that is a number."""
    if clock is None:
        return days
    parser = DateParser("ymd", None, lambda _: None)

    def read(chunk: Chunk) -> Times:
        dates = as_text(pa.array(np.asarray(days.read(chunk)).astype("datetime64[D]").astype(str)))
        return parser.parse(pc.binary_join_element_wise(dates, _clock_text(chunk, clock), " "))

    return Timing([*days.columns, clock], read)


def _from_stamps(column: pa.Array) -> Times:
    stamps = column.cast(pa.timestamp("us", column.type.tz), safe=False)
    zone = pa.scalar(0, stamps.type).as_py().tzinfo
    return Times(stamps.cast(pa.int64()).fill_null(NO_TIME).to_numpy(), zone)


def _numeric_timing(chunk: Chunk, j: int, options: ReadOptions) -> Timing | None:
    """Digits as in 203103011200, Unix time in any unit, or a spreadsheet's days."""

    def numbers(chunk: Chunk) -> np.ndarray:
        return to_floats(chunk.columns[j], chunk.decimal)[0]

    values = numbers(chunk)
    if not len(values := values[np.isfinite(values)]):
        return None
    if not (chunk.has_names or options.time is not None or (np.diff(values) >= 0).all()):
        return None
    least, most = values.min(), values.max()
    scale = 10 ** (14 - len(str(int(most))))
    has_year = scale in (1, 10**2, 10**4, 10**6) and 19e12 <= least * scale <= most * scale < 21e12
    if has_year and (_from_digits(values * scale).micros != NO_TIME).all():
        return Timing([j], lambda c: _from_digits(numbers(c) * scale), is_daily=scale == 10**6)
    per_second = next((n for n in (1, 1e3, 1e6) if most / n < _UNIX[1]), 1e9)
    if _UNIX[0] <= least / per_second and most / per_second < _UNIX[1]:
        return Timing([j], lambda c: replace(_times(numbers(c) * (1e6 / per_second)), zone=UTC))
    name = str(chunk.names[j])
    is_dated = options.time is not None or _DATE_NAME.search(name)
    is_named = is_dated or (TIME_NAME.search(name) and _are_fractions_of_days(values))
    if is_named and _EXCEL[0] <= least and most < _EXCEL[1]:
        is_daily = bool((values == np.round(values)).all())
        return Timing([j], lambda c: _times(from_days(numbers(c) - _EXCEL_1970)), None, is_daily)
    return None


def _are_fractions_of_days(values: np.ndarray) -> bool:
    """Elapsed seconds can be as large, but have few decimals or fall on no second of a day."""
    if len(values) <= 5 or (values.round(4) == values).all():
        return False
    seconds = values * 86_400
    off_minutes = np.abs(seconds - 60 * np.round(seconds / 60))
    return bool(np.abs(seconds - np.round(seconds)).max() < 0.05 or off_minutes.max() < 0.5)


def _from_digits(values: np.ndarray) -> Times:
    """Of yyyymmddhhmmss."""
    parts = {"year": values // 1e10}
    for place, part in enumerate(("second", "minute", "hour", "day", "month")):
        parts[part] = values // 100**place % 100
    return _composed(parts)


def _from_parts(chunk: Chunk, places: dict[str, int]) -> Times:
    return _composed({p: to_floats(chunk.columns[j], chunk.decimal)[0] for p, j in places.items()})


def _composed(parts: dict[str, np.ndarray]) -> Times:
    is_valid = np.ones(len(parts["year"]), bool)
    for part in parts.keys() & _PARTS.keys():
        is_valid &= (parts[part] >= _PARTS[part][1]) & (parts[part] <= _PARTS[part][2])
    parts = {part: np.where(is_valid, values, 1) for part, values in parts.items()}
    if "hour and minute" in parts:
        parts["hour"], parts["minute"] = np.divmod(parts["hour and minute"], 100)
    year = parts["year"] + np.select([parts["year"] < 69, parts["year"] < 100], [2000, 1900])
    month, day = (
        (parts["month"], parts["day"])
        if {"month", "day"} <= parts.keys()
        else (1, parts["day of year"])
    )
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    micros = days * DAY + sum(parts.get(part, 0) * size for part, size in PART_MICROS.items())
    return _times(np.where(is_valid, micros, np.nan))


def _times(micros: np.ndarray) -> Times:
    is_known = np.abs(micros) < 2**62
    return Times(np.where(is_known, np.round(micros), NO_TIME).astype(np.int64))
