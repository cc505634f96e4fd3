"""One monitor's answers to blocks of rows, as JSON lines."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import hdout
from hdout._cli import figures
from hdout._cli.console import say
from hdout._cli.results import Tally
from hdout._errors import InputError
from hdout._monitor.access import config_of, event_marker, ignore_outages
from hdout._monitor.watching.event_log import event_to_tree
from hdout._monitor.watching.sensors import KINDS
from hdout._names import Label, unused_name
from hdout._table import Origin
from hdout._tables.file_table import FileTable
from hdout._tables.output import json_line, json_lines
from hdout._time import Times

_PLOTTED_ROWS = 100_000
# Few enough that no event leaves the monitor's log before it is told.
_EVENT_BLOCK_ROWS = 1024

# A line, after the place in its block of the row that it answers.
Answer = tuple[int, str]


class Watch:
    def __init__(
        self,
        monitor: hdout.Monitor,
        only_events: bool,
        ignored: Sequence[Label] = (),
        *,
        keeps_history: bool,
    ) -> None:
        self.monitor, self.tally, self.has_alarmed = monitor, Tally(), False
        self._only_events, self._keeps_history = only_events, keeps_history
        self._history: deque[hdout.Readings] = deque()
        self._n_kept = 0
        self._marker, self._told = event_marker(monitor), set(map(_identity, monitor.events))
        ignore_outages(monitor, ignored)

    def take(self, table: FileTable) -> list[Answer]:
        if not self._only_events:
            first, readings = self.monitor.n_rows, self._update(table)
            return list(enumerate(_row_lines(first, readings, table)))
        answers = []
        for done in range(0, len(table), _EVENT_BLOCK_ROWS):
            rows = table[done : done + _EVENT_BLOCK_ROWS] if len(table) > 1 else table
            first, alarm = self.monitor.n_rows, self._update(rows).alarm
            for row, event in self._news(first, alarm):
                labels = {name: cells[row - first].as_py() for name, cells in rows.labels.items()}
                answers.append((done + row - first, self._event_line(row, event, labels)))
        return answers

    def accept(self, start: int, labels: dict[str, Any]) -> list[str]:
        """The events that began at this row, unless they were accepted before."""
        events = [event for event in self.monitor.events if event.start == start]
        if not events:
            raise InputError(f"No event starts at row {start}. 'hdout info' lists the last ones.")
        for event in events:
            if not event.accepted:
                self.monitor.accept(event)
        row, news = max(self.monitor.n_rows - 1, 0), self._new_events()
        return [self._event_line(row, event, labels) for event, _ in news if self._only_events]

    def finish(self) -> None:
        if not self.monitor.is_ready:
            say("Warning: the input ended during the warm-up, so no row was judged.")
        self.tally.warn_if_most(self.monitor.false_alarm_rate)

    def draw(self, path: Path) -> None:
        from hdout import plot

        monitor, times = self.monitor, [part.time for part in self._history if part.time]
        origin = Origin(Times.joined(times) if len(times) == len(self._history) > 0 else None)
        readings = replace(hdout.Readings._joined(list(self._history)), _origin=origin)
        with figures.figure(path) as canvas:
            plot.control_chart(
                readings,
                monitor.events,
                limit=monitor.limit,
                first_row=monitor.n_rows - len(readings),
                ax=canvas.subplots(),
            )

    def _update(self, table: FileTable) -> hdout.Readings:
        readings = self.monitor.update_many(table)
        self.has_alarmed |= bool(readings.alarm.any())
        self.tally.add(readings, (readings.suspects[i] for i in readings.is_outlier.nonzero()[0]))
        if self._keeps_history:
            self._history.append(readings)
            self._n_kept += len(readings)
            while self._n_kept - len(self._history[0]) >= _PLOTTED_ROWS:
                self._n_kept -= len(self._history.popleft())
        return readings

    def _new_events(self) -> list[tuple[hdout.Event, bool]]:
        """Each with whether its start was told."""
        events, told = self.monitor.events, self._told
        self._marker, self._told = event_marker(self.monitor), set(map(_identity, events))
        starts = {(start, dead) for start, dead, *_ in told}
        return [(e, _identity(e)[:2] in starts) for e in events if _identity(e) not in told]

    def _news(self, first: int, alarm: np.ndarray) -> list[tuple[int, hdout.Event]]:
        """The starts and ends in a block, each about where a live stream would report it."""
        if event_marker(self.monitor) == self._marker:
            return []
        last, news = first + len(alarm) - 1, []
        for event, was_told in self._new_events():
            end = last if event.end is None else event.end
            alarms = np.flatnonzero(alarm[max(event.start - first, 0) : max(end + 1 - first, 0)])
            if not was_told and (len(alarms) or event.end is None):
                row = max(event.start, first) + int(alarms[0]) if len(alarms) else last
                news.append((row, replace(event, end=None, end_time=None, accepted=False)))
            if event.end is not None:
                # A sensor is back with its first value, but outliers must stay away for a while.
                wait = 1 if event.kind in KINDS else config_of(self.monitor).hysteresis
                news.append((min(max(end + wait * (not event.accepted), first), last), event))
        return sorted(news, key=lambda pair: pair[0])

    def _event_line(self, row: int, event: hdout.Event, labels: dict[str, Any]) -> str:
        record: dict[str, Any] = {"row": row, "event": "start" if event.end is None else "end"}
        record |= event_to_tree(event)
        if units := self.monitor.units:
            record["units"] = [units.get(name) for name in event.suspects]
        return json_line(
            {unused_name(name, record): cell for name, cell in labels.items()} | record
        )


def _row_lines(first: int, readings: hdout.Readings, table: FileTable) -> list[str]:
    scores = readings.score.tolist()
    verdicts = zip(scores, readings.is_outlier.tolist(), strict=True)
    own = {
        "row": range(first, first + len(scores)),
        "score": scores,
        "p_value": readings.p_value.tolist(),
        # An unscored row is neither an outlier nor normal.
        "is_outlier": [None if math.isnan(score) else flag for score, flag in verdicts],
        "alarm": readings.alarm.tolist(),
        "suspects": readings.suspects,
    }
    labels = {unused_name(name, own): cells.to_pylist() for name, cells in table.labels.items()}
    return json_lines(labels | own)


def _identity(event: hdout.Event) -> tuple[Any, ...]:
    """An open event changes its suspects and its peak, but stays the same event."""
    dead = (event.kind, event.suspects) if event.kind in KINDS else None
    return event.start, dead, event.end, event.accepted
