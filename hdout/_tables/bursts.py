"""Finds the pauses between bursts of messages, which is where rows with no times begin."""

from collections import deque

# A pause is at least so long, and takes this share of a row's time.
_LEAST_SECONDS = 0.05
_SHARE = 0.75
# One delay is no pattern, so each of so many rows must have had a pause.
_ROWS_JUDGED = 3


class Bursts:
    """Without this, one lost message would pair each sensor with the others' next readings."""

    def __init__(self) -> None:
        self._last: float | None = None
        self._gaps: list[float] = []
        self._pauses = deque([0.0], _ROWS_JUDGED)

    def follows_pause(self, arrival: float) -> bool:
        """Takes the time at which the next message came, in seconds."""
        self._gaps.append(0.0 if self._last is None else arrival - self._last)
        self._last = arrival
        return self._gaps[-1] > min(self._pauses) / 2 > 0

    def begin_row(self) -> None:
        """With the last message."""
        before = self._gaps[:-1]
        longest = max(before, default=0.0)
        self._pauses.append(longest if longest > max(_LEAST_SECONDS, _SHARE * sum(before)) else 0.0)
        del self._gaps[:-1]
