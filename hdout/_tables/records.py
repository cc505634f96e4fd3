"""JSON as rows: objects or arrays, one a line or inside a larger document."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from hdout._errors import InputError, listing
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, find_names, name_key
from hdout._records import READING_NAME, Record, flattened
from hdout._tables.chunk import Chunk, ReadOptions, WholeArray, as_array
from hdout._tables.documents import documents
from hdout._tables.merging import RECEIVED, Merger
from hdout._tables.paths import SensorPaths
from hdout._tables.wrappers import rows_in

_MOST_SHAPES = 4096


def read_records(
    blocks: Iterator[list[str]], options: ReadOptions, is_live: bool
) -> Iterator[Chunk]:
    """Columns come in the order that keys first appear, and a later chunk may have more."""
    records = Records(options)
    is_first = True
    for found in filter(None, documents(blocks, options)):
        rows = []
        for line, document in found:
            try:
                # A live stream's first message may have others behind it.
                is_alone = is_first and len(found) == 1 and (not is_live or options.expected_keys)
                items = rows_in(document, options, bool(is_alone))
            except InputError as error:
                options.reject(line, str(error), "Put each in a file of its own.")
                continue
            for item in items:
                try:
                    rows.append(records.named(flat_record(item, options)))
                except InputError as error:
                    options.reject(line, str(error), "JSON Lines has one object on each line.")
        is_first = False
        yield records.chunk(rows)
    if len(rest := records.rest()) or is_first:
        yield rest


def flat_record(value: Any, options: ReadOptions) -> Record:
    if not isinstance(value, dict | list):
        raise InputError("is not a JSON object or array")
    record = value if isinstance(value, dict) else dict(enumerate(value))
    positional = options.expected.positional if options.expected else frozenset()
    return flattened(record, positional, WholeArray.of)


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
            places = self._places(record)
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

    def _places(self, record: Record) -> list[int]:
        names = [key.strip() if isinstance(key, str) else key for key in record]
        expected = self._options.expected
        if expected and names and isinstance(names[0], int):
            if self._options.is_stream and len(names) < len(expected.names):
                raise InputError(f"has {len(names)} values for {len(expected.names)} columns")
            if self._options.is_stream and len(names) == len(expected.names):
                names = list(expected.names)
        elif expected and expected.keys and not self._has_tag(record):
            sensors = self._sensors(names)
            is_reading = any(map(READING_NAME.fullmatch, map(name_key, names)))
            if self._options.is_stream and not (any(sensors) or is_reading):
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

    def _has_tag(self, record: Record) -> bool:
        """As a long table's row does, which names its sensor in a value and not in a key."""
        tags = (name_key(cell) for cell in record.values() if type(cell) in (str, int))
        return not self._options.expected_keys.isdisjoint(tags)

    def _sensors(self, names: list[str]) -> list[Label | None]:
        """Nested keys are searched only if no key is a sensor's own name."""
        known = self._options.expected_keys
        if known.isdisjoint(map(name_key, names)):
            return self._paths.sensors(names)
        return [name if name_key(name) in known else None for name in names]
