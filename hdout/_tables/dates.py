"""Dates and times as people and loggers write them."""

import re
from collections.abc import Callable
from datetime import UTC, date, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from hdout._tables.zones import AMBIGUOUS, offset_of
from hdout._time import NO_TIME, Times

DAY = 86_400_000_000
_MINUTE = 60_000_000
ORDERS = {"dmy": "day-first", "mdy": "month-first", "ymd": "year-first"}

_MONTHS = {
    spelling: number
    for number, spellings in enumerate(
        [
            "jan,jän",
            "feb",
            "mar,mär,mrz",
            "apr",
            "may,mai",
            "jun",
            "jul",
            "aug",
            "sep",
            "oct,okt",
            "nov",
            "dec,dez",
        ],
        1,
    )
    for spelling in spellings.split(",")
}
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_YEAR = r"(?:\d{4}|\d\d)"
_DATE = (
    r"\d{4}-?w\d\d-?\d|\d{4}-\d{3}(?=t\d|\s\d\d:)|(?:19|20)\d{5}(?=t\d)"
    r"|\d{4}[-/.年]\d\d?[-/.月]\d\d?日?|(?:19|20)\d{6}(?=t|\s|_)"
    rf"|\d\d?[-/]\d\d?[-/]{_YEAR}|\d\d?\. ?\d\d?\. ?\d{{4}}|\d\d\.\d\d\.\d\d"
    rf"|\d\d?[-\s./]*{_MONTH}[-\s.,/]*{_YEAR}|{_MONTH}[-\s./]+\d\d?[-\s,/]+{_YEAR}"
)
_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d)(?:[:.m]?(\d\d)(?:[.,:](\d+))?s?)?)?\s*(?:([ap])\.?m\.?)?"
_ZONE_NAME = r"[a-z]+/[-+\w/]+|z|[a-z]{2,5}"
# A name may stand before the offset, or after it and perhaps in brackets.
_ZONE = (
    rf"(z|[a-z]{{2,5}}(?=\s*[-+]\d))?\s*(?:([-+])(\d\d?):?(\d\d)?)?"
    rf"\s*(?:[\[(]?!?({_ZONE_NAME})[\])]?|\([a-z ]+\))?(?:\[[-\w=!]+\])?"
)
_MOMENT = re.compile(rf"(?:[a-z]{{2,9}}\.?,? )??({_DATE})(?:[t\s,_:-]+{_CLOCK}\s*{_ZONE})?")
_TIME_OF_DAY = re.compile(rf"(?=\d\d?(:|\.\d\d\.)){_CLOCK}\s*{_ZONE}")
# As C's ctime writes it, and as file names do.
_YEAR_LAST = re.compile(r"( \d\d?:\d\d:\d\d(?: [a-z]{3,5})?)( \d{4})$")
_DASHED_CLOCK = re.compile(r"(?<=\d[t\s_])(\d\d)-(\d\d)-(\d\d)$")
_PARTS = re.compile(r"\d+|[^\W\d]{3,}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_EPOCH_DAY = date(1970, 1, 1).toordinal()
_MOST_REMEMBERED_DATES = 1000
_LONGEST = 100


class _Moment(NamedTuple):
    """`offset` is in minutes. `zone` is the name of one that gave no offset."""

    date: str
    micros_of_day: int
    offset: int | None
    has_am_pm: bool
    zone: str


def is_moment_text(text: str) -> bool:
    """A date, perhaps with a time of day."""
    moment = _split(text)
    return moment is not None and any(_day(moment.date, order) is not None for order in ORDERS)


def is_time_of_day(text: str) -> bool:
    return len(text) <= _LONGEST and bool(_TIME_OF_DAY.fullmatch(_tidy(text)))


def is_date_only(text: str) -> bool:
    found = _MOMENT.fullmatch(_tidy(text[:_LONGEST]))
    return bool(found and found[2] is None)


class DateParser:
    """Settles the order of day and month as soon as the dates show it.

    Until then it follows `hint`, the order in a model's reference, or else says what it guesses.
    """

    def __init__(self, order: str | None, hint: str | None, notify: Callable[[str], None]) -> None:
        self.order, self._guess, self._notify = order, hint, notify
        self._dates: set[str] = set()
        self._clocks: set[int] = set()
        self._zone: tzinfo | None = None
        self._told: set[str] = set()

    def parse(self, text: pa.Array) -> Times:
        """`NO_TIME` for a cell that is no date. The zone is that of the first offset."""
        if (times := self._parse_iso(text)) is not None:
            return times
        coded = text.dictionary_encode()
        moments = [_split(cell) for cell in coded.dictionary.to_pylist()]
        known = [moment for moment in moments if moment]
        order = self.order or self._settle(known)
        walls = {
            i: day * DAY + moment.micros_of_day
            for i, moment in enumerate(moments)
            if moment and (day := _day(moment.date, order)) is not None
        }
        offsets = {i: self._offset(moments[i], wall) for i, wall in walls.items()}
        self._note_zone(next((own for own in offsets.values() if own is not None), None))
        usual = self._zone.utcoffset(None) if self._zone else None
        micros = np.full(len(moments), NO_TIME)
        for i, offset in offsets.items():
            if offset is None:
                offset = usual // timedelta(minutes=1) if usual else 0
            micros[i] = walls[i] - _MINUTE * offset
        return Times(micros[coded.indices.to_numpy()], self._zone)

    def _parse_iso(self, text: pa.Array) -> Times | None:
        """Arrow's own parser, which is fast."""
        if not (len(text) and _ISO.fullmatch(first := text[0].as_py())):
            return None
        moment = _split(first)
        self._note_zone(moment.offset if moment else None)
        try:
            stamps = text.cast(pa.timestamp("us", "UTC" if self._zone else None))
        except pa.ArrowInvalid:
            return None
        return Times(stamps.cast(pa.int64()).to_numpy(), self._zone)

    def _offset(self, moment: _Moment | None, wall: int) -> int | None:
        if not (moment and moment.zone):
            return moment.offset if moment else None
        offset = offset_of(moment.zone, wall // _MINUTE)
        is_doubtful = offset is None or moment.zone in AMBIGUOUS
        if is_doubtful and moment.zone not in self._told and len(self._told) < 10:
            self._told.add(moment.zone)
            taken = f"taken as {AMBIGUOUS.get(moment.zone)}" if offset else "not known, and ignored"
            self._notify(f"The time zone {moment.zone.upper()!r} is {taken}.")
        return offset

    def _note_zone(self, offset: int | None) -> None:
        if self._zone is None and offset is not None:
            self._zone = timezone(timedelta(minutes=offset)) if offset else UTC

    def _settle(self, moments: list[_Moment]) -> str:
        if len(self._dates) > _MOST_REMEMBERED_DATES:
            self._dates.clear()
        self._dates |= {moment.date for moment in moments}
        if len(self._clocks) < 2:
            self._clocks |= {moment.micros_of_day for moment in moments}
        dates = sorted(self._dates)
        days = {order: [_day(text, order) for text in dates] for order in ORDERS}
        if days["dmy"] == days["mdy"] == days["ymd"]:
            return self._guess or "dmy"
        fewest = min(found.count(None) for found in days.values())
        days = {order: found for order, found in days.items() if found.count(None) == fewest}
        # Twelve dates with no time of day could as well be twelve months.
        if len(self._clocks) > 1 or len(dates) > 12:
            leaps = {order: _longest_leap(found) for order, found in days.items()}
            days = {order: days[order] for order in days if leaps[order] <= 2 * min(leaps.values())}
        if len(days) > 1:
            # Few write a short year first, and nobody writes a month first with points.
            unusual = {"ymd", "mdy"} if "dmy" in days and "." in dates[0] else {"ymd"}
            days = {order: found for order, found in days.items() if order not in unusual}
        if len(days) == 1:
            self.order = next(iter(days))
            return self.order
        if self._guess is None and days["dmy"] != days["mdy"]:
            self._guess = "mdy" if any(moment.has_am_pm for moment in moments) else "dmy"
            self._notify(
                f"Day and month cannot be told apart in dates such as {dates[-1]!r}. They are "
                f"taken as {ORDERS[self._guess]}; if that is wrong, pass --date-order."
            )
        return self._guess or "dmy"


def _longest_leap(days: list[int | None]) -> int:
    return int(np.diff(sorted(day for day in days if day is not None)).max(initial=0))


def _tidy(text: str) -> str:
    return text.strip().lower().replace("\u2212", "-")


def _split(text: str) -> _Moment | None:
    if len(text) > _LONGEST:
        return None
    if not (found := _MOMENT.fullmatch(text := _tidy(text))):
        found = _MOMENT.fullmatch(_DASHED_CLOCK.sub(r"\1:\2:\3", _YEAR_LAST.sub(r"\2\1", text)))
    if not found:
        return None
    day, *clock, fraction, half, prefix, sign, hours, minutes, zone = found.groups("")
    hour, minute, second = (int(part or 0) for part in clock)
    hour = hour % 12 + 12 * (half == "p") if half else hour
    offset = int(sign + "1") * (60 * int(hours) + int(minutes or 0)) if sign else 0
    if hour > 24 or minute > 59 or second > 60 or abs(offset) >= 24 * 60:
        return None
    micros = (3600 * hour + 60 * minute + second) * 1_000_000 + int(fraction[:6].ljust(6, "0"))
    if prefix or sign:
        return _Moment(day, micros, offset, bool(half), "")
    return _Moment(day, micros, None, bool(half), zone)


@lru_cache(maxsize=2**12)
def _day(text: str, order: str) -> int | None:
    """Since 1970. `order` only counts where the text leaves it open."""
    if found := re.fullmatch(r"(\d{4})-?(?:w(\d\d)-?(\d)|(\d{3}))", text):
        return _iso_day(*(int(part or 0) for part in found.groups()))
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else _PARTS.findall(text)
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif not (parts[0] + parts[1]).isdecimal():
        order = "dmy" if parts[0].isdecimal() else "mdy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    # As POSIX reads a short year.
    century = 0 if len(year) == 4 else 1900 if int(year) > 68 else 2000
    try:
        moment = date(century + int(year), _MONTHS.get(month[:3]) or int(month), int(day))
    except ValueError:
        return None
    return moment.toordinal() - _EPOCH_DAY


def _iso_day(year: int, week: int, weekday: int, ordinal: int) -> int | None:
    """Of a week date, or else of an ordinal date."""
    try:
        if week:
            return date.fromisocalendar(year, week, weekday).toordinal() - _EPOCH_DAY
        day = date(year, 1, 1) + timedelta(ordinal - 1)
    except (ValueError, OverflowError):
        return None
    return day.toordinal() - _EPOCH_DAY if day.year == year else None
