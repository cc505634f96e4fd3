"""Where the rows come from: a file, a pipe or a broker."""

import io
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

from hdout._cli.console import say, working
from hdout._cli.reading import announced
from hdout._tables.chunk import ReadOptions
from hdout._tables.file_table import FileTable
from hdout._tables.pipes import has_input, is_live
from hdout._tables.source import read_chunks

# How long a source waits for input before it lets the service attend to its other duties.
WAIT_SECONDS = 0.2
# A stop or a checkpoint waits for at most so many cells.
_BLOCK_CELLS = 2**19

# Attends to those duties. False means that the source must end.
Attend = Callable[[], bool]
Source = Callable[[ReadOptions, Attend], Iterator[FileTable]]


class _Pipe(io.RawIOBase):
    """A pipe that ends at a stop, with all that was not read still in it."""

    def __init__(self, file: Any, attend: Attend) -> None:
        self._file = file
        self._attend = attend
        self._reading: Future[bytes] | None = None
        self._rest = b""

    def readable(self) -> bool:
        return True

    def fileno(self) -> int:
        return self._file.fileno()

    def readinto(self, buffer: Any) -> int:
        while self._attend():
            if (data := self._read(len(buffer))) is not None:
                self._rest = data[len(buffer) :]
                data = data[: len(buffer)]
                buffer[: len(data)] = data
                return len(data)
        return 0

    def _read(self, size: int) -> bytes | None:
        """None if nothing has come for a while."""
        if self._rest:
            return self._rest
        is_ready = has_input(self, WAIT_SECONDS)
        if is_ready is not None:
            return os.read(self.fileno(), size) if is_ready else None
        # Windows cannot ask a pipe, so there a thread waits for the read.
        if self._reading is None:
            self._reading = Future()
            threading.Thread(target=self._wait, args=[self._reading, size], daemon=True).start()
        if not wait([self._reading], WAIT_SECONDS).done:
            return None
        done = self._reading
        self._reading = None
        return done.result()

    def _wait(self, reading: Future[bytes], size: int) -> None:
        try:
            reading.set_result(os.read(self.fileno(), size))
        except OSError as error:
            reading.set_exception(error)


def file_tables(file: Any, options: ReadOptions, attend: Attend) -> Iterator[FileTable]:
    """What was read from a pipe is answered even after a stop, since it cannot be read again."""
    if is_live(file):
        yield from _blocks(io.BufferedReader(_Pipe(file, attend)), options)
        return
    for block in _with_bar(_blocks(file, options), file):
        yield block
        if not attend():
            return


def _blocks(file: Any, options: ReadOptions) -> Iterator[FileTable]:
    has_warned = False
    for table in announced(read_chunks(file, options), options):
        if table.time and table.time.runs_backward and not has_warned:
            say("Warning: the newest row comes first, but rows are watched as they come.")
            has_warned = True
        most = max(_BLOCK_CELLS // table.values.shape[1], 1)
        for done in range(0, len(table), most):
            yield table if len(table) <= most else table[done : done + most]


def _with_bar(tables: Iterator[FileTable], file: Any) -> Iterator[FileTable]:
    """Unless the answers scroll by on the same terminal."""
    if not sys.stderr.isatty() or (sys.stdout and sys.stdout.isatty()):
        yield from tables
        return
    size = os.fstat(file.fileno()).st_size
    done = 0
    with working("Replaying", size) as advance:
        for table in tables:
            yield table
            advance((place := size if file.closed else file.tell()) - done)
            done = place
