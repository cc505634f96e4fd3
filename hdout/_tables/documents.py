"""Cuts JSON text into its documents, whether each has one line or many."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from hdout._errors import InputError
from hdout._records import without_repeats
from hdout._tables.chunk import ReadOptions

_DECODER = json.JSONDecoder(object_pairs_hook=without_repeats)
_SPACE = re.compile(r"[\s,\ufeff]*")
_NEXT_OBJECT = re.compile(r"\n\{")
_REMEDY = "JSON Lines has one object on each line."


class Document(NamedTuple):
    line: int
    value: Any


def is_filler(line: str) -> bool:
    """Blank, or a comment."""
    return not line.strip() or line.lstrip().startswith(("#", "//"))


def is_json(line: str) -> bool:
    """Whether a first line starts JSON, and is not a header such as "[bar],[rpm]"."""
    start = line.lstrip()
    return start.startswith("{") or (start.startswith("[") and not start[1:2].isalpha())


def decoded(text: str) -> Any:
    try:
        return _DECODER.decode(text.lstrip("\ufeff"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(_invalid(error)) from None


def documents(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[list[Document]]:
    """Those that each block completes."""
    done = 0
    is_first = True
    for block in blocks:
        lines = [(n, line) for n, line in enumerate(block, done + 1) if not is_filler(line)]
        if is_first and lines and _goes_on([line for _, line in lines[:2]]):
            yield from _spread_documents(itertools.chain([block], blocks), done, options)
            return
        found = []
        for number, line in lines:
            try:
                found.append(Document(number, decoded(line)))
            except InputError as error:
                options.reject(number, str(error), _REMEDY)
        done += len(block)
        is_first = is_first and not lines
        yield found


def _goes_on(lines: list[str]) -> bool:
    """Whether the first line begins a longer document, and is not one that was cut short."""
    if _is_whole(lines[0]):
        return False
    if lines[0].rstrip().endswith(("{", "[")) or re.match(r"\s*\[\s*[\[{]", lines[0]):
        return True
    return len(lines) > 1 and not lines[1].startswith(("{", "["))


def _is_whole(line: str) -> bool:
    try:
        json.loads(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        return False
    return True


def _spread_documents(
    blocks: Iterator[list[str]], done: int, options: ReadOptions
) -> Iterator[list[Document]]:
    held: list[str] = []
    for block in itertools.chain(blocks, [None]):
        held += ["" if is_filler(line) else line for line in block or ()]
        # An indented document ends at the margin. Trying each block would take quadratic time.
        if block is None or any(line.startswith(("}", "]")) for line in block):
            found, rest = _split("\n".join(held), done, options, is_last=block is None)
            done += len(held) - len(rest)
            held = rest
            yield found


def _split(
    text: str, done: int, options: ReadOptions, is_last: bool
) -> tuple[list[Document], list[str]]:
    """The whole documents, and the lines of an unfinished one."""
    found = []
    at = counted = 0
    while (at := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        done += text.count("\n", counted, at)
        counted = at
        try:
            value, at = _DECODER.raw_decode(text, at)
            found.append(Document(done + 1, value))
        except (ValueError, RecursionError) as error:
            place = getattr(error, "pos", at)
            if not (is_last or text[place:].strip()):
                return found, text[at:].split("\n")
            fault = str(error) if isinstance(error, InputError) else _invalid(error)
            options.reject(done + 1 + text.count("\n", at, place), fault, "Mend it there.")
            following = _NEXT_OBJECT.search(text, max(place - 1, at))
            at = following.end() - 1 if following else len(text)
    return found, []


def _invalid(error: Exception) -> str:
    return f"is not valid JSON ({getattr(error, 'msg', error)})"
