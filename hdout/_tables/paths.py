"""Finds a model's sensors in nested messages and in topics."""

import re
from collections.abc import Sequence

from hdout._errors import InputError, listing
from hdout._names import Label, name_key
from hdout._records import READING_NAME
from hdout._tables.chunk import ReadOptions

_SEPARATOR = re.compile("[./]")
_MOST_PATHS = 100_000
_MOST_PARTS = 32

# How many parts of a path stand before a sensor's name, and after it.
_Excess = tuple[int, int]


class SensorPaths:
    """A path names a sensor if it ends in its name: "values.flow" or "pump/flow/value" is "flow".

    The longest name counts. Of several paths to one sensor only the shortest does, so that
    "limits.flow" is not taken for "flow".
    """

    def __init__(self, options: ReadOptions) -> None:
        names = options.expected.names if options.expected else ()
        self._options = options
        self._names = {_joined(_SEPARATOR.split(n)): n for n in names if isinstance(n, str)}
        self._matches: dict[str, tuple[str, _Excess] | None] = {}
        self._shortest: dict[str, tuple[_Excess, str]] = {}
        self._doubled: set[str] = set()

    def sensors(self, paths: Sequence[str]) -> list[Label | None]:
        """For each path of one message, its sensor or None."""
        if len(self._matches) > _MOST_PATHS:
            self._matches.clear()
        matches = [self._match(path) for path in paths]
        found: list[Label | None] = [
            match[0] if match and match[1] == self._shortest[match[0]][0] else None
            for match in matches
        ]
        names = [name for name in found if name is not None]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"has more than one value for {twice!r}")
        return found

    def _match(self, path: str) -> tuple[str, _Excess] | None:
        if path not in self._matches:
            parts = _SEPARATOR.split(path)[-_MOST_PARTS:]
            ends = [len(parts)]
            while ends[-1] > 1 and READING_NAME.fullmatch(name_key(parts[ends[-1] - 1])):
                ends.append(ends[-1] - 1)
            tails = (
                (_joined(parts[i:end]), (i, len(parts) - end))
                for i in range(len(parts))
                for end in ends
            )
            match = next(((self._names[tail], n) for tail, n in tails if tail in self._names), None)
            self._matches[path] = match
            if match:
                self._note(path, *match)
        return self._matches[path]

    def _note(self, path: str, name: str, excess: _Excess) -> None:
        least, first = self._shortest.setdefault(name, (excess, path))
        if excess < least:
            self._shortest[name] = (excess, path)
        elif excess == least and name_key(path) != name_key(first) and name not in self._doubled:
            self._doubled.add(name)
            self._options.notify(
                f"Warning: {listing([first, path])} are both read as {name!r}. If they belong to "
                "different machines, pass --by or a narrower --topic."
            )


def _joined(parts: Sequence[str]) -> str:
    return name_key("".join(parts))
