"""Judges rows against a baseline, one after another."""

from dataclasses import replace

import numpy as np

from hdout._input import Label
from hdout._monitor.alarms import Alarms
from hdout._monitor.baseline import Baseline
from hdout._monitor.diagnosis import CERTAIN, Finding
from hdout._monitor.health import STUCK
from hdout._monitor.readings import Event, Reading
from hdout._monitor.tracker import Tracker
from hdout._monitor.window import Window

# A row this much rarer than the limit is an event even alone, though it raises no alarm.
_SPIKE_RARITY = 1e-3


class Watch:
    """The state of a monitor that has a baseline. `alarms` outlives it, for the events."""

    def __init__(
        self, tracker: Tracker, alarms: Alarms, labels: tuple[Label, ...], rate: float
    ) -> None:
        self.tracker, self._alarms, self._labels = tracker, alarms, labels
        self.set_rate(rate)

    @property
    def baseline(self) -> Baseline:
        return self.tracker.baseline

    def set_rate(self, rate: float) -> None:
        self._p_value = self.baseline.calibration.p_value
        self._rate, self.limit = rate, self.baseline.calibration.limit(rate)

    def switch_to(self, baseline: Baseline) -> None:
        self.tracker = self.tracker.switched_to(baseline)
        self.set_rate(self._rate)

    def peek(self, values: np.ndarray) -> tuple[float, float]:
        """The score and p-value that `update` would give."""
        score = self.tracker.peek(values)
        return score, self._p_value(score)

    def update(self, row: int, values: np.ndarray, window: Window) -> Reading:
        alarms = self._alarms
        score, outages_changed = self.tracker.step(values)
        if outages_changed:
            alarms.note_outages(row, self.tracker.health, self._labels)
        p_value, is_outlier = self._p_value(score), score > self.limit
        if not (is_outlier or alarms.episode or alarms.outages):
            window.append(values, True)
            return Reading(score, p_value, False, False, ())

        was_persistent = alarms.is_persistent
        if is_outlier or alarms.episode:
            alarms.note_row(row, score, is_outlier, self._examine(values))
        if alarms.has_calmed(row):
            self._close_episode()
        alarm = alarms.is_persistent or bool(alarms.outages)
        # A dead sensor leaves a gap, and the rest of its row is as good as any.
        kept = values.copy()
        kept[self.tracker.health.dead(STUCK)] = np.nan
        window.append(kept, not alarms.is_persistent and p_value > self._rate * _SPIKE_RARITY)
        # An event is recognised some rows after it began.
        if alarms.episode and alarms.is_persistent and not was_persistent:
            window.condemn(row + 1 - alarms.episode.start)
        return Reading(score, p_value, is_outlier, alarm, alarms.suspects(is_outlier, self._labels))

    def open_events(self) -> list[Event]:
        events = list(self._alarms.outages.values())
        if self._is_event():
            events.append(self._alarms.episode_event(self.baseline.dynamics, self._labels))
        return events

    def close_events(self, last_row: int) -> None:
        self._close_episode()
        outages = self._alarms.outages
        self._alarms.closed.extend(replace(event, end=last_row) for event in outages.values())
        outages.clear()

    def _examine(self, values: np.ndarray) -> Finding:
        finding = self.baseline.diagnoser.examine(self.tracker.features)
        is_infinite = np.isinf(values)
        finding.blame[is_infinite], finding.explains[is_infinite] = CERTAIN, is_infinite.sum() == 1
        return finding

    def _is_event(self) -> bool:
        episode = self._alarms.episode
        if episode is None or self._alarms.is_persistent:
            return episode is not None
        return self._p_value(episode.peak_score) <= self._rate * _SPIKE_RARITY

    def _close_episode(self) -> None:
        if self._alarms.episode and self._is_event():
            event = self._alarms.episode_event(self.baseline.dynamics, self._labels)
            self._alarms.closed.append(replace(event, end=self._alarms.episode.last))
        self._alarms.episode = None
