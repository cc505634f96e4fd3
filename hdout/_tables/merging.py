"""Merges messages that each hold some of a row's sensors into rows."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from hdout._names import Label, find_names, name_key
from hdout._records import Record
from hdout._tables.alignment import REACH, Readings
from hdout._tables.bursts import Bursts
from hdout._tables.chunk import Chunk, ReadOptions, as_array
from hdout._tables.numbers import is_number
from hdout._tables.roles import is_label_name
from hdout._tables.timing import TIME_NAME, Timing, find_timing
from hdout._time import NO_TIME

# The label of a row whose messages had no time of their own.
RECEIVED = "received"
_MOST_SHAPES = 4096
_MOST_KEYS = 20_000
# A late message can still join one of so many rows.
_MOST_OPEN_ROWS = 16
# So many rows in a run that lack most of the sensors get a warning.
_SPARSE_ROWS = 20
_UNIX_TIME = re.compile(r"\d{9,}(\.\d*)?")


class _Shape(NamedTuple):
    """The sensors that a message holds, and its fields that say whose it is."""

    sensors: frozenset[str]
    keys: tuple[Label, ...]


class _Message(NamedTuple):
    """`arrival` is a Unix time, and None if it is not known."""

    cells: Record
    sensors: frozenset[str]
    key: tuple[Any, ...]
    micros: int
    arrival: float | None


@dataclass(eq=False)
class _Row:
    """`number` counts the rows begun. `waiting` holds the cells that were not yet given out."""

    number: int
    micros: int
    sensors: set[str] = field(default_factory=set)
    waiting: Record = field(default_factory=dict)


@dataclass
class _Sender:
    """One key's rows that a message may still join, in the order in which they began."""

    rows: list[_Row] = field(default_factory=list)
    bursts: Bursts = field(default_factory=Bursts)
    n_rows: int = 0


class Merger:
    """A row ends when it has every sensor, when one comes again, or when the time moves on.

    Until a row has come in pieces, a message with most of the sensors does not wait for the rest.
    """

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._memory = options.memory
        self._named = options.expected_keys or frozenset(map(name_key, options.columns))
        self._ignored = frozenset(map(name_key, options.ignore))
        self._wanted = set(self._named - self._ignored)
        self._shapes: dict[tuple[Any, ...], _Shape] = {}
        self._labels: dict[Label, None] = {}
        self._timing: tuple[list[Label], Timing | None] = ([], None)
        self._recent = Readings.none()
        self._senders: dict[tuple[Any, ...], _Sender] = {}
        self._numbers = itertools.count()
        self._finished: list[tuple[int, Record]] = []
        # How many rows stay open between blocks. It grows if a sensor's messages lag.
        self._patience = 1
        self._n_sparse = 0

    def take(
        self, held: list[Record], records: list[Record], arrivals: Sequence[float] = ()
    ) -> list[Record]:
        """The rows that these records finish. `held` is what an earlier run left unfinished."""
        shapes = [self._shape(record) for record in held + records]
        if not (held or arrivals or self._memory.messages) and self._are_whole(set(shapes)):
            self._senders.clear()
            return records
        messages = self._messages(held + records, shapes, [None] * len(held) + [*arrivals])
        # Input that was rewound brings the held messages again.
        is_rewound = messages[0].micros - messages[len(held)].micros >= REACH * self._memory.step
        for message in messages[len(held) * is_rewound :]:
            self._add(message)
        for sender in self._senders.values():
            self._close(sender, len(sender.rows) - self._patience)
            if not self._memory.is_piecewise and self._has_most(sender.rows[-1]):
                self._give(sender.rows[-1])
        rows = (row for sender in self._senders.values() for row in sender.rows)
        self._memory.messages = [dict(row.waiting) for row in rows if row.waiting]
        finished = [record for _, record in sorted(self._finished, key=itemgetter(0))]
        self._finished.clear()
        return finished

    def rest(self) -> list[Record]:
        """At the end of the input. Pieces of a row wait for the next run, if there is one."""
        if self._memory.is_kept and self._memory.is_piecewise:
            return []
        rows = self._memory.messages
        self._memory.messages = []
        return rows

    def _add(self, message: _Message) -> None:
        is_new = message.key not in self._senders
        is_keyless = len(message.key) < len(self._options.keys)
        if is_keyless or not message.sensors or (is_new and len(self._senders) >= _MOST_KEYS):
            self._finished.append((next(self._numbers), message.cells))
            return
        if message.sensors <= self._ignored:
            return
        if is_new:
            self._senders[message.key] = _Sender()
        sender = self._senders[message.key]
        if row := self._row_to_join(sender, message):
            self._memory.is_piecewise = True
        else:
            row = self._begin_row(sender, message.micros)
        if not row.waiting and message.arrival is not None and self._timing[1] is None:
            arrival = datetime.fromtimestamp(message.arrival, UTC).isoformat()
            row.waiting[RECEIVED] = message.cells.get(RECEIVED, arrival)
        row.sensors |= message.sensors
        for name, cell in message.cells.items():
            row.waiting.setdefault(name, cell)
        # With no model, only a sensor that comes again shows that all have been heard from.
        if row.sensors >= self._wanted and (self._named or sender.n_rows > 1):
            self._close(sender, sender.rows.index(row))
            self._give(row)

    def _row_to_join(self, sender: _Sender, message: _Message) -> _Row | None:
        arrival = message.arrival
        if message.micros != NO_TIME:
            reach = REACH * self._memory.step
            near = [row for row in sender.rows if abs(message.micros - row.micros) < reach]
        elif arrival is not None and sender.bursts.follows_pause(arrival, message.sensors):
            near = []
        else:
            near = sender.rows[-1:]
        return next((row for row in near if row.sensors.isdisjoint(message.sensors)), None)

    def _begin_row(self, sender: _Sender, micros: int) -> _Row:
        if sender.rows and micros != NO_TIME and self._memory.is_piecewise:
            lag = round((sender.rows[-1].micros - micros) / self._memory.step)
            if 0 < lag < _MOST_OPEN_ROWS:
                self._patience = max(self._patience, lag + 2)
        self._close(sender, len(sender.rows) - _MOST_OPEN_ROWS)
        sender.bursts.begin_row()
        sender.n_rows += 1
        sender.rows.append(_Row(next(self._numbers), micros))
        return sender.rows[-1]

    def _close(self, sender: _Sender, count: int) -> None:
        """So many of its oldest rows."""
        for _ in range(count):
            self._give(sender.rows.pop(0))

    def _give(self, row: _Row) -> None:
        if not row.waiting:
            return
        self._finished.append((row.number, row.waiting))
        row.waiting = {}
        if self._n_sparse < _SPARSE_ROWS:
            is_sparse = 2 * len(row.sensors) < len(self._wanted)
            self._n_sparse = self._n_sparse + 1 if is_sparse else 0
            if self._n_sparse == _SPARSE_ROWS:
                self._options.notify(
                    f"Warning: {_SPARSE_ROWS} rows in a run lack most of the sensors, so faults "
                    "may go unseen. Messages make a row only if they come at about one time."
                )

    def _are_whole(self, shapes: set[_Shape]) -> bool:
        least = 1 if self._named else 2
        return all(len(own) >= least and own >= self._wanted for own, _ in shapes if own)

    def _has_most(self, row: _Row) -> bool:
        return len(row.sensors) > max(len(self._wanted) / 2, 1)

    def _shape(self, message: Record) -> _Shape:
        names = tuple(message)
        if names not in self._shapes:
            if len(self._shapes) >= _MOST_SHAPES:
                self._shapes.clear()
            places = find_names(list(self._options.keys), names)
            keys = tuple(names[j] for j in places if j is not None)
            sensors = {n for n in names if n not in keys and self._is_sensor(n, message[n])}
            self._labels |= dict.fromkeys(n for n in names if n not in sensors and n != RECEIVED)
            self._shapes[names] = _Shape(frozenset(map(name_key, sensors)), keys)
            self._wanted |= self._shapes[names].sensors - self._ignored
        return self._shapes[names]

    def _is_sensor(self, name: Label, cell: Any) -> bool:
        # The cells of an array have only positions, and are a row.
        if not isinstance(name, str):
            return False
        if self._named:
            return name_key(name) in self._named
        return name_key(name) in self._wanted or is_reading(name, cell)

    def _messages(
        self, records: list[Record], shapes: list[_Shape], arrivals: list[float | None]
    ) -> list[_Message]:
        parts = itertools.zip_longest(records, shapes, self._times(records), arrivals)
        messages = [
            _Message(cells, shape.sensors, tuple(map(cells.get, shape.keys)), micros, arrival)
            for cells, shape, micros, arrival in parts
        ]
        if timed := [own for own in messages if own.sensors and own.micros != NO_TIME]:
            series = np.array([hash((own.key, min(own.sensors))) for own in timed])
            new = Readings(np.array([own.micros for own in timed]), series, np.zeros_like(series))
            self._recent = self._recent.followed_by(new)
            self._memory.note_step(self._recent.step())
        return messages

    def _times(self, records: list[Record]) -> list[int]:
        names, timing = self._timing
        if timing is None:
            names = list(self._labels)
        labels = Chunk(names, [as_array([own.get(name) for own in records]) for name in names])
        if timing is None:
            timing = _timing_of(labels, self._options)
            self._timing = (names, timing)
        return timing.times(labels).micros.tolist() if timing else [NO_TIME] * len(records)


def is_reading(name: str, cell: Any) -> bool:
    """Whether a message's field is a sensor's, where no model says so."""
    if is_label_name(name) or (TIME_NAME.search(name) and _UNIX_TIME.fullmatch(str(cell))):
        return False
    return cell is None or is_number(str(cell))


def _timing_of(labels: Chunk, options: ReadOptions) -> Timing | None:
    quiet = options.quiet
    if options.time is None:
        return find_timing(labels, range(len(labels.names)), quiet)
    (place,) = find_names([options.time], labels.names)
    return None if place is None else find_timing(labels, [place], quiet)
