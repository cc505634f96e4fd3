"""Decides when a watching monitor learns, and from which rows."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from hdout._errors import HdoutError, InputError, warn
from hdout._model.settings import Settings
from hdout._monitor.config import Config
from hdout._monitor.learning.adaptation import Adaptation, healthy_features
from hdout._monitor.learning.reference import FitResult
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.readings import Event
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.episode import Episode
from hdout._monitor.watching.outages import Outage
from hdout._monitor.watching.sensors import KINDS
from hdout._monitor.watching.watcher import Watcher
from hdout._monitor.window import Window

_LEAST_ROUND = 100
# In spans of the score's running mean.
_FADING_SPANS = 3
_NEVER = 2**62


@dataclass
class Learner:
    """Schedules refits and the acceptance of events. `_patience` is `accept_after` in rows.

    A monitor made from a model has seen no stream, so it learns its sensor checks and its clock
    when it reaches the row `holds_known_at`.
    """

    watcher: Watcher
    regimes: Regimes
    settings: Settings
    config: Config
    seed: int
    holds_known_at: int | None = None

    def __post_init__(self) -> None:
        self._attended = self._window.end
        self._set_schedule()

    def next_fit(self) -> int:
        """No learning is due before this many rows have been seen, whatever they hold."""
        now = self._window.end
        stops = [self.holds_known_at or _NEVER, _NEVER]
        for period in (self.config.refit_every, self._round):
            if period:
                stops.append((now // period + 1) * period)
        if self._patience:
            stops.append(self._next_overdue())
        return min(stop for stop in stops if stop > now)

    def next_stop(self) -> int:
        """As `next_fit`, or the row at which a warning may be due."""
        return min(self.next_fit(), self._next_overdue())

    def attend(self) -> None:
        """Do what has become due."""
        since = self._attended
        now = self._window.end
        self._attended = now
        if now == self.holds_known_at:
            self._learn_sensor_checks()
            # Only now is a duration known in rows, and an event may have outlasted it.
            if self.config.has_duration:
                since = -1
        due = [event for event in self._open() if since < self._due_at(event) <= now]
        if due and self.config.accept_after is None:
            warn(
                f"The alarm has been on for {self._wait} rows, so the reference may be stale. If "
                "the change is normal, call accept(), or refit on newer rows. To follow such "
                "changes unattended, pass accept_after."
            )
        for event in self._open() if self._patience else ():
            is_going_on = isinstance(event, Outage) or self.watcher.is_last_row_outlying
            is_overdue = since < self._due_at(event) + self._recovery_rows <= now
            if (event in due and is_going_on) or is_overdue:
                with _warning_on_failure():
                    self._accept_open(event)
        if self.config.refit_every and not now % self.config.refit_every:
            with _warning_on_failure():
                self._refit()
        if self._patience and not now % self._round:
            with _warning_on_failure():
                self._follow_drift(self._patience)

    def accept(self, event: Event | None) -> None:
        """Accept this event. With None, accept all open events, or else the last that ended."""
        context = self.watcher.context
        chosen = [e for e in self._open() if event is None or _is_same(self._described(e), event)]
        for still_open in chosen:
            if isinstance(still_open, Outage):
                self._allow(still_open.event, still_open.sensors, self._window.end - 1)
            self._accept_open(still_open)
        if chosen:
            return
        ended = [e for e in context.log if event is None or _is_same(e, event)]
        if not ended:
            raise InputError(
                "The monitor has no event to accept."
                if event is None
                else "That is none of this monitor's events."
            )
        last = max(ended, key=lambda e: (e.end, -e.start))
        if not last.accepted:
            self._accept_ended(last)

    @property
    def _window(self) -> Window:
        return self.watcher.context.window

    def _next_overdue(self) -> int:
        now = self._window.end
        ends = [self._due_at(e) + delay for e in self._open() for delay in (0, self._recovery_rows)]
        return min([now + self._wait, *(end for end in ends if end > now)])

    def _due_at(self, event: Episode | Outage) -> int:
        return event.opened + self._wait + (event.paused if isinstance(event, Episode) else 0)

    @property
    def _recovery_rows(self) -> int:
        """For how many rows an event may stay open once its fault is over."""
        baseline = self.watcher.context.baseline
        fading = round(_FADING_SPANS / baseline.running_mean.weight)
        return baseline.dynamics.settling_rows + fading + self.config.hysteresis

    def _set_schedule(self) -> None:
        window = self._window
        context = self.watcher.context
        self._patience = self.config.patience(self.watcher.clock.step)
        self._round = max(self._patience, _LEAST_ROUND) if self._patience else 0
        self._wait = self._patience or max(self.config.window_for(self.regimes.n_seen) // 2, 200)
        if window.capacity < 3 * self._round:
            larger = window.resized(3 * self._round, len(context.labels))
            self.watcher.renew(replace(context, window=larger))

    def _learn_sensor_checks(self) -> None:
        held = self._window.contents()
        watcher = self.watcher
        if self.config.sensor_checks:
            dynamics = watcher.context.baseline.dynamics
            watcher.checks.learn(held.rows, dynamics.watched, dynamics.conversion.carried)
        watcher.clock = replace(Clock.learned(held.micros), last=watcher.clock.last)
        if excess := self.config.excess_patience(watcher.clock.step):
            warn(f"{excess} That many rows are used.")
        self._set_schedule()

    def _open(self) -> list[Episode | Outage]:
        return [*self.watcher.episodes.open, *self.watcher.outages.open]

    def _described(self, event: Episode | Outage) -> Event:
        if isinstance(event, Outage):
            return event.event
        context = self.watcher.context
        return event.event(context.baseline, context.labels)

    def _accept_open(self, event: Episode | Outage) -> None:
        watcher = self.watcher
        now = self._window.end
        if isinstance(event, Outage):
            watcher.outages.close(event, now - 1, watcher.context, accepted=True)
            return
        context = watcher.context
        self._learn_change(event.start, now, event)
        watcher.episodes.close(event, context, accepted=True)
        if not watcher.episodes.open:
            watcher.outliers.count = 0
            watcher.mean = 0.0

    def _accept_ended(self, event: Event) -> None:
        log = self.watcher.context.log
        end = event.end or 0
        if event.kind in KINDS:
            labels = self.watcher.context.labels
            self._allow(event, [labels.index(name) for name in event.suspects], end)
        elif end < max(self._window.start, self._window.first_own):
            raise InputError(
                f"The event ended at row {end}, and its rows are no longer held. Pass a larger "
                "window, or fit on a reference that includes them."
            )
        else:
            self._window.mark(event.start, end + 1, healthy=True)
            self._learn_change(event.start, end + 1, None)
        log[log.index(event)] = replace(event, accepted=True)

    def _allow(self, outage: Event, sensors: list[int], last_row: int) -> None:
        self.watcher.checks.allow(KINDS.index(outage.kind), sensors, last_row + 1 - outage.start)

    def _learn_change(self, start: int, end: int, own: Episode | None) -> None:
        """From the rows that no other event shares, if there are any."""
        features = self._features(start, end, own)
        if not len(features):
            features = self._features(start, end, own, despite_events=True)
        if not len(features) and self._n_off(start):
            raise InputError(
                "The machine has been off for so long that the event's rows are no longer held. "
                "Accept it once the machine runs again."
            )
        self._adopt(self._adaptation().with_change(features))

    def _n_off(self, start: int) -> int:
        """Of the rows that are held from this one on, how many came while the machine was off."""
        if self.config.running is None:
            return 0
        held = self._window.between(max(start, self._window.first_own), self._window.end)
        return int(np.sum(~held.healthy & np.isnan(held.scores)))

    def _refit(self) -> None:
        window = self._window
        watcher = self.watcher
        size = self.config.window_for(self.regimes.n_seen)
        # During an event the model must hold still, or it would judge the event by its onset.
        if watcher.outliers.count < self.config.persistence:
            features = self._features(window.end - size, window.end, None)
            n_running = size - self._n_off(window.end - size)
            if 2 * len(features) >= max(n_running, size / 3):
                self._adopt(self._adaptation().refitted(features))

    def _follow_drift(self, patience: int) -> None:
        """Rows are learned only once a fault that began in them would have been noticed."""
        window = self._window
        context = self.watcher.context
        scores = window.between(window.end - self._round, window.end).scores
        self._adopt(self._adaptation().with_scores(scores, context.rate, self._round, self.config))
        end = window.end - patience
        features = self._features(max(end - self._round, window.first_own), end, None)
        self._adopt(self._adaptation().with_drift(features, self._round))

    def _features(
        self, start: int, end: int, own: Episode | None, *, despite_events: bool = False
    ) -> np.ndarray:
        """The features of the rows in this span that belong to no event but `own`."""
        watcher = self.watcher
        baseline = self.watcher.context.baseline
        stretch = self._window.between(start - baseline.dynamics.lead_in, max(end, start))
        if start >= end or not len(stretch.rows):
            return self.regimes.features[:0]
        rows = np.arange(end - len(stretch.rows), end)
        others = [e for e in watcher.episodes.open if e is not own]
        starts = [e.start for e in others if watcher.episodes.is_event(e, watcher.context)]
        is_clear = stretch.healthy & (rows < min(starts, default=end))
        healthy = (rows >= start) & (is_clear | despite_events)
        stretch = stretch._replace(healthy=healthy)
        return healthy_features(baseline, watcher.clock, stretch, self._rng())

    def _adaptation(self) -> Adaptation:
        current = FitResult(self.watcher.context.baseline, self.regimes)
        return Adaptation(current, self.settings, self._window.end, self._rng())

    def _adopt(self, result: FitResult) -> None:
        self.regimes = result.regimes
        self.watcher.renew(replace(self.watcher.context, baseline=result.baseline))

    def _rng(self) -> np.random.Generator:
        # From the row count, so that a checkpoint needs no generator state.
        return np.random.default_rng([self.seed, self._window.end])


def _is_same(first: Event, second: Event) -> bool:
    """An event changes while it is open, but keeps its start."""
    if first.kind in KINDS or second.kind in KINDS:
        is_same_outage = first.kind == second.kind and first.suspects[0] == second.suspects[0]
        return is_same_outage and first.start == second.start
    return first.start == second.start


@contextmanager
def _warning_on_failure() -> Iterator[None]:
    try:
        yield
    except (HdoutError, MemoryError, np.linalg.LinAlgError) as error:
        warn(f"A refit failed, so the monitor keeps its model: {error}")
