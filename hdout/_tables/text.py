"""Bytes to blocks of lines, in whatever encoding they came, and as soon as they come."""

import codecs
import io
import re
import statistics
from collections.abc import Iterator
from typing import Any

from hdout._errors import InputError
from hdout._limits import MAX_LINE_CHARACTERS
from hdout._tables.chunk import ReadOptions
from hdout._tables.pipes import has_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BLOCK_CHARACTERS = 2**23
_READ_BYTES = 2**18
# How long a pipe is given to go on with its header, or with a quoted cell.
_GRACE_SECONDS = 0.05
_LAST_DIGITS = re.compile(r"([.,]?)(\d*)$")
_LINES_COMPARED = 20
# A number that has so many of its last digits has lost nothing that matters.
_ENOUGH_DIGITS = 6
_UNDECODED = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def line_blocks(file: Any, options: ReadOptions) -> Iterator[list[str]]:
    """Lines without their ends. A stream's block ends where no more input is waiting."""
    block: list[str] = []
    size = quotes = 0
    is_first = True
    try:
        for lines in _lines(file, options):
            block += lines
            text = "".join(lines)
            size, quotes = (
                size + len(text) + len(lines),
                quotes + (text.count('"') if '"' in text else 0),
            )
            # A block should not end inside a quoted cell.
            is_full = size >= _BLOCK_CHARACTERS * (1 + quotes % 2)
            grace = _GRACE_SECONDS * (is_first or quotes % 2)
            if block and (is_full or (options.is_stream and not has_input(file, grace))):
                whole, block, size, quotes, is_first = block, [], 0, 0, False
                yield whole
    except Exception:
        # A stream that breaks off or is stopped still owes answers for what it had read.
        if block and options.is_stream:
            yield block
        raise
    if block:
        yield block


def _lines(file: Any, options: ReadOptions) -> Iterator[list[str]]:
    """The lines that each read completes. The rest of one that is too long is never held."""
    begun: list[str] = []
    recent: list[str] = []
    length = done = 0
    for text in _decoded(file, options):
        if text is None:
            # The input has ended, perhaps within a line.
            if options.is_stream and _is_cut("".join(begun), recent):
                options.memory.last_line = done + 1
                options.reject(done + 1, "has no end, and seems to be cut short")
                return
            text = "\n" * bool(length)
        *lines, rest = text.split("\n")
        was_too_long = length > MAX_LINE_CHARACTERS
        if lines:
            lines[0] = "" if was_too_long else "".join([*begun, lines[0]])
            begun, length, was_too_long = [], 0, False
        begun, length = [] if was_too_long else [*begun, rest], length + len(rest)
        too_long = [i for i, line in enumerate(lines) if len(line) > MAX_LINE_CHARACTERS]
        for i in too_long + [len(lines)] * (length > MAX_LINE_CHARACTERS and not was_too_long):
            options.reject(done + i + 1, f"is longer than {MAX_LINE_CHARACTERS:,} characters")
            lines[i : i + 1] = [""] * (i < len(lines))
        filled = (i for i in range(len(lines), 0, -1) if lines[i - 1].strip())
        if last := next(filled, 0):
            options.memory.last_line = done + last
        done += len(lines)
        recent = [*recent, *(line[-40:] for line in lines[-_LINES_COMPARED:])][-_LINES_COMPARED:]
        # A table copied from a chat or a wiki comes between code fences.
        has_fence = "`" in text or (lines and "`" in lines[0])
        yield ["" if line.startswith("```") else line for line in lines] if has_fence else lines


def _is_cut(line: str, before: list[str]) -> bool:
    """Whether a last line stops in a number with fewer digits than the lines before end in.

    Many whole files lack their last line end, so that alone shows nothing.
    """
    ends = [end for own in before if (end := _LAST_DIGITS.search(own)) and end[2]]
    own = _LAST_DIGITS.search(line[-40:])
    if not (own and ends and re.fullmatch(r"[-+.,;\d]", line[-1:])):
        return False
    usual = statistics.median_high(len(end[2]) for end in ends)
    mark = statistics.mode(end[1] for end in ends)
    return own[1] != mark or len(own[2]) < min(usual, _ENOUGH_DIGITS)


def _decoded(file: Any, options: ReadOptions) -> Iterator[str | None]:
    """Text with any line ending as "\\n", and then None. UTF-8 falls back on Windows-1252.

    Digits are the same in all of the old code pages, so that guess can only misspell a label.
    """
    encoding = _encoding(file.peek(4)[:4], options.encoding)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    has_told = False
    raw = b" "
    while raw:
        raw = file.read1(_READ_BYTES)
        text = decoder.decode(raw, final=not raw)
        if not text.isascii() and (found := _UNDECODED.search(text)):
            text, at = text.translate(_WINDOWS_1252), found.start()
            if not has_told:
                around = re.split("[\n\t,;]", text[max(at - 20, 0) : at])[-1]
                around += re.split("[\n\t,;]", text[at : at + 20])[0]
                options.notify(
                    f"The text is not UTF-8, so Windows-1252 is a guess. If {around!r} looks "
                    "wrong, pass --encoding."
                )
            has_told = True
        yield text
    yield None


def _encoding(head: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if not (marked or given) and head[:2].count(0) == 1:
        marked = "utf-16-be" if head[0] == 0 else "utf-16-le"
    try:
        chosen = codecs.lookup(marked or given or "utf-8").name
        # This refuses codecs that are not for text, such as hex.
        "".encode(chosen)
    except LookupError:
        raise InputError(f"There is no encoding {given!r}. Try cp1252 or utf-16.") from None
    return "utf-8-sig" if chosen == "utf-8" else chosen
