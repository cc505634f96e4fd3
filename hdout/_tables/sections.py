"""Follows a stream whose logger starts again with another header."""

from dataclasses import replace

import pyarrow as pa

from hdout._errors import listing
from hdout._names import Label, find_names, name_key
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import is_number
from hdout._tables.roles import SERIES
from hdout._tables.sample import is_time

# A block is searched line by line only if it holds two of so many names.
_PROBED_NAMES = 8


def find_new_header(block: list[str], names: list[Label], delimiter: str) -> int:
    """The place of the first line that is another header for some of these columns, or -1."""
    keys = [name_key(name) for name in names]
    step = max(len(names) // _PROBED_NAMES, 1)
    probes = [name.lower() for name in names[::step] if isinstance(name, str)]
    text = "\n".join(block).lower()
    probes = [probe for probe in probes if probe in text]
    for i, line in enumerate(block if len(probes) > 1 else ()):
        if sum(map(line.lower().__contains__, probes)) < 2:
            continue
        cells = [own for cell in line.split(delimiter) if (own := cell.strip('\ufeff "#'))]
        own_keys = [name_key(cell) for cell in cells]
        known = set(keys).intersection(own_keys)
        if len(known) < 2 or own_keys == keys:
            continue
        others = (cell for cell, key in zip(cells, own_keys, strict=True) if key not in known)
        if 2 * len(known) > len(cells) or not any(is_number(c) or is_time(c) for c in others):
            return i
    return -1


class ByName:
    """Each column stays in the place where it first stood. One that has gone is empty."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._names: list[Label] = []
        self._header: list[Label] = []
        self._places: list[int | None] = []

    def placed(self, chunk: Chunk) -> Chunk:
        if chunk.names != self._header:
            # By InfluxDB's specification, each series has its own tags.
            if self._header and SERIES not in chunk.roles.values():
                self._options.notify(_describe_change(self._header, chunk.names))
            self._header = chunk.names
            self._names = self._names + _absent(chunk.names, self._names)
            is_same = self._names == chunk.names
            self._places = [] if is_same else find_names(self._names, chunk.names)
        if not self._places:
            return chunk
        empty = pa.repeat("", len(chunk))
        columns = [empty if j is None else chunk.columns[j] for j in self._places]
        return replace(chunk, names=self._names, columns=columns)


def _absent(wanted: list[Label], names: list[Label]) -> list[Label]:
    return [name for name, j in zip(wanted, find_names(wanted, names), strict=True) if j is None]


def _describe_change(old: list[Label], new: list[Label]) -> str:
    text = "The header has changed, and is followed by its names."
    if gained := _absent(new, old):
        text += f" New: {listing(gained)}."
    if gone := _absent(old, new):
        text += f" Gone, and read as gaps: {listing(gone)}."
    return text
