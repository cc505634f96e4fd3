"""JSON Lines: one object, or one array, a line."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from hdout._errors import InputError, listing
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, find_names, name_key
from hdout._tables.chunk import Chunk, ReadOptions, as_array
from hdout._tables.long import VALUE_NAME

_ARRAY_OF_ROWS = re.compile(r"\s*\[\s*([\[{]|$)")
_NESTED = {dict, list}
_MOST_SHAPES = 256

Record = dict[Any, Any]


def is_filler(line: str) -> bool:
    """Blank, or a comment."""
    return not line.strip() or line.lstrip().startswith(("#", "//"))


def is_json(line: str) -> bool:
    """Whether a first line starts JSON, and is not a header such as "[bar],[rpm]"."""
    start = line.lstrip()
    return start.startswith("{") or (start.startswith("[") and not start[1:2].isalpha())


def read_records(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[Chunk]:
    """Columns come in the order that keys first appear, and a later chunk may have more."""
    columns = _Columns(options)
    for entries in _entries(blocks):
        rows = []
        for number, line in entries:
            try:
                rows.append(columns.place(_parse(line)))
            except InputError as error:
                options.reject(number, str(error), "JSON Lines has one object on each line.")
        cells = itertools.zip_longest(*rows, columns.names)
        arrays = [as_array(list(column[:-1])) for column in cells]
        yield Chunk(list(columns.names), arrays, is_sparse=True)


class _Columns:
    """Puts each record's values under the names seen so far, however it spells them."""

    def __init__(self, options: ReadOptions) -> None:
        self.names: list[Label] = []
        self._options = options
        self._shapes: dict[tuple[Any, ...], list[int] | None] = {}

    def place(self, record: Record) -> list[Any]:
        keys = tuple(record)
        if keys not in self._shapes:
            if len(self._shapes) >= _MOST_SHAPES:
                self._shapes.clear()
            places = self._places(keys)
            self._shapes[keys] = None if places == list(range(len(places))) else places
        if (known := self._shapes[keys]) is None:
            return list(record.values())
        row = [None] * len(self.names)
        for j, value in zip(known, record.values(), strict=True):
            row[j] = value
        return row

    def _places(self, keys: tuple[Any, ...]) -> list[int]:
        names = [key.strip() if isinstance(key, str) else key for key in keys]
        expected = self._options.expected
        if self._options.is_stream and expected:
            is_array = bool(keys) and isinstance(keys[0], int)
            if is_array and len(keys) < len(expected.names):
                raise InputError(f"has {len(keys)} values for {len(expected.names)} columns")
            if is_array and len(keys) == len(expected.names):
                names = list(expected.names)
            is_reading = any(VALUE_NAME.fullmatch(name_key(name)) for name in names)
            is_foreign = expected.keys and expected.keys.isdisjoint(map(name_key, names))
            if is_foreign and not (is_array or is_reading):
                raise InputError(f"has none of the columns {listing(expected.names)}")
        if len(set(names)) < len(names):
            raise InputError("has a key that stands twice")
        places = find_names(names, self.names)
        if len(self.names) + places.count(None) > MAX_COLUMNS:
            raise InputError(f"brings the columns to more than {MAX_COLUMNS:,}")
        new = itertools.count(len(self.names))
        self.names += [name for name, place in zip(names, places, strict=True) if place is None]
        return [next(new) if place is None else place for place in places]


def _parse(line: str) -> Record:
    try:
        value = _DECODER.decode(line.lstrip("\ufeff"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({getattr(error, 'msg', error)})") from None
    if not isinstance(value, dict | list):
        raise InputError("is not a JSON object or array")
    return _flattened(value if isinstance(value, dict) else dict(enumerate(value)))


def _flattened(record: Record) -> Record:
    """{"pump": {"flow": 1, "bands": [2, 3]}} has "pump.flow", "pump.bands[0]" and so on."""
    while not _NESTED.isdisjoint(map(type, record.values())):
        pairs: list[tuple[Label, Any]] = []
        for key, value in record.items():
            if isinstance(value, dict):
                pairs += [(f"{key}.{inner}", item) for inner, item in value.items()]
            elif isinstance(value, list) and not (value and all(type(v) is str for v in value)):
                pairs += [(f"{key}[{j}]", item) for j, item in enumerate(value)]
            else:
                pairs.append((key, str(value) if isinstance(value, list) else value))
        record = _without_repeats(pairs)
    return record


def _entries(blocks: Iterator[list[str]]) -> Iterator[list[tuple[int, str]]]:
    """Numbered lines; or if the file is one JSON array of rows, which is read whole, its items."""
    done, is_first = 0, True
    for block in blocks:
        entries = [(n, line) for n, line in enumerate(block, done + 1) if not is_filler(line)]
        if is_first and entries and _ARRAY_OF_ROWS.match(entries[0][1]):
            lines = itertools.filterfalse(is_filler, itertools.chain(block, *blocks))
            try:
                items = json.loads("\n".join(lines))
            except (ValueError, RecursionError) as error:
                raise InputError(f"It is not valid JSON: {error}.") from None
            entries = [(entries[0][0], json.dumps(item)) for item in items]
        done, is_first = done + len(block), is_first and not entries
        yield entries


def _without_repeats(pairs: list[tuple[Any, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise InputError("has a key that stands twice")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_without_repeats)
