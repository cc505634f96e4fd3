"""Reads a broker's messages, whose topics may name the sensor and the key."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Self

from hdout._errors import InputError, listing
from hdout._limits import MAX_LINE_CHARACTERS
from hdout._names import Label, name_key
from hdout._records import (
    BAD_QUALITY,
    QUALITY_NAME,
    READING_NAME,
    TAG_NAME,
    UNIT_NAME,
    VALUE_NAME,
    Record,
)
from hdout._tables.chunk import Chunk, ReadOptions, Skipped
from hdout._tables.documents import decoded
from hdout._tables.merging import is_reading
from hdout._tables.paths import SensorPaths
from hdout._tables.records import Records, flat_record
from hdout._tables.units import note_unit

_NAMED_LEVEL = re.compile(r"\{(.+)\}")
_MOST_TOPICS = 100_000
_MOST_NOTICES = 20


class Message(NamedTuple):
    """`arrival` is a Unix time."""

    topic: str
    payload: bytes
    arrival: float


@dataclass(frozen=True)
class TopicFilter:
    """An MQTT filter, in which a level "{pump}" is a "+" that gives the column "pump"."""

    levels: tuple[str, ...]

    @classmethod
    def checked(cls, text: str) -> Self:
        levels = tuple(text.split("/"))
        plain = [level for level in levels[:-1] if level != "+"]
        plain += [level for level in levels[-1:] if level not in ("+", "#")]
        if not text or re.search("[+#\0]", "".join(plain)):
            raise InputError(
                f"{text!r} is no topic filter: + stands for one whole level, and # for the last."
            )
        if levels[0] == "$share":
            raise InputError("A shared subscription would split a row's messages between readers.")
        return cls(levels)

    @property
    def subscription(self) -> str:
        return "/".join("+" if _NAMED_LEVEL.fullmatch(level) else level for level in self.levels)

    @property
    def named(self) -> dict[str, int]:
        found = map(_NAMED_LEVEL.fullmatch, self.levels)
        return {name[1]: i for i, name in enumerate(found) if name}

    def open_levels(self, topic: Sequence[str]) -> list[int] | None:
        """The places of the levels that + and # stand for; None if the topic does not match."""
        own = self.subscription.split("/")
        if own[-1] == "#":
            own[-1:] = ["+"] * (len(topic) - len(own) + 1)
        pairs = zip(own, topic, strict=False)
        if len(own) != len(topic) or any(level not in ("+", part) for level, part in pairs):
            return None
        return [i for i, level in enumerate(own) if level == "+" and i not in self.named.values()]


class _Topic(NamedTuple):
    """The cells that its levels give, its other levels, and those of them that were left open."""

    cells: Record
    path: str
    open_path: str


class _Unused(InputError):
    """The message is sound, but not for this monitor."""


def read_messages(
    batches: Iterable[Sequence[Message]], filters: Sequence[TopicFilter], options: ReadOptions
) -> Iterator[Chunk]:
    """A chunk for each batch that finishes a row."""
    reader = _Reader(filters, options)
    yield from filter(len, map(reader.chunk, batches))
    if len(rest := reader.records.rest()):
        yield rest


class _Reader:
    def __init__(self, filters: Sequence[TopicFilter], options: ReadOptions) -> None:
        self.records = Records(options)
        self._filters = filters
        self._options = options
        self._paths = SensorPaths(options)
        self._topic = lru_cache(_MOST_TOPICS)(self._parse_topic)
        self._used: set[str] = set()
        self._unused: set[str] = set()

    def chunk(self, messages: Sequence[Message]) -> Chunk:
        records: list[Record] = []
        arrivals: list[float] = []
        for message in messages:
            try:
                own = self._records(message)
            except InputError as error:
                self._skip(message.topic, error)
                continue
            self._options.memory.last_line += 1
            if len(self._used) < _MOST_TOPICS:
                self._used.add(message.topic)
            records += own
            arrivals += [message.arrival] * len(own)
        return self.records.chunk(records, arrivals)

    def _skip(self, topic: str, error: InputError) -> None:
        """A wide filter may bring much that was never meant for the monitor."""
        text = f"Skipped a message on {topic[:200]!r}: it {error}."
        if topic in self._used or not isinstance(error, _Unused):
            self._options.memory.last_line += 1
            self._options.on_skip(Skipped("malformed", text, self._options.memory.last_line))
        elif topic in self._unused or len(self._unused) >= _MOST_NOTICES:
            self._options.on_skip(Skipped("no sensor", None))
        else:
            self._unused.add(topic)
            self._options.on_skip(Skipped("no sensor", f"{text} More like it are only counted."))

    def _records(self, message: Message) -> list[Record]:
        if len(message.payload) > MAX_LINE_CHARACTERS:
            raise InputError(f"is longer than {MAX_LINE_CHARACTERS:,} characters")
        text = message.payload.decode(errors="replace").strip("\ufeff\0 \t\r\n")
        # A bare number stays text, which the reader takes as it would a file's cell.
        pieces = (
            self._pieces(decoded(text))
            if text.startswith(("{", "["))
            else [{"value": text.strip('"')}]
        )
        found = [self._record(message.topic, piece) for piece in pieces]
        if not any(found):
            expected = self._options.expected
            wanted = f"none of the columns {listing(expected.names)}" if expected else "no number"
            raise _Unused(f"has {wanted}")
        return [self.records.named(record) for record in found if record]

    def _pieces(self, value: Any) -> list[Record]:
        return [flat_record(item, self._options) for item in self._items(value)]

    def _items(self, value: Any) -> list[Record]:
        """A list of objects, or an inner list of named readings, gives several."""
        if _is_batch(value):
            return value
        if isinstance(value, list):
            expected = self._options.expected
            is_row = expected and expected.keys and len(value) == len(expected.names)
            names = expected.names if expected and is_row else range(len(value))
            return [{str(name): cell for name, cell in zip(names, value, strict=True)}]
        for name, inner in value.items():
            if _is_batch(inner) and _fields(tuple(inner[0]), ()).tags:
                rest = {key: cell for key, cell in value.items() if key != name}
                return [rest | item for item in inner]
        return [value]

    def _record(self, topic_name: str, piece: Record) -> Record | None:
        """With the sensors under their names, or None if it has none."""
        fields = _fields(tuple(piece), tuple(self._options.keys))
        given = tuple((key, str(piece[name])) for name, key in fields.keys.items())
        topic = self._topic(topic_name, given)
        cells = {fields.keys.get(name, name): cell for name, cell in piece.items()}
        readings = {name: name for name in piece if name not in fields.keys}
        if fields.value is None or name_key(fields.value) in self._options.expected_keys:
            sensors = self._sensors(topic, readings, piece)
            return self._renamed(topic, cells, sensors, ()) if sensors else None
        qualities = (cells[name] for name in fields.qualities)
        if any(cell is False or BAD_QUALITY.match(str(cell)) for cell in qualities):
            cells[fields.value] = "bad quality"
        # A tag names the reading, or else the topic does.
        choices = [{fields.value: str(piece[tag])} for tag in fields.tags]
        choices.append({name: name for name in readings if name not in fields.other_values})
        sensors = next(filter(None, (self._sensors(topic, own, piece) for own in choices)), {})
        if fields.unit and fields.value in sensors and isinstance(piece[fields.unit], str):
            note_unit(sensors[fields.value], piece[fields.unit], self._options)
        return self._renamed(topic, cells, sensors, fields.notes) if sensors else None

    def _renamed(
        self, topic: _Topic, cells: Record, sensors: dict[str, Label], notes: Sequence[str]
    ) -> Record:
        # One reading's tag, unit and quality would pass for the whole row's.
        dropped = (set(notes) | set(sensors.values())) - sensors.keys()
        record = {
            sensors.get(name, name): cell for name, cell in cells.items() if name not in dropped
        }
        record |= topic.cells
        if absent := [key for key in self._options.keys if key not in record]:
            raise _Unused(f"has no {listing(absent)}")
        return record

    def _sensors(self, topic: _Topic, paths: dict[str, str], piece: Record) -> dict[str, Label]:
        """By field. `paths` has what each field is called, after the topic."""
        if self._options.expected_keys:
            found = self._paths.sensors([f"{topic.path}/{path}" for path in paths.values()])
            return {field: name for field, name in zip(paths, found, strict=True) if name}
        return {
            field: _new_name(topic, path)
            for field, path in paths.items()
            if is_reading(field, piece[field])
        }

    def _parse_topic(self, topic: str, keys: tuple[tuple[Label, str], ...]) -> _Topic:
        """A key that the message lacks is the next open level, unless a level has its name."""
        given = dict(keys)
        levels = topic.split("/")
        for own in self._filters:
            if (free := own.open_levels(levels)) is not None:
                break
        else:
            raise _Unused("is on none of the topics")
        spellings = {name_key(key): key for key in self._options.keys}
        places = {spellings.get(name_key(name), name): i for name, i in own.named.items()}
        wanted = [key for key in self._options.keys if key not in (*places, *given)]
        places |= dict(zip(wanted, free, strict=False))
        # A level that repeats the message's key is no part of a sensor's name.
        hidden = {*places.values(), *(i for i in free if levels[i] in given.values())}
        path = "/".join(level for i, level in enumerate(levels) if i not in hidden)
        open_path = ".".join(levels[i] for i in free if i not in hidden)
        return _Topic({name: levels[i] for name, i in places.items()}, path, open_path)


class _Fields(NamedTuple):
    """`keys` has the key's column for each field that gives one. The rest describe one reading."""

    keys: dict[str, Label]
    value: str | None
    other_values: list[str]
    tags: list[str]
    qualities: list[str]
    notes: list[str]
    unit: str | None = None


@lru_cache(maxsize=2**12)
def _fields(names: tuple[str, ...], keys: tuple[Label, ...]) -> _Fields:
    def named(pattern: re.Pattern[str]) -> list[str]:
        return [name for name in names if name not in own and pattern.fullmatch(name_key(name))]

    own: dict[str, Label] = {}
    for key in keys:
        endings = (n for n in names if name_key(key) in (name_key(n), name_key(n.split(".")[-1])))
        if field := min(endings, key=len, default=None):
            own[field] = key
    if not (values := named(READING_NAME)):
        return _Fields(own, None, [], [], [], [])
    tags = named(TAG_NAME) + [name for name in names if name == "n"]
    qualities = named(QUALITY_NAME)
    value = next(iter(named(VALUE_NAME)), values[0])
    values.remove(value)
    units = named(UNIT_NAME)
    notes = [*tags, *qualities, *units]
    return _Fields(own, value, values, tags, qualities, notes, next(iter(units), None))


def _is_batch(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(type(item) is dict for item in value)


def _new_name(topic: _Topic, path: str) -> str:
    """For a sensor that no model names yet."""
    if READING_NAME.fullmatch(name_key(path)):
        return topic.open_path or topic.path.rpartition("/")[2]
    return f"{topic.open_path}.{path}" if topic.open_path else path
