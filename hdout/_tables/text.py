"""Bytes to lines of text, in whatever encoding they came."""

import codecs
import gzip
import io
from collections.abc import Iterator
from typing import IO, Any

from hdout._errors import InputError
from hdout._limits import MAX_LINE_CHARACTERS

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FALLBACK = "hdout-windows-1252"


def _as_windows_1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_FALLBACK, _as_windows_1252)


def unpacked(stream: Any) -> Any:
    """The stream itself, unless it is gzipped."""
    return gzip.GzipFile(fileobj=stream) if stream.peek(2).startswith(b"\x1f\x8b") else stream


def decoded(stream: Any, encoding: str | None) -> IO[str]:
    """Text with any line ending as "\\n". With no mark or `encoding`: UTF-8, or else Windows-1252.

    Digits are the same in all of the old code pages, so that guess can only misspell a name.
    """
    head = stream.peek(4)[:4]
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not (marked or encoding) and head[:2].count(0) == 1:
        marked = "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        chosen = codecs.lookup(marked or encoding or "utf-8").name
        if chosen == "utf-8":
            return io.TextIOWrapper(stream, "utf-8-sig", _FALLBACK)
        return io.TextIOWrapper(stream, chosen, "replace")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Try cp1252 or utf-16.") from None


def bounded_lines(text: IO[str]) -> Iterator[str | None]:
    """Each line; or None for one over the limit, whose rest is skipped without being held."""
    while line := text.readline(MAX_LINE_CHARACTERS):
        if len(line) < MAX_LINE_CHARACTERS or line.endswith("\n"):
            yield line
            continue
        yield None
        while (rest := text.readline(2**20)) and not rest.endswith("\n"):
            pass


def lines(text: IO[str]) -> Iterator[str]:
    for number, line in enumerate(bounded_lines(text), 1):
        if line is None:
            raise InputError(f"Line {number} is longer than {MAX_LINE_CHARACTERS:,} characters.")
        # A table copied from a chat or a wiki comes between code fences.
        yield "\n" if line.startswith("```") else line
