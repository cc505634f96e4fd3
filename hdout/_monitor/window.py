"""The most recent rows, for warming up and for learning."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, tzinfo
from typing import NamedTuple, Self

import numpy as np

from hdout._limits import MAX_WINDOW_ROWS
from hdout._storage.archive import Tree, stored_array
from hdout._time import NO_TIME, as_moment


class Stretch(NamedTuple):
    """Consecutive rows as they were read, with their times and scores."""

    rows: np.ndarray
    micros: np.ndarray
    healthy: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, micros: np.ndarray | None = None) -> Self:
        micros = np.full(len(rows), NO_TIME) if micros is None else micros
        return cls(rows, micros, np.ones(len(rows), bool), np.full(len(rows), np.nan))


class Window:
    """A ring of the rows before row number `end`. Those before `first_own` are a reference's."""

    def __init__(self, capacity: int, stretch: Stretch, end: int) -> None:
        self.capacity = capacity
        self.first_own = end
        self.zone: tzinfo | None = None
        self._coming: Stretch | None = None
        self._ring = Stretch(*(np.empty((capacity, *a.shape[1:]), a.dtype) for a in stretch))
        self.end = end - min(len(stretch.rows), capacity)
        self._first = self.end
        self.extend(Stretch(*(part[-capacity:] for part in stretch)))

    def __len__(self) -> int:
        return min(self.end - self._first, self.capacity)

    @property
    def start(self) -> int:
        return self.end - len(self)

    @property
    def width(self) -> int:
        return self._ring.rows.shape[1]

    def append(self, row: np.ndarray, micros: int, score: float) -> None:
        ring = self._ring
        place = self.end % self.capacity
        ring.rows[place] = row
        ring.micros[place] = micros
        ring.healthy[place] = True
        ring.scores[place] = score
        self.end += 1

    def extend(self, stretch: Stretch) -> None:
        n_lost = max(len(stretch.rows) - self.capacity, 0)
        place = (self.end + n_lost) % self.capacity
        count = len(stretch.rows) - n_lost
        fitting = min(count, self.capacity - place)
        for ring, part in zip(self._ring, stretch, strict=True):
            ring[place : place + fitting] = part[n_lost : n_lost + fitting]
            ring[: count - fitting] = part[n_lost + fitting :]
        self.end += len(stretch.rows)

    @contextmanager
    def taking(self, stretch: Stretch) -> Iterator[None]:
        """Extend at the end. Until then `mark` and `time_of` reach these rows, and all before."""
        self._coming = stretch
        try:
            yield
        finally:
            self._coming = None
            self.extend(stretch)

    def between(self, start: int, end: int) -> Stretch:
        """A copy of those of these rows that are still held."""
        places = self._places(start, end)
        return Stretch(*(ring[places] for ring in self._ring))

    def contents(self) -> Stretch:
        return self.between(self.start, self.end)

    def mark(self, start: int, end: int, *, healthy: bool) -> None:
        self._ring.healthy[self._places(max(start, self.first_own), end)] = healthy
        if self._coming:
            self._coming.healthy[max(start - self.end, 0) : max(end - self.end, 0)] = healthy

    def time_of(self, row: int) -> datetime | None:
        """Of the oldest row that is held, if this one is older."""
        if self._coming and 0 <= row - self.end < len(self._coming.micros):
            return as_moment(self._coming.micros[row - self.end], self.zone)
        if (row := max(row, self.start)) >= self.end:
            return None
        return as_moment(self._ring.micros[row % self.capacity], self.zone)

    def scores_of(self, start: int, end: int) -> np.ndarray:
        """Of those of these rows that are held or being taken."""
        coming = self._coming.scores if self._coming else np.empty(0)
        ahead = coming[max(start - self.end, 0) : max(end - self.end, 0)]
        return np.r_[self._ring.scores[self._places(start, end)], ahead]

    def resized(self, capacity: int, width: int) -> Self:
        """The same rows. Columns that came late are gaps in them."""
        held = self.contents()
        rows = np.pad(held.rows, ((0, 0), (0, width - held.rows.shape[1])), constant_values=np.nan)
        window = type(self)(capacity, held._replace(rows=rows), self.end)
        window.first_own = self.first_own
        window.zone = self.zone
        return window

    def to_tree(self) -> Tree:
        last = self.time_of(self.end - 1)
        tree = {"capacity": self.capacity, "first_own": self.first_own}
        return tree | self.contents()._asdict() | {"last_time": last and last.isoformat()}

    @classmethod
    def from_tree(cls, tree: Tree, width: int, end: int) -> Self:
        healthy = stored_array(tree, "healthy", (None,), bool)
        capacity = int(tree["capacity"])
        if not 0 < capacity <= MAX_WINDOW_ROWS:
            raise ValueError("the window's size is out of range")
        n = len(healthy)
        rows = stored_array(tree, "rows", (n, width))
        scores = stored_array(tree, "scores", (n,))
        micros = stored_array(tree, "micros", (n,), np.int64)
        window = cls(capacity, Stretch(rows, micros, healthy, scores), end)
        window.first_own = int(tree["first_own"])
        window.zone = tree["last_time"] and datetime.fromisoformat(tree["last_time"]).tzinfo
        return window

    def _places(self, start: int, end: int) -> np.ndarray:
        return np.arange(max(start, self.start), min(end, self.end)) % self.capacity
