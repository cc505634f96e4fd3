"""The offsets that time zones' names stand for."""

import zoneinfo
from datetime import datetime, timedelta
from functools import cache, lru_cache

# In hours. The time zone database has abbreviations only as output, so they are listed here.
_OFFSETS = {
    **dict.fromkeys(("z", "ut", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("west", "cet", "mez", "bst", "wat"), 1),
    **dict.fromkeys(("cest", "mesz", "eet", "sast"), 2),
    **dict.fromkeys(("eest", "msk", "eat"), 3),
    "ist": 5.5,
    "awst": 8,
    "sgt": 8,
    "hkt": 8,
    "jst": 9,
    "kst": 9,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "brt": -3,
    "hst": -10,
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    "akdt": -8,
    "akst": -9,
}
# Other zones go by these too.
AMBIGUOUS = {"cst": "North America's", "ist": "India's"}


@lru_cache(maxsize=2**12)
def offset_of(name: str, wall_minutes: int) -> int | None:
    """In minutes, for a name in lower case and a wall time since 1970. None if it is unknown."""
    if name in _OFFSETS:
        return int(60 * _OFFSETS[name])
    if "/" not in name or name not in _regions():
        return None
    try:
        moment = datetime(1970, 1, 1) + timedelta(minutes=wall_minutes)
    except OverflowError:
        return None
    offset = zoneinfo.ZoneInfo(_regions()[name]).utcoffset(moment)
    return None if offset is None else offset // timedelta(minutes=1)


@cache
def _regions() -> dict[str, str]:
    return {key.lower(): key for key in zoneinfo.available_timezones()}
