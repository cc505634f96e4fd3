"""Messages and progress, on standard error."""

import io
import itertools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, TypeVar

import click

from hdout._errors import printable
from hdout._tables.pipes import is_live

Item = TypeVar("Item")

_ERASE_LINE = "\r\033[K"


def say(message: str) -> None:
    # A log that is full or gone must not stop a monitor, or one of its threads.
    with suppress(OSError):
        click.echo(_ERASE_LINE * sys.stderr.isatty() + printable(message), err=True)


def escape_unencodable() -> None:
    """On Windows, a redirected output has a code page that lacks most letters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def discard_output() -> None:
    """After a write has failed, or Python would try again and complain as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def with_progress(items: Iterator[Item], file: IO[bytes], label: str) -> Iterator[Item]:
    """On a terminal, a bar for how far `items` has read into `file`."""
    if not sys.stderr.isatty() or is_live(file):
        yield from items
        return
    size = os.fstat(file.fileno()).st_size
    with click.progressbar(length=size, label=label, file=sys.stderr, hidden=size < 2**23) as bar:
        for item in items:
            # A text reader closes its file at the end.
            bar.update(max((size if file.closed else file.tell()) - bar.pos, 0))
            yield item


@contextmanager
def working(label: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """On a terminal, a bar and the time so far. Yields a function that counts towards `total`.

    With no total, the bar moves to and fro.
    """
    done, began, count = threading.Event(), time.monotonic(), 0

    def advance(more: int) -> None:
        nonlocal count
        count += more

    def animate() -> None:
        for place in itertools.cycle([*range(17), *range(17, 0, -1)]):
            if done.wait(0.2):
                break
            share = min(count / (total or 1), 1)
            bar = ("#" * int(20 * share) if total else "-" * place + "###").ljust(20, "-")
            percent = f"{share:4.0%}  " * bool(total)
            click.echo(
                f"{_ERASE_LINE}{label}  [{bar}]  {percent}{time.monotonic() - began:.0f} s",
                err=True,
                nl=False,
            )
        click.echo(_ERASE_LINE, err=True, nl=False)

    thread = threading.Thread(target=animate, daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield advance
    finally:
        done.set()
        if thread.is_alive():
            thread.join()
