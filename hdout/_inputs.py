"""Columns that are no sensors: inputs, which may be text, and the one that says "running".

A table holds only numbers, so text is read as a number that stands for it.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from hdout._errors import InputError, suggest
from hdout._names import Label, as_label, find_names

# By column, what gives the number for a cell of text.
TextReaders = dict[Label, Callable[[str], float]]

# The role, in a legend, of the column that says whether the machine runs.
RUNNING = "running"

# Whole numbers from here to twice this are exact, and larger than any reading.
_FIRST_CATEGORY = 2**52
_OFF = {"off", "no", "n", "false", "0", "stop", "stopped", "idle", "standby", "down", "shutdown"}


def checked_inputs(inputs: Any) -> tuple[Label, ...]:
    if inputs is None:
        return ()
    if isinstance(inputs, str) or not isinstance(inputs, Iterable):
        raise InputError(f"inputs must be a list of columns, not {inputs!r}.")
    return tuple(dict.fromkeys(map(as_label, inputs)))


def find_columns(wanted: Sequence[Label], names: Sequence[Label]) -> list[int | None]:
    """As `find_names`; but where all names are text, a whole number may be a position."""
    places = find_names(wanted, names)
    if None not in places or any(isinstance(name, int) for name in names):
        return places
    positions = range(len(names))
    return [
        name if place is None and isinstance(name, int) and name in positions else place
        for name, place in zip(wanted, places, strict=True)
    ]


def places_of(wanted: Sequence[Label], names: Sequence[Label], argument: str) -> np.ndarray:
    """Where a reference has the columns that this `argument` names."""
    places = find_columns(wanted, names)
    if None in places:
        absent = wanted[places.index(None)]
        raise InputError(f"{argument} names no column: {absent!r}.{suggest(absent, names)}")
    return np.array(places, np.int64)


def text_readers(inputs: Iterable[Label], running: Label | None = None) -> TextReaders:
    readers: TextReaders = dict.fromkeys(inputs, category_code)
    return readers if running is None else readers | {running: running_state}


@lru_cache(maxsize=2**12)
def category_code(text: str) -> float:
    """A hash, so that a category needs no list of them, and a new one has a code too."""
    if not text.strip():
        return np.nan
    digest = hashlib.blake2b(text.strip().encode(errors="replace"), digest_size=6).digest()
    return float(_FIRST_CATEGORY + int.from_bytes(digest))


def is_category(values: np.ndarray) -> np.ndarray:
    return (values >= _FIRST_CATEGORY) & (values < 2 * _FIRST_CATEGORY)


def running_state(text: str) -> float:
    word = text.strip().casefold()
    return float(word not in _OFF) if word else np.nan


def is_on(states: np.ndarray, was_on: bool = True) -> np.ndarray:
    """A mask of the rows in which the machine runs. A gap keeps the state of the row before it."""
    last_known = np.maximum.accumulate(np.where(np.isnan(states), 0, np.arange(1, len(states) + 1)))
    return np.r_[was_on, states][last_known] != 0
