"""Events of the stream itself: no rows come, or what comes cannot be read."""

import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime

from hdout._cli.console import say
from hdout._cli.service.checkpoint import StreamState
from hdout._cli.service.reports import SILENCE, UNREADABLE, Report
from hdout._cli.watch import Watch
from hdout._errors import counted
from hdout._monitor.fleet import Key
from hdout._monitor.readings import Event, Kind
from hdout._tables.chunk import Skipped

# Input is unreadable after so many bad lines in a run, or nothing but bad lines for so long.
_UNREADABLE_LINES = 20
_UNREADABLE_SECONDS = 60
_NOTICES_A_MINUTE = 100
_LONGEST_STEP_SECONDS = 2


class Silences:
    """A key is silent once it has had no row for `seconds`. With None, open silences only end."""

    def __init__(
        self, state: StreamState, watches: Mapping[Key, Watch], seconds: float | None
    ) -> None:
        self._watches = watches
        self._open = state.silences
        self._seconds = seconds
        self._checked_at = time.monotonic()
        self._listened = 0.0
        # Each key's count of rows, and when it reached that.
        self._heard: dict[Key, tuple[int, float]] = {}

    def still_open(self) -> list[Report]:
        return [_report(key, event) for key, event in self._open.items()]

    def started(self) -> list[Report]:
        if self._seconds is None:
            return []
        # While the monitor itself is held up, rows may be waiting unread.
        self._listened += min(time.monotonic() - self._checked_at, _LONGEST_STEP_SECONDS)
        self._checked_at = time.monotonic()
        # A fleet with no key yet is silent as a whole.
        counts = {key: watch.n_heard for key, watch in self._watches.items()} or {(): 0}
        reports = []
        for key, count in counts.items():
            if key not in self._heard or self._heard[key][0] != count:
                self._heard[key] = (count, self._listened)
            elif self._listened - self._heard[key][1] >= self._seconds and key not in self._open:
                watch = self._watches.get(key)
                self._open[key] = _begun(SILENCE, watch.monitor.n_rows if watch else 0)
                reports.append(_report(key, self._open[key]))
        return reports

    def ended(self) -> list[Report]:
        watches = self._watches
        back = [
            key
            for key in self._open
            if key not in watches or watches[key].n_heard > self._heard.get(key, (0, 0))[0]
        ]
        return [_report(key, _ended(self._open.pop(key))) for key in back if watches]


class SkippedLines:
    """Tells of them, counts them, and makes an event of a long run."""

    def __init__(self, state: StreamState, watches: Mapping[Key, Watch]) -> None:
        self._watches = watches
        self.counts: Counter[str] = Counter()
        self.has_had_rows = False
        self._state = state
        self._last_line = 0
        self._run = 0
        self._had_long_run = False
        # When the first and the last line since the last row were skipped.
        self._first_at: float | None = None
        self._last_at = 0.0
        self._minute = 0
        self._n_notices = 0

    def note(self, skipped: Skipped) -> None:
        self.counts[skipped.code] += skipped.count
        if skipped.line is not None:
            self._run = self._run + 1 if skipped.line == self._last_line + 1 else 1
            self._last_line = skipped.line
            self._had_long_run |= self._run >= _UNREADABLE_LINES
        # Between slow rows, a broker may bring much that is meant for others.
        if not (skipped.code == "no sensor" and self.has_had_rows):
            self.note_unusable()
        if skipped.text:
            self._tell(skipped.text)

    def note_unusable(self) -> None:
        """Input has come that gave no row."""
        self._last_at = time.monotonic()
        if self._first_at is None:
            self._first_at = self._last_at

    @property
    def ends_unreadable(self) -> bool:
        """Whether the last lines that came are a long run of bad ones."""
        return self._run >= _UNREADABLE_LINES and self._last_line >= self._state.memory.last_line

    def still_open(self) -> list[Report]:
        return [_report((), self._state.unreadable)] if self._state.unreadable else []

    def started(self) -> list[Report]:
        is_long = (
            self._first_at is not None and self._last_at - self._first_at >= _UNREADABLE_SECONDS
        )
        if self._state.unreadable or not (self._had_long_run or is_long):
            return []
        say("Warning: the input cannot be read, so nothing is being watched.")
        n_rows = sum(watch.monitor.n_rows for watch in self._watches.values())
        self._state.unreadable = _begun(UNREADABLE, n_rows)
        return self.still_open()

    def after_rows(self) -> list[Report]:
        """Their block may hold a whole run of bad lines, or end in one."""
        self.has_had_rows = True
        self._first_at = None
        reports = self.started()
        self._had_long_run = False
        if self._state.unreadable and not self.ends_unreadable:
            say("The input can be read again.")
            reports.append(_report((), _ended(self._state.unreadable)))
            self._state.unreadable = None
        return reports

    def tell_the_count(self) -> None:
        if total := self.counts.total():
            causes = ", ".join(f"{code}: {count:,}" for code, count in self.counts.most_common())
            say(f"Warning: skipped {counted(total, 'line')} in all ({causes}).")

    def _tell(self, text: str) -> None:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute = minute
            self._n_notices = 0
        self._n_notices += 1
        if self._n_notices <= _NOTICES_A_MINUTE:
            say(text)
        if self._n_notices == _NOTICES_A_MINUTE:
            say("For the rest of this minute, skipped lines are only counted.")


def _begun(kind: Kind, n_rows: int) -> Event:
    """It has no rows, so it starts and ends at the next one. Its times are this machine's."""
    return Event(n_rows, None, None, None, (), (), "stream", kind, start_time=datetime.now(UTC))


def _ended(event: Event) -> Event:
    return replace(event, end=event.start, end_time=datetime.now(UTC))


def _report(key: Key, event: Event) -> Report:
    return Report(key, event.start, event)
