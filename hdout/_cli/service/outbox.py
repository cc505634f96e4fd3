"""Events' lines on their way to a receiver, and the file that keeps them across a restart."""

import json
import threading
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from hdout._cli.console import say
from hdout._errors import InputError, counted
from hdout._limits import MAX_UNDELIVERED
from hdout._storage.atomic import replacing

_FIRST_RETRY_SECONDS = 0.5
_LAST_RETRY_SECONDS = 30


class Refused(Exception):
    """The receiver will never take this line, so it must not hold up the others."""


class Outbox:
    """The lines for one receiver, oldest first. When it is full, the oldest is dropped."""

    def __init__(self, name: str, lines: Sequence[str] = ()) -> None:
        self.name = name
        self.n_dropped = 0
        self._lines = deque(lines, MAX_UNDELIVERED)
        self._changed = threading.Condition()
        self._is_closed = False
        self._is_failing = False

    def __len__(self) -> int:
        return len(self._lines)

    def lines(self) -> list[str]:
        with self._changed:
            return list(self._lines)

    def add(self, lines: Sequence[str]) -> None:
        with self._changed:
            n_dropped = max(len(self._lines) + len(lines) - MAX_UNDELIVERED, 0)
            if n_dropped and not self.n_dropped:
                say(f"Warning: {MAX_UNDELIVERED:,} lines wait for the {self.name}. The oldest go.")
            self.n_dropped += n_dropped
            self._lines.extend(lines)
            self._changed.notify_all()

    def clear(self) -> None:
        with self._changed:
            self._lines.clear()

    def start(self, send: Callable[[str], None]) -> None:
        """In a thread of its own, so that a slow receiver delays nothing else.

        `send` raises an `OSError` if it should be tried again.
        """
        threading.Thread(target=self._deliver, args=[send], daemon=True).start()

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

    def _deliver(self, send: Callable[[str], None]) -> None:
        while (line := self._next()) is not None:
            delay = _FIRST_RETRY_SECONDS
            while not self._try(send, line):
                with self._changed:
                    if self._changed.wait_for(lambda: self._is_closed, delay):
                        return
                delay = min(2 * delay, _LAST_RETRY_SECONDS)
            with self._changed:
                # A full outbox may have dropped it meanwhile.
                if self._lines and self._lines[0] is line:
                    self._lines.popleft()

    def _next(self) -> str | None:
        with self._changed:
            self._changed.wait_for(lambda: self._lines or self._is_closed)
            return None if self._is_closed else self._lines[0]

    def _try(self, send: Callable[[str], None], line: str) -> bool:
        try:
            send(line)
        except Refused as error:
            with self._changed:
                self.n_dropped += 1
            say(f"Warning: the {self.name} refused this line for good ({error}): {line.strip()}")
        except OSError as error:
            if not (self._is_failing or self._is_closed):
                say(f"Warning: cannot deliver to the {self.name} ({error}). It is tried again.")
            self._is_failing = True
            return False
        if self._is_failing:
            say(f"The {self.name} takes events again.")
        self._is_failing = False
        return True


class Outboxes:
    """One for each receiver. Their file exists only while a line is waiting."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self._saved = _read(path) if path and path.exists() else {}
        self._all = {name: Outbox(name, lines) for name, lines in self._saved.items()}

    def __getitem__(self, name: str) -> Outbox:
        if name not in self._all:
            self._all[name] = Outbox(name)
        return self._all[name]

    def save(self) -> None:
        waiting = {name: lines for name, own in self._all.items() if (lines := own.lines())}
        if self.path is None or waiting == self._saved:
            return
        if waiting:
            with replacing(self.path) as file:
                file.write(json.dumps(waiting).encode())
        else:
            self.path.unlink(missing_ok=True)
        self._saved = waiting

    def tell_of_the_waiting(self) -> None:
        for own in filter(len, self._all.values()):
            fate = (
                f"They wait in {str(self.path)!r}"
                if self.path
                else "With no --checkpoint, they are lost"
            )
            say(f"Warning: {counted(len(own), 'line')} did not reach the {own.name}. {fate}.")


def _read(path: Path) -> dict[str, list[str]]:
    try:
        stored = json.loads(path.read_bytes())
        return {name: [line + "" for line in lines] for name, lines in stored.items()}
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f"{str(path)!r} should hold undelivered events, but is damaged. Move it away to go on."
        ) from None
