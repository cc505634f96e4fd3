"""Follows a stream whose logger starts again with another header."""

from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from hdout._errors import listing
from hdout._names import Label, find_names, name_key
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import is_number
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


def by_name(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """Each column stays in the place where it first stood. One that has gone is empty."""
    names: list[Label] = []
    header: list[Label] = []
    places: list[int | None] = []
    for chunk in chunks:
        if chunk.names != header:
            if header:
                options.notify(_describe_change(header, chunk.names))
            header = chunk.names
            names = names + _absent(header, names)
            places = find_names(names, header) if names != header else []
        if not places:
            yield chunk
            continue
        empty = pa.repeat("", len(chunk))
        columns = [empty if j is None else chunk.columns[j] for j in places]
        yield replace(chunk, names=names, columns=columns)


def _absent(wanted: list[Label], names: list[Label]) -> list[Label]:
    return [name for name, j in zip(wanted, find_names(wanted, names), strict=True) if j is None]


def _describe_change(old: list[Label], new: list[Label]) -> str:
    text = "The header has changed, and is followed by its names."
    if gained := _absent(new, old):
        text += f" New: {listing(gained)}."
    if gone := _absent(old, new):
        text += f" Gone, and read as gaps: {listing(gone)}."
    return text
