"""Finds the pauses between bursts of messages, which is where rows with no times begin."""

from collections import deque
from typing import NamedTuple

# A pause is at least so long, and takes this share of a row's time.
_LEAST_SECONDS = 0.05
_SHARE = 0.75
# One delay is no pattern, so each of so many rows must have had a pause.
_ROWS_JUDGED = 3


class _Gap(NamedTuple):
    """The time before a message, and the sensors in that message."""

    seconds: float
    sensors: frozenset[str]


_NO_GAP = _Gap(0.0, frozenset())


class Bursts:
    """Without this, one lost message would pair each sensor with the others' next readings."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._gaps: list[_Gap] = []
        self._pauses = deque([_NO_GAP], _ROWS_JUDGED)

    def follows_pause(self, arrival: float, sensors: frozenset[str]) -> bool:
        """Takes the time at which the next message came, in seconds."""
        seconds = 0.0 if self._last is None else arrival - self._last
        self._gaps.append(_Gap(seconds, sensors))
        self._last = arrival
        # A delay within a burst may be as long as a pause, but comes before another sensor.
        begins_bursts = any(pause.sensors == sensors for pause in self._pauses)
        return begins_bursts and seconds > min(pause.seconds for pause in self._pauses) / 2 > 0

    def begin_row(self) -> None:
        """With the last message."""
        before = self._gaps[:-1]
        longest = max(before, default=_NO_GAP)
        least = max(_LEAST_SECONDS, _SHARE * sum(gap.seconds for gap in before))
        self._pauses.append(longest if longest.seconds > least else _NO_GAP)
        del self._gaps[:-1]
