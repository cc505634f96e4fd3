"""One monitor's answers to blocks of rows, as JSON lines and reports of events."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

import hdout
from hdout._cli import figures
from hdout._cli.console import say
from hdout._cli.results import Tally
from hdout._cli.service.repeats import Repeats
from hdout._cli.service.reports import Answer, Report
from hdout._errors import InputError, counted, listing, warn
from hdout._history.arriving import ArrivingHistory, Collected
from hdout._history.running import RunningState
from hdout._history.selection import Selection
from hdout._history.tables import has_column, with_gaps_for
from hdout._limits import MIN_MONITOR_ROWS
from hdout._missing import Missing
from hdout._monitor.access import MonitorView
from hdout._monitor.fleet import FAILURES, Key
from hdout._monitor.watching.sensors import KINDS
from hdout._names import Label, find_names, unused_name
from hdout._table import Legend, Origin, Table
from hdout._tables.file_table import FileTable
from hdout._tables.merging import RECEIVED
from hdout._tables.numbers import as_python
from hdout._tables.output import json_lines
from hdout._time import Times

_PLOTTED_ROWS = 100_000
# Few enough that no event leaves the monitor's log before it is told.
_EVENT_BLOCK_ROWS = 1024

# Without --skip-seen, so many rows of a block are looked up for the warning.
_ROWS_LOOKED_UP = 20
_JUDGED_AGAIN = "Some rows were seen before, and are judged again. To skip them, pass --skip-seen."
_NO_TIMES = "--skip-seen knows a row by its time, and these have none. All are judged."

# An answer, after the place in its block of the row that it answers.
Placed = tuple[int, Answer]
_Identity = tuple[Any, ...]


@dataclass(frozen=True)
class WatchOptions:
    tells_rows: bool = True
    tells_events: bool = False
    ignored: Sequence[Label] = ()
    skips_seen: bool = False
    keeps_history: bool = False
    # Set if the stream's first rows are the reference.
    selection: Selection | None = None
    # By key, what has come of such a reference while it is not whole. A checkpoint holds this.
    collected: dict[Key, Collected] = field(default_factory=dict)
    has_checkpoint: bool = False
    # A running column that the monitor itself does not know.
    skips_unless: Label | None = None


class Status(NamedTuple):
    """For the metrics. `heard_at` is by `time.monotonic`."""

    n_rows: int
    alarm: bool
    score: float
    limit: float
    n_open: int
    heard_at: float


class Watch:
    def __init__(self, monitor: hdout.Monitor, options: WatchOptions, key: Key = ()) -> None:
        self.monitor = monitor
        self.options = options
        self.tally = Tally()
        self.has_alarmed = False
        self.has_had_rows = False
        self.n_seen = 0
        # Rows that came in this run, judged or not, but for those that were seen before.
        self.n_heard = 0
        self._key = key
        self._view = MonitorView(monitor)
        self._repeats = Repeats(monitor)
        self._running = RunningState(options.skips_unless)
        self._stops = RunningState(self._view.config.running)
        self._absent: set[Label] = set()
        self._arriving = None
        if (chosen := options.selection) and chosen.until:
            collected = options.collected.get(key, Collected())
            self._arriving = ArrivingHistory(chosen.until, chosen.exclude, collected)
            if monitor.is_ready or monitor.n_rows:
                self._arriving.resume(self._view.recent_rows()[0])
            else:
                options.collected[key] = collected
        self._has_warned = False
        self._history: deque[hdout.Readings] = deque()
        self._n_kept = 0
        self._told: set[_Identity] = set()
        self._positions = _positions(self._view.columns.legend, len(monitor.columns))
        self.status = Status(0, False, math.nan, monitor.limit, 0, time.monotonic())
        self._new_events()
        self.status = self.status._replace(alarm=self.status.n_open > 0)
        monitor._ignore_outages(options.ignored)

    def take(self, table: FileTable) -> list[Placed]:
        self.has_had_rows |= len(table) > 0
        n_seen = self.n_seen
        places = self._to_judge(table)
        self.n_heard += len(table) - (self.n_seen - n_seen)
        if len(places) < len(table):
            table = table[places]
        answers: list[Placed] = []
        size = _EVENT_BLOCK_ROWS if self.options.tells_events else max(len(table), 1)
        for done in range(0, len(table), size):
            rows = table[done : done + size] if len(table) > size else table
            answers += [(places[done + i], answer) for i, answer in self._answers(rows)]
        return answers

    def still_open(self) -> list[Report]:
        """Again, since whoever reads now may not have heard of them."""
        if not self.options.tells_events:
            return []
        return [self._report(event) for event in self.monitor.events if event.end is None]

    def accept(self, start: int) -> list[Report]:
        """The events that began at this row, unless they were accepted before."""
        events = [event for event in self.monitor.events if event.start == start]
        if not events:
            raise InputError(f"No event starts at row {start}. 'hdout info' lists the last ones.")
        for event in events:
            if not event.accepted:
                self.monitor.accept(event)
        news = self._new_events()
        alarm = self.status.alarm and self.status.n_open > 0
        self.status = self.status._replace(alarm=alarm, limit=self.monitor.limit)
        return [self._report(event) for event, _ in news if self.options.tells_events]

    def finish(self) -> None:
        tell_of_the_seen(self.n_seen)
        if self._arriving and self._arriving.is_collecting:
            early = f"The input ended before {self._arriving.until}"
            if not self.options.has_checkpoint:
                raise InputError(f"{early}, so nothing was learned or judged.")
            warn(f"{early}. The rows so far wait in the checkpoint for the next run.")
            return
        if self._arriving:
            self._arriving.check_periods(has_ended=True)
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

    def _to_judge(self, table: FileTable) -> list[int]:
        """The places of those rows. It learns from the reference as soon as that is whole."""
        is_judged = self._running.of(table)
        if self._arriving and len(table):
            rows: Table = table
            if self._arriving.is_collecting:
                rows = table._with_labels_read(self._view.config.readers)
            reference, is_later = self._arriving.take(rows)
            is_judged &= is_later
            if reference is not None:
                self._learn(reference, self._arriving)
                del self.options.collected[self._key]
        places = np.flatnonzero(is_judged)
        return places[self._unseen(table if is_judged.all() else table[places])].tolist()

    def _completed(self, table: FileTable) -> FileTable:
        """A message may leave out an input or the running column, which is then a gap."""
        readers = self._view.config.readers
        if self._arriving:
            # A sensor of the collected reference may have been silent since a restart.
            sensors = [name for name in self._view.columns.names or () if name not in readers]
            table = with_gaps_for(table, sensors)
        absent = [name for name in readers if not has_column(table, name)]
        if not absent:
            return table
        if new := [name for name in absent if name not in self._absent]:
            warn(f"The stream has brought no column {listing(new)} so far. It counts as a gap.")
            self._absent.update(new)
        return replace(table, labels=table.labels | {str(n): pa.nulls(len(table)) for n in absent})

    def _as_held(self, table: FileTable) -> Table:
        """As the monitor keeps its rows: in its own columns, and with each row of a stop marked."""
        config = self._view.config
        if not (config.readers and self.monitor.is_ready):
            return table
        table = self._completed(table)
        held = table._with_labels_read(config.readers).in_columns(self._view.columns.names)
        if config.running is None:
            return held
        values = held.values.copy()
        values[~self._stops.of(table), find_names([config.running], held.names)[0]] = 0
        return replace(held, values=values)

    def _learn(self, reference: Table, arriving: ArrivingHistory) -> None:
        """One key of a fleet must not stop the others, so it warms up instead."""
        n_rows = len(reference.values)
        try:
            if not self._key:
                arriving.check_periods(has_ended=False)
            if n_rows < MIN_MONITOR_ROWS:
                raise InputError(
                    f"The reference is too short: {arriving.until} leaves "
                    f"{counted(n_rows, 'row')}, and {MIN_MONITOR_ROWS} are the least."
                )
            self.monitor.fit(reference.without_codes(Missing(), look_again=True))
        except FAILURES as error:
            if not self._key:
                raise
            warn(f"Its reference cannot be used, so it warms up on the stream: {error}")
            return
        self.monitor._ignore_outages(self.options.ignored)
        if not self._key:
            say(f"Learned from {n_rows:,} rows, and watches those that follow.")

    def _unseen(self, table: FileTable) -> list[int]:
        """The places of the rows that were not judged before."""
        skips = self.options.skips_seen
        warning = None
        is_seen = np.zeros(len(table), bool)
        if table.time is None or table.time.name == RECEIVED:
            warning = _NO_TIMES if skips and table.time is None else None
        elif skips:
            is_seen = self._repeats.find(self._as_held(table))
        elif (
            not self._has_warned and self._repeats.find(self._as_held(table), _ROWS_LOOKED_UP).any()
        ):
            warning = _JUDGED_AGAIN
        if warning and not self._has_warned:
            warn(warning)
            self._has_warned = True
        self.n_seen += int(is_seen.sum())
        return np.flatnonzero(~is_seen).tolist()

    def _answers(self, rows: FileTable) -> list[Placed]:
        first = self.monitor.n_rows
        readings = self._update(rows)
        self._positions = {} if rows.columns else _positions(rows.legend, rows.values.shape[1])
        answers: list[Placed] = []
        if self.options.tells_rows:
            suspects = readings.suspects
            if self._positions:
                suspects = list(map(self._in_file, suspects))
            answers += enumerate(_row_lines(first, readings, suspects, rows))
        for report in self._news(first, readings.alarm) if self.options.tells_events else ():
            place = report.row - first
            labels = {
                name: as_python(cells[place : place + 1])[0] for name, cells in rows.labels.items()
            }
            answers.append((place, replace(report, labels=labels)))
        return answers

    def _update(self, table: FileTable) -> hdout.Readings:
        readings = self.monitor.update_many(self._completed(table))
        self.has_alarmed |= bool(readings.alarm.any())
        self.tally.add(readings, (readings.suspects[i] for i in readings.is_outlier.nonzero()[0]))
        self.status = self.status._replace(
            n_rows=self.tally.n_rows,
            alarm=bool(readings.alarm[-1]),
            score=float(readings.score[-1]),
            limit=self.monitor.limit,
            heard_at=time.monotonic(),
        )
        if self.options.keeps_history:
            self._history.append(readings)
            self._n_kept += len(readings)
            while self._n_kept - len(self._history[0]) >= _PLOTTED_ROWS:
                self._n_kept -= len(self._history.popleft())
        return readings

    def _new_events(self) -> list[tuple[hdout.Event, _Identity | None]]:
        """Each with what was last told of it, if anything."""
        events = self.monitor.events
        told = self._told
        self._marker = self._view.event_marker()
        self._told = set(map(_identity, events))
        self.status = self.status._replace(n_open=sum(event.end is None for event in events))
        by_start = {own[:2]: own for own in told}
        return [(e, by_start.get(_identity(e)[:2])) for e in events if _identity(e) not in told]

    def _news(self, first: int, alarm: np.ndarray) -> list[Report]:
        """The starts and ends in a block, each about where a live stream would report it."""
        if self._view.event_marker() == self._marker:
            return []
        last = first + len(alarm) - 1
        news = []
        for event, told in self._new_events():
            end = last if event.end is None else event.end
            alarms = np.flatnonzero(alarm[max(event.start - first, 0) : max(end + 1 - first, 0)])
            if event.end is None or (told is None and len(alarms)):
                row = max(event.start, first) + int(alarms[0]) if len(alarms) else last
                begun = self._report(replace(event, end=None, end_time=None, accepted=False))
                # A sensor that fails again soon opens its event again.
                news.append(replace(begun, row=row, is_relapse=told is not None))
            if event.end is not None:
                # A sensor is back with its first value, but outliers must stay away for a while.
                wait = 1 if event.kind in KINDS else self._view.config.hysteresis
                row = min(max(end + wait * (not event.accepted), first), last)
                news.append(replace(self._report(event), row=row))
        return sorted(news, key=lambda report: report.row)

    def _report(self, event: hdout.Event) -> Report:
        row = max(self.monitor.n_rows - 1, 0)
        return Report(
            self._key, row, event, units=self.monitor.units, shown=self._in_file(event.suspects)
        )

    def _in_file(self, suspects: tuple[Label, ...]) -> tuple[Label, ...]:
        return tuple(self._positions.get(name, name) for name in suspects)


def _positions(legend: Legend, width: int) -> dict[Label, Label]:
    """With no names, a monitor numbers its sensors, but a user counts all of a file's columns."""
    return {j: own for j, own in enumerate(legend.positions(width)) if j != own}


def tell_of_the_seen(count: int) -> None:
    if count:
        say(f"Skipped {counted(count, 'row')} that had been seen.")


def _row_lines(
    first: int, readings: hdout.Readings, suspects: Sequence[Any], table: FileTable
) -> list[str]:
    scores = readings.score.tolist()
    verdicts = zip(scores, readings.is_outlier.tolist(), strict=True)
    own = {
        "row": range(first, first + len(scores)),
        "score": scores,
        "p_value": readings.p_value.tolist(),
        # An unscored row is neither an outlier nor normal.
        "is_outlier": [None if math.isnan(score) else flag for score, flag in verdicts],
        "alarm": readings.alarm.tolist(),
        "suspects": suspects,
    }
    labels = {unused_name(name, own): as_python(cells) for name, cells in table.labels.items()}
    return json_lines(labels | own)


def _identity(event: hdout.Event) -> _Identity:
    """An open event changes its suspects and its peak, but stays the same event."""
    dead = (event.kind, event.suspects) if event.kind in KINDS else None
    return event.start, dead, event.end, event.accepted
