"""The events that have ended."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import datetime
from typing import Any

import numpy as np

from hdout._limits import MAX_EVENTS
from hdout._monitor.readings import Event
from hdout._storage.archive import Tree

_TIMES = ("start_time", "end_time", "peak_time")

EventLog = deque[Event]


def event_log(events: Iterable[Event] = ()) -> EventLog:
    return deque(events, MAX_EVENTS)


def known_values(values: np.ndarray) -> tuple[float | None, ...]:
    """None for NaN, so that equal events compare equal."""
    return tuple(None if math.isnan(value) else value for value in values.tolist())


def event_to_tree(event: Event) -> Tree:
    return with_times_as_text(asdict(event))


def stored_event(tree: Tree) -> Event:
    event = Event(**with_times_read(tree))
    lists = {key: tuple(getattr(event, key)) for key in ("shares", "observed", "expected")}
    suspects = tuple(dict.fromkeys(event.suspects))
    return replace(event, start=int(event.start), suspects=suspects, **lists)  # type: ignore[arg-type]


def with_times_as_text(tree: dict[str, Any]) -> Tree:
    return tree | {key: tree[key].isoformat() for key in _TIMES if tree.get(key)}


def with_times_read(tree: Tree) -> dict[str, Any]:
    return tree | {key: datetime.fromisoformat(tree[key]) for key in _TIMES if tree.get(key)}
