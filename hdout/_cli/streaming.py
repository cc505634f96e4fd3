"""The monitor command's loop: lines in, JSON lines out, checkpoints, and a clean stop."""

import math
import signal
import sys
import time
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import hdout
from hdout._cli import figures
from hdout._cli.console import say
from hdout._cli.results import unused_name
from hdout._errors import InputError
from hdout._limits import MAX_LINE_CHARACTERS
from hdout._monitor.watching.sensors import KINDS
from hdout._tables import text
from hdout._tables.output import json_line
from hdout._tables.stream import LineParser, MismatchError

_PLOTTED_ROWS = 100_000


class _Stopped(BaseException):
    pass


class Stream:
    def __init__(
        self, monitor: hdout.Monitor, parser: LineParser, only_events: bool, *, keeps_history: bool
    ) -> None:
        self._monitor, self._parser, self._only_events = monitor, parser, only_events
        self._history: deque[hdout.Reading] = deque(maxlen=_PLOTTED_ROWS * keeps_history)
        self._is_waiting = self._must_stop = self.has_alarmed = False
        self._marker, self._told = monitor._marker(), set(map(_identity, monitor.events))

    def run(
        self, source: Any, encoding: str | None, checkpoint: Path | None, seconds: float
    ) -> None:
        """Until the input ends or a signal comes. A row in hand is always finished first."""
        old = {
            number: signal.signal(number, self._stop) for number in (signal.SIGTERM, signal.SIGINT)
        }
        saved_at, first_row, n_malformed = time.monotonic(), self._monitor.n_rows, 0
        try:
            for number, line in enumerate(self._lines(source, encoding), 1):
                n_malformed += not self._take(number, line)
                if checkpoint and time.monotonic() - saved_at >= seconds:
                    self._save_or_warn(checkpoint)
                    saved_at = time.monotonic()
        finally:
            self._is_waiting = False
            if checkpoint:
                self._monitor.save(checkpoint)
            for number, handler in old.items():
                signal.signal(number, handler)
        if n_malformed and self._monitor.n_rows == first_row:
            raise InputError("No line of the input could be read.")
        if not self._monitor.is_ready:
            say("Warning: the input ended during the warm-up, so no row was judged.")

    def draw(self, path: Path) -> None:
        from hdout import plot

        monitor = self._monitor
        with figures.figure(path) as canvas:
            plot.control_chart(
                hdout.Readings._of(self._history),
                monitor.events,
                limit=monitor.limit,
                first_row=monitor.n_rows - len(self._history),
                ax=canvas.subplots(),
            )

    def _stop(self, *_: Any) -> None:
        self._must_stop = True
        if self._is_waiting:
            self._is_waiting = False
            raise _Stopped

    def _lines(self, source: Any, encoding: str | None) -> Iterator[str | None]:
        try:
            self._is_waiting = True
            for line in text.bounded_lines(text.decoded(text.unpacked(source), encoding)):
                self._is_waiting = False
                yield line
                self._is_waiting = True
                if self._must_stop:
                    break
        except _Stopped:
            return
        except (EOFError, zlib.error) as error:
            raise InputError(f"The gzipped stream is damaged or cut short: {error}.") from error

    def _take(self, number: int, line: str | None) -> bool:
        """Whether the line was well formed."""
        try:
            if line is None:
                raise InputError(f"longer than {MAX_LINE_CHARACTERS:,} characters")
            parsed = self._parser.parse(line)
        except MismatchError as error:
            raise InputError(f"Cannot read the stream. {error}") from error
        except InputError as error:
            say(f"Skipped line {number}: {str(error).rstrip('.')}.")
            return False
        if parsed is not None:
            for stray in parsed.strays:
                say(f"Line {number}: {stray}, and is taken as a gap.")
            self._judge(parsed.values, parsed.labels)
        return True

    def _judge(self, values: dict[Any, float], labels: dict[Any, Any]) -> None:
        row, reading = self._monitor.n_rows, self._monitor.update(values)
        self._history.append(reading)
        self.has_alarmed |= reading.alarm
        if self._only_events:
            for event in self._new_events():
                _write(
                    {"row": row, "event": "start" if event.end is None else "end"} | asdict(event),
                    labels,
                )
        else:
            # An unscored row is neither an outlier nor normal.
            verdict = {"is_outlier": None} if math.isnan(reading.score) else {}
            _write({"row": row} | asdict(reading) | verdict, labels)

    def _new_events(self) -> list[hdout.Event]:
        marker = self._monitor._marker()
        if marker == self._marker:
            return []
        events, told = self._monitor.events, self._told
        self._marker, self._told = marker, set(map(_identity, events))
        return [event for event in events if _identity(event) not in told]

    def _save_or_warn(self, checkpoint: Path) -> None:
        """A full disk must not stop the watch; the last checkpoint stays whole."""
        try:
            self._monitor.save(checkpoint)
        except OSError as error:
            say(f"Warning: could not write {str(checkpoint)!r}: {error.strerror}.")


def _identity(event: hdout.Event) -> Any:
    """An open event changes its suspects and its peak, but stays the same event."""
    return event.start, event.end, (event.kind, event.suspects) if event.kind in KINDS else None


def _write(record: dict[str, Any], labels: dict[Any, Any]) -> None:
    carried = {unused_name(str(key), record): value for key, value in labels.items()}
    sys.stdout.write(json_line(carried | record))
    sys.stdout.flush()
