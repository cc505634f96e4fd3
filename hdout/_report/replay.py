"""Runs a copy of a monitor over a table, and keeps what the page draws."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hdout._limits import MAX_EVENTS
from hdout._monitor.access import MonitorView
from hdout._monitor.monitor import Monitor
from hdout._monitor.readings import Event, Readings
from hdout._monitor.watching.bands import Bands
from hdout._table import Table


@dataclass(frozen=True)
class Replay:
    """What a monitor made of some rows. They count from 0, in the events too.

    An event that was already open starts below 0. `limits` has one entry a row. To halve the
    memory, the `bands` are in single precision, with all but the deviation less `origin`.
    `monitor` is as the last row left it.
    """

    monitor: Monitor
    readings: Readings
    limits: np.ndarray
    events: list[Event]
    bands: Bands
    origin: np.ndarray

    @property
    def view(self) -> MonitorView:
        return MonitorView(self.monitor)

    @property
    def watched(self) -> np.ndarray:
        return ~self.view.roles()["unwatched"]


def replay(monitor: Monitor, table: Table, advance: Callable[[int], None]) -> Replay:
    """Run a copy of `monitor` over `table`, which has its columns. `advance` counts rows."""
    monitor = copy.deepcopy(monitor)
    view = MonitorView(monitor)
    X = table.values
    first = monitor.n_rows
    sample = view.columns.legend.as_gaps(X[:: len(X) // 1000 + 1])
    origin = np.nan_to_num(_typical(sample), posinf=0, neginf=0)
    bands = Bands(*np.full((len(Bands._fields), *X.shape), np.nan, np.float32))
    limits = np.full(len(X), np.nan)

    def keep_bands(row: int, limit: float, found: Bands) -> None:
        rows = slice(row - first, row - first + len(found.observed))
        limits[rows] = limit
        bands.deviation[rows] = np.clip(found.deviation, -1e30, 1e30)
        with np.errstate(over="ignore"):
            for whole, part in zip(bands[:-1], found[:-1], strict=True):
                whole[rows] = part - origin

    # The monitor forgets all but its last events, so they are collected on the way.
    ended: dict[int, Event] = {}
    parts = []
    monitor._show_bands_to(keep_bands)
    for start in range(0, len(X), MAX_EVENTS):
        rows = slice(start, start + MAX_EVENTS)
        times = table.time[rows] if table.time else None
        parts.append(monitor.update_many(Table(X[rows], table.columns, times, table.legend)))
        ended |= {id(event): event for event in view.ended_events}
        advance(len(parts[-1]))
    events = [event for event in ended.values() if (event.end or 0) >= first]
    events += [event for event in monitor.events if event.end is None]
    events = sorted((_counted_from(first, event) for event in events), key=lambda e: e.start)
    return Replay(monitor, Readings._joined(parts), limits, events, bands, origin)


def _typical(X: np.ndarray) -> np.ndarray:
    """Each column's median, or NaN if it has no value."""
    sample = np.sort(np.vstack([X, np.full(X.shape[1], np.nan)]), axis=0)
    return sample[np.count_nonzero(~np.isnan(sample), axis=0) // 2, np.arange(X.shape[1])]


def _counted_from(first: int, event: Event) -> Event:
    end, peak = (None if row is None else row - first for row in (event.end, event.peak))
    return replace(event, start=event.start - first, end=end, peak=peak)
