"""The broker's messages, between the thread that receives them and the one that judges them."""

import threading
import time
from collections.abc import Iterator

from hdout._cli.console import say
from hdout._cli.service.sources import Attend
from hdout._limits import MAX_WAITING_BYTES, MAX_WAITING_MESSAGES
from hdout._tables.topics import Message

# Messages are gathered for a while, since a block of rows costs little more than one.
_LEAST_WAIT_SECONDS = 0.05
_MOST_WAIT_SECONDS = 0.5
_BATCH_MESSAGES = 10_000


class Inbox:
    """The messages that wait to be judged. When it is full, new ones are dropped and counted."""

    def __init__(self) -> None:
        self.n_dropped = 0
        self._messages: list[Message] = []
        self._n_bytes = 0
        self._is_closed = False
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._messages)

    def add(self, message: Message) -> bool:
        """False once it is closed."""
        with self._lock:
            if self._is_closed:
                return False
            if len(self._messages) < MAX_WAITING_MESSAGES and self._n_bytes < MAX_WAITING_BYTES:
                self._messages.append(message)
                self._n_bytes += _size(message)
                return True
        if not self.n_dropped:
            say("Warning: messages come faster than they are judged, so some are dropped.")
        self.n_dropped += 1
        return True

    def batches(self, attend: Attend) -> Iterator[list[Message]]:
        """Until `attend` says to stop. Then it closes, and gives what it still has."""
        seconds_busy = 0.0
        while attend():
            if len(self) < _BATCH_MESSAGES:
                # The receiving thread gets little done while this one works.
                time.sleep(min(max(2 * seconds_busy, _LEAST_WAIT_SECONDS), _MOST_WAIT_SECONDS))
            began = time.monotonic()
            if batch := self._take():
                yield batch
            seconds_busy = time.monotonic() - began
        with self._lock:
            self._is_closed = True
        yield from iter(self._take, [])

    def _take(self) -> list[Message]:
        with self._lock:
            taken = self._messages[:_BATCH_MESSAGES]
            del self._messages[:_BATCH_MESSAGES]
            self._n_bytes -= sum(map(_size, taken))
        return taken


def _size(message: Message) -> int:
    return len(message.topic) + len(message.payload)
