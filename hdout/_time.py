"""The times of rows."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np

NO_TIME = np.iinfo(np.int64).min
_EPOCH, _MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)


@dataclass(frozen=True)
class Times:
    """Microseconds since 1970, or `NO_TIME`: in UTC if there is a `zone`, or else as on the wall.

    `name` is the column's, or None for an index.
    """

    micros: np.ndarray
    zone: tzinfo | None = None
    name: str | int | None = None


def as_moment(micros: int, zone: tzinfo | None) -> datetime | None:
    if micros == NO_TIME:
        return None
    moment = _EPOCH + int(micros) * _MICROSECOND
    return moment if zone is None else moment.replace(tzinfo=UTC).astimezone(zone)
