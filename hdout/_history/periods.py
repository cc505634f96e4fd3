"""Moments and periods as users write them, and the rows of a table that they cover."""

import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, warn
from hdout._monitor.config import duration_seconds
from hdout._table import Table
from hdout._tables.dates import DAY, DateParser, is_moment_text
from hdout._time import NO_TIME, as_micros, as_moment, filled_times, is_moment

_END = np.iinfo(np.int64).max
_TWO_DIGITS = re.compile(r"\d.*/.*\d|^/\d|\d/$")


@dataclass(frozen=True)
class Period:
    """From `start` up to, but not including, `end`. An end that is None is open.

    Each is a row number, a moment or its text; `end` may also be a duration. `keyword` is the
    argument that gave it.
    """

    start: Any
    end: Any
    keyword: str

    @classmethod
    def of(cls, given: Any, keyword: str) -> Self:
        """From "FROM/TO" or a pair."""
        ends: Any = _halves(given) if isinstance(given, str) else given
        if not _is_pair(ends):
            raise InputError(
                f"{keyword}={given!r:.80} is no period. Write FROM/TO, such as "
                "'2031-03-05/2031-03-09', with dates, times or row numbers."
            )
        period = cls(_bound(ends[0], keyword), _bound(ends[1], keyword), keyword)
        if _is_duration(period.start) or (period.start is None and period.end is None):
            raise InputError(f"{period} must start at a date, a time or a row number.")
        if len({isinstance(end, int) for end in (period.start, period.end) if end is not None}) > 1:
            raise InputError(f"{period} mixes a row number with a time.")
        return period

    @classmethod
    def until(cls, end: Any, keyword: str) -> Self:
        """From the first row on, from which a duration counts."""
        if (bound := _bound(end, keyword)) is None:
            raise InputError(f"{keyword}={end!r} is empty. Give a date, a duration or rows.")
        return cls(None, bound, keyword)

    @property
    def is_in_rows(self) -> bool:
        return isinstance(self.start, int) or isinstance(self.end, int)

    def covers(self, table: Table) -> np.ndarray:
        """A mask of the table's rows."""
        if not len(table.values):
            return np.zeros(0, bool)
        start, end = self.bounds(table)
        places = np.arange(len(table.values)) if self.is_in_rows else self._times(table)
        return (start <= places) & (places < end)

    def bounds(self, table: Table) -> tuple[int, int]:
        """As row numbers, or as microseconds on the clock of the table, which has rows."""
        times = None if self.is_in_rows else self._times(table)
        start = NO_TIME if self.start is None else self._place(self.start, table)
        if self.end is None:
            end = _END
        elif times is not None and _is_duration(self.end):
            first = times[-1 if table.time and table.time.runs_backward else 0]
            end = int(first if self.start is None else start) + _duration_micros(self.end)
        else:
            end = self._place(self.end, table)
        if end < start:
            raise InputError(f"{self} ends before it starts.")
        if end == start:
            # The same date twice is that day, and the same time or row twice is that row.
            end += 1 if self.is_in_rows or not _is_a_day(self.start) else DAY
        return start, min(end, _END)

    def __str__(self) -> str:
        ends = ["" if end is None else str(end) for end in (self.start, self.end)]
        text = ends[1] if self.keyword == "reference_until" else "/".join(ends)
        return f"{self.keyword}={text!r}"

    def _times(self, table: Table) -> np.ndarray:
        if table.time is None or (table.time.micros == NO_TIME).all():
            raise InputError(
                f"{self} needs the rows' times, and they have none. Give the table a column of "
                "dates, or count in rows."
            )
        return filled_times(table.time.micros)

    def _place(self, bound: Any, table: Table) -> int:
        """A time with no zone is read on the data's own clock."""
        if isinstance(bound, int):
            return bound
        if isinstance(bound, str):
            parser = DateParser(table.legend.date_order, None, warn)
            bound = parser.parse(pa.array([bound]))[0]
        moment = bound if getattr(bound, "tzinfo", None) else as_moment(as_micros(bound), None)
        if moment is None:
            raise InputError(f"{self} holds a date that cannot be read as those of the data are.")
        zone: Any = table.time.zone if table.time else None
        if moment.tzinfo and not zone:
            raise InputError(f"{self} has a time zone, and the data has none. Leave it out.")
        if zone and not moment.tzinfo:
            # A zone of pytz, as older pandas gives, must find the date's offset itself.
            moment = zone.localize(moment) if hasattr(zone, "localize") else moment
            moment = moment.replace(tzinfo=moment.tzinfo or zone)
        return as_micros(moment)


def periods_of(given: Any, keyword: str) -> tuple[Period, ...]:
    """From one period, several, or a frame with a start and an end in each row."""
    if given is None:
        return ()
    items = as_items(given)
    if _is_pair(items) and not any(map(is_period, items)):
        items = [items]
    return tuple(Period.of(item, keyword) for item in items)


def as_items(given: Any) -> list[Any]:
    """The rows of a frame, the items of a list, or one thing alone."""
    if hasattr(given, "columns"):
        import narwhals as nw

        return list(nw.from_native(given, eager_only=True).rows())
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def is_period(item: Any) -> bool:
    """By its form alone."""
    if isinstance(item, str):
        return bool(_TWO_DIGITS.search(item)) and not is_moment_text(item)
    return _is_pair(item)


def covered(periods: Iterable[Period], *tables: Table) -> list[np.ndarray]:
    """For each table, a mask of its rows in any of the periods. Row numbers are the first one's."""
    masks = [np.zeros(len(table.values), bool) for table in tables]
    for period in periods:
        own = tables[:1] if period.is_in_rows else tables
        hits = [period.covers(table) for table in own]
        if not any(hit.any() for hit in hits):
            extents = " and ".join(extent(table, period.is_in_rows) for table in own)
            raise InputError(f"{period} lies outside the data, or in a gap of it: {extents}.")
        for mask, hit in zip(masks, hits, strict=False):
            mask |= hit
    return masks


def extent(table: Table, in_rows: bool) -> str:
    """For a message on a period that misses the table."""
    time = table.time and table.time[table.time.micros != NO_TIME]
    if in_rows or not time:
        return f"there are {len(table.values):,} rows"
    return f"the rows run from {time[time.micros.argmin()]} to {time[time.micros.argmax()]}"


def _halves(text: str) -> list[str] | None:
    """At the slash that leaves a bound on either side, since a date may have slashes too."""
    for slash in re.finditer("/", text):
        halves = [text[: slash.start()].strip(), text[slash.end() :].strip()]
        if all(not h or h.isdecimal() or is_moment_text(h) or _is_duration(h) for h in halves):
            return halves
    return None


def _bound(given: Any, keyword: str) -> Any:
    if isinstance(given, str):
        given = given.strip()
        if not given or given.isdecimal():
            return int(given) if given else None
    if given is None or _is_duration(given):
        return given
    if isinstance(given, numbers.Integral) and not isinstance(given, bool) and int(given) >= 0:
        return int(given)
    if is_moment_text(given) if isinstance(given, str) else is_moment(given) and given == given:
        return given
    raise InputError(
        f"{keyword}={given!r:.80} is no date, duration or row number. Write the likes of "
        "'2031-03-16', '2031-03-16 06:00', '14d' or 5000."
    )


def _is_pair(item: Any) -> bool:
    is_sequence = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim)
    return bool(is_sequence) and len(item) == 2


def _is_a_day(bound: Any) -> bool:
    return ":" not in str(bound)


def _is_duration(bound: Any) -> bool:
    if isinstance(bound, str):
        return duration_seconds(bound) > 0
    return isinstance(bound, timedelta | np.timedelta64)


def _duration_micros(duration: Any) -> int:
    if isinstance(duration, str):
        return round(1e6 * duration_seconds(duration))
    return int(np.timedelta64(duration, "us").astype(np.int64))
