"""JSON Lines: one object, or one array, a line."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from hdout._errors import InputError, listing
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, find_names, name_key
from hdout._tables.chunk import Chunk, ReadOptions, as_array
from hdout._tables.long import VALUE_NAME
from hdout._tables.merging import RECEIVED, Merger, Record
from hdout._tables.paths import SensorPaths

_ARRAY_OF_ROWS = re.compile(r"\s*\[\s*([\[{]|$)")
_NESTED = {dict, list}
_MOST_SHAPES = 4096


def is_filler(line: str) -> bool:
    """Blank, or a comment."""
    return not line.strip() or line.lstrip().startswith(("#", "//"))


def is_json(line: str) -> bool:
    """Whether a first line starts JSON, and is not a header such as "[bar],[rpm]"."""
    start = line.lstrip()
    return start.startswith("{") or (start.startswith("[") and not start[1:2].isalpha())


def read_records(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[Chunk]:
    """Columns come in the order that keys first appear, and a later chunk may have more."""
    records = Records(options)
    for entries in _entries(blocks):
        rows = []
        for number, line in entries:
            try:
                rows.append(records.named(_parse(line)))
            except InputError as error:
                options.reject(number, str(error), "JSON Lines has one object on each line.")
        yield records.chunk(rows)
    if len(rest := records.rest()):
        yield rest


class Records:
    """Puts each record's values under the names seen so far, however it spells them."""

    def __init__(self, options: ReadOptions) -> None:
        self._names: list[Label] = []
        self._options = options
        self._shapes: dict[tuple[Any, ...], list[Label] | None] = {}
        self._paths = SensorPaths(options)
        self._merger = Merger(options) if options.merges else None
        self._held: list[Record] = []
        for message in options.memory.messages:
            # The model's columns may have changed.
            with suppress(InputError):
                self._held.append(self.named(message))

    def named(self, record: Record) -> Record:
        """Raises an `InputError` that ends the sentence "The line ..." if it cannot be used."""
        keys = tuple(record)
        if keys not in self._shapes:
            if len(self._shapes) >= _MOST_SHAPES:
                self._shapes.clear()
            places = self._places(keys)
            names = [self._names[j] for j in places]
            self._shapes[keys] = None if tuple(names) == keys else names
        known = self._shapes[keys]
        return record if known is None else dict(zip(known, record.values(), strict=True))

    def chunk(self, records: list[Record], arrivals: Sequence[float] = ()) -> Chunk:
        """Of `named` records; if they are merged, of the rows that they finish."""
        if self._merger and records:
            records = self._merger.take(self._held, records, arrivals)
            self._held = []
        return self._as_chunk(records)

    def rest(self) -> Chunk:
        return self._as_chunk(self._merger.rest() if self._merger else [])

    def _as_chunk(self, rows: list[Record]) -> Chunk:
        if RECEIVED not in self._names and any(RECEIVED in row for row in rows):
            self._names.append(RECEIVED)
        arrays = [as_array([row.get(name) for row in rows]) for name in self._names]
        return Chunk(list(self._names), arrays, is_sparse=True)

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
                sensors = self._paths.sensors(names)
                if not any(sensors):
                    raise InputError(f"has none of the columns {listing(expected.names)}")
                names = [sensor or name for sensor, name in zip(sensors, names, strict=True)]
        if len(set(names)) < len(names):
            raise InputError("has a key that stands twice")
        places = find_names(names, self._names)
        if len(self._names) + places.count(None) > MAX_COLUMNS:
            raise InputError(f"brings the columns to more than {MAX_COLUMNS:,}")
        new = itertools.count(len(self._names))
        self._names += [name for name, place in zip(names, places, strict=True) if place is None]
        return [next(new) if place is None else place for place in places]


def decoded(text: str) -> Any:
    try:
        return _DECODER.decode(text.lstrip("\ufeff"))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON ({getattr(error, 'msg', error)})") from None


def _parse(line: str) -> Record:
    if not isinstance(value := decoded(line), dict | list):
        raise InputError("is not a JSON object or array")
    return flattened(value if isinstance(value, dict) else dict(enumerate(value)))


def flattened(record: Record) -> Record:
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
