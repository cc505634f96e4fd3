"""Gathers readings into rows by their times, which need not agree exactly."""

from typing import NamedTuple, Self

import numpy as np

# A row takes the readings of this share of a step. The rest is room for jitter.
REACH = 0.9
_RECENT = 2000
_JUDGED = 200_000


class Readings(NamedTuple):
    """Each one's time, and the numbers of its tag and its key."""

    micros: np.ndarray
    tags: np.ndarray
    keys: np.ndarray

    @classmethod
    def none(cls) -> Self:
        return cls(*np.empty((3, 0), np.int64))

    def followed_by(self, more: Self) -> Self:
        """With only the recent ones of its own."""
        return type(self)(
            *(np.r_[old[-_RECENT:], new] for old, new in zip(self, more, strict=True))
        )

    def step(self) -> float:
        """The usual time between two readings of a quick tag; infinite if none has two."""
        micros, tags, keys = (part[:_JUDGED] for part in self)
        series = keys * (tags.max(initial=0) + 1) + tags
        order = np.lexsort((micros, series))
        steps, series = np.diff(micros[order]), series[order]
        steps = steps[(np.diff(series) == 0) & (steps > 0)]
        # Quick tags give most of the steps, so a low quantile is theirs.
        return float(np.quantile(steps, 0.25, method="lower")) if len(steps) else np.inf


def in_time_order(readings: Readings) -> np.ndarray:
    """The order to take them in. An hour that the clocks repeat follows itself."""
    micros, tags, keys = readings
    order = np.lexsort((tags, keys, micros))
    is_repeat = np.zeros(len(order), bool)
    is_repeat[1:] = np.all([np.diff(part[order]) == 0 for part in readings], axis=0)
    if not is_repeat.any():
        return order
    places = np.arange(len(order))
    turn = places - np.maximum.accumulate(np.where(is_repeat, 0, places))
    is_repeated = np.isin(micros[order], micros[order][is_repeat])
    stretch = np.cumsum(np.r_[0, is_repeated[1:] != is_repeated[:-1]])
    return order[np.lexsort((places, turn, stretch))]


def assign_rows(readings: Readings, step: float, width: int | None) -> tuple[np.ndarray, list[int]]:
    """Each reading's row, and the rows that more readings could still join.

    A row ends when one of its tags comes again, when a step has passed, or at `width` tags.
    """
    open_rows: dict[int, tuple[int, int, set[int]]] = {}
    rows, n_rows, reach = [], 0, REACH * step
    for micros, tag, key in zip(*(part.tolist() for part in readings), strict=True):
        row = open_rows.get(key)
        if row is None or tag in row[2] or abs(micros - row[1]) >= reach:
            row = open_rows[key] = n_rows, micros, set()
            n_rows += 1
        row[2].add(tag)
        rows.append(row[0])
    return np.array(rows, int), [row for row, _, tags in open_rows.values() if len(tags) != width]
