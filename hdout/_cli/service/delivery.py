"""Gives the answers to standard output, the broker and the webhook."""

import errno
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from hdout._cli.console import discard_output, say
from hdout._cli.service.outbox import Outbox, Outboxes
from hdout._errors import InputError

if TYPE_CHECKING:
    from hdout._cli.service.broker import Broker
    from hdout._cli.service.webhook import Webhook

# At the end, a receiver that takes no line for so long is left for the next run.
_GRACE_SECONDS = 5


class Delivery:
    """An event's line is in the outboxes' file before it is written, and stays until delivered."""

    def __init__(
        self, path: Path | None, publisher: "Broker | None", webhook: "Webhook | None"
    ) -> None:
        self._outboxes = Outboxes(path)
        self._publisher = publisher
        self._senders: dict[str, Callable[[str], None]] = {}
        if publisher:
            self._senders["broker"] = publisher.publish_event
        if webhook:
            self._senders["webhook"] = webhook.post
        self.receivers: list[Outbox] = [self._outboxes[name] for name in self._senders]
        self._unwritten = self._outboxes["output"]
        self._cannot_save = False
        self._is_writable = sys.stdout is not None

    def start(self) -> None:
        """With what the last run could not deliver."""
        for outbox in self.receivers:
            outbox.start(self._senders[outbox.name])
        self._write(self._unwritten.lines())
        self._unwritten.clear()

    def send(self, lines: Sequence[str], events: Sequence[str]) -> None:
        """`lines` go to the output and the broker, `events` to the webhook. They may overlap."""
        is_event = set(events).__contains__
        shown = list(filter(is_event, lines)) if events else []
        for outbox in self.receivers:
            outbox.add(events if outbox.name == "webhook" else shown)
        if events:
            self.save_or_warn()
        if self._publisher:
            self._publisher.publish_rows([line for line in lines if not is_event(line)])
        try:
            self._write(lines)
        except OSError:
            self._unwritten.add(shown)
            raise

    def save(self) -> None:
        self._outboxes.save()

    def save_or_warn(self) -> None:
        try:
            self.save()
            self._cannot_save = False
        except OSError as error:
            if not self._cannot_save:
                warn_of_failed_write(error)
            self._cannot_save = True

    def drain(self, must_stop: Callable[[], bool]) -> None:
        """Waits for as long as lines leave, or after a stop for a few seconds."""
        deadline = time.monotonic() + _GRACE_SECONDS
        while (n_waiting := self._n_waiting()) and time.monotonic() < deadline:
            time.sleep(0.02)
            if self._n_waiting() < n_waiting and not must_stop():
                deadline = time.monotonic() + _GRACE_SECONDS

    def close(self) -> None:
        for outbox in self.receivers:
            outbox.close()
        self.save_or_warn()
        # A reader that has gone, as `head` does, needs no warning unless something is kept for it.
        if self._outboxes.path is None:
            self._unwritten.clear()
        self._outboxes.tell_of_the_waiting()

    def check_nothing_lost(self) -> None:
        if self._outboxes.path is None and any(map(len, self.receivers)):
            raise InputError("Some events were not delivered.")

    def _write(self, lines: Sequence[str]) -> None:
        if not lines:
            return
        if not self._is_writable:
            raise OSError(errno.EBADF, "It is closed", "standard output")
        try:
            sys.stdout.write("".join(lines))
            sys.stdout.flush()
        except OSError as error:
            self._is_writable = False
            error.filename = "standard output"
            discard_output()
            raise

    def _n_waiting(self) -> int:
        return sum(map(len, self.receivers)) + (self._publisher.n_unsent if self._publisher else 0)


def warn_of_failed_write(error: OSError) -> None:
    """A full disk must not stop the watch; the last file stays whole."""
    say(f"Warning: could not write {str(error.filename)!r}: {error.strerror}.")
