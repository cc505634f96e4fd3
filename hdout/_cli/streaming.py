"""The monitor command's loop: blocks of rows in, JSON lines out, checkpoints, and a clean stop."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

from hdout._cli.console import say, working
from hdout._cli.reading import naming, read_blocks
from hdout._errors import InputError
from hdout._tables.chunk import ReadOptions, Skipped
from hdout._tables.file_table import FileTable

# A stop or a checkpoint waits for at most so many cells.
_BLOCK_CELLS = 2**19


class _Stopped(Exception):
    pass


class _Stoppable:
    """A file whose reads a signal ends. At any other moment it waits for the next read."""

    def __init__(self, file: Any) -> None:
        self._file, self._is_waiting, self.must_stop = file, False, False

    def stop(self, *_: Any) -> None:
        self.must_stop = True
        if self._is_waiting:
            self._is_waiting = False
            raise _Stopped

    def peek(self, size: int) -> bytes:
        return self._wait_for(self._file.peek, size)

    def read1(self, size: int) -> bytes:
        return self._wait_for(self._file.read1, size)

    def read(self, size: int = -1) -> bytes:
        if self._file.seekable():
            return self._file.read(size)
        return self._wait_for(self._file.read, size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def _wait_for(self, read: Callable[[int], bytes], size: int) -> bytes:
        try:
            self._is_waiting = True
            if self.must_stop:
                raise _Stopped
            return read(size)
        finally:
            self._is_waiting = False


def follow(
    file: Any,
    options: ReadOptions,
    answer: Callable[[FileTable], Iterable[str]],
    save: Callable[[], None] | None,
    seconds: float,
) -> None:
    """Answer the rows as they come, until the input ends or a signal does.

    All that is waiting goes to `answer` at once. `save` is called so often, and at the end.
    """
    source, has_skipped, has_rows = _Stoppable(file), False, False

    def on_skip(skipped: Skipped) -> None:
        nonlocal has_skipped
        has_skipped = True
        if skipped.text:
            say(skipped.text)

    old = {number: signal.signal(number, source.stop) for number in (signal.SIGTERM, signal.SIGINT)}
    saved_at = time.monotonic()
    try:
        blocks = _blocks(source, replace(options, is_stream=True, merges=True, on_skip=on_skip))
        for table in _with_bar(blocks, file):
            write_lines(answer(table))
            has_rows = True
            if save and time.monotonic() - saved_at >= seconds:
                _save_or_warn(save)
                saved_at = time.monotonic()
    finally:
        try:
            if save:
                save()
        finally:
            for number, handler in old.items():
                signal.signal(number, handler)
    if has_skipped and not has_rows:
        raise InputError("No line of the input could be read.")
    if not has_rows:
        say("No rows came.")


def write_lines(lines: Iterable[str]) -> None:
    sys.stdout.write("".join(lines))
    sys.stdout.flush()


def _blocks(source: _Stoppable, options: ReadOptions) -> Iterator[FileTable]:
    """What was read from a pipe is answered even after a stop, since it cannot be read again."""
    has_warned = False
    try:
        with naming("the stream"):
            for table in read_blocks(source, options):
                if table.time and table.time.runs_backward and not has_warned:
                    say("Warning: the newest row comes first, but rows are watched as they come.")
                    has_warned = True
                most = max(_BLOCK_CELLS // table.values.shape[1], 1)
                for done in range(0, len(table), most):
                    yield table if len(table) <= most else table[done : done + most]
                    if source.must_stop and source.seekable():
                        return
    except _Stopped:
        return


def _with_bar(blocks: Iterator[FileTable], file: Any) -> Iterator[FileTable]:
    """For the replay of a file, unless the answers scroll by on the same terminal."""
    if sys.stdout.isatty() or not (sys.stderr.isatty() and file.seekable()):
        yield from blocks
        return
    size, done = os.fstat(file.fileno()).st_size, 0
    with working("Replaying", size) as advance:
        for table in blocks:
            yield table
            advance((place := size if file.closed else file.tell()) - done)
            done = place


def _save_or_warn(save: Callable[[], None]) -> None:
    """A full disk must not stop the watch; the last checkpoint stays whole."""
    try:
        save()
    except OSError as error:
        say(f"Warning: could not write {str(error.filename)!r}: {error.strerror}.")
