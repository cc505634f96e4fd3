"""Turns runs of outliers into events, and gives a second fault within one an event of its own."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hdout._input import Label
from hdout._model.expectation import BROKEN, COLLATERAL
from hdout._monitor.baseline import Baseline
from hdout._monitor.config import Config
from hdout._monitor.readings import Event
from hdout._monitor.watching.diagnosis import Findings
from hdout._monitor.watching.episode import FULL_VOTE, Episode
from hdout._monitor.watching.event_log import EventLog
from hdout._monitor.watching.suspects import MOST_SUSPECTS, Names, rank_suspects
from hdout._monitor.window import Window
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel, subkernel

# A row this much rarer than the limit is an event even alone, with no alarm. A stricter share
# missed more lone spikes, for hardly fewer false events.
_SPIKE_RARITY = 1e-2
_FORGETTING = 0.8
# In multiples of the hysteresis. Sensors that break within this span have one cause.
_ONSET_SPAN = 3
# After a sensor has been sound for this span, a new spell of it is a new fault.
_SOUND_SPAN = 10
_MOST_OPEN = 8
# The rows of `spells`: each sensor's count of broken rows, the first and last, and if it is new.
_COUNT, _FIRST, _LAST, _IS_NEW = range(4)
_LONG_AGO = -(2**62)


@dataclass
class Context:
    """What is needed to describe an event and to log it."""

    baseline: Baseline
    labels: tuple[Label, ...]
    rate: float
    window: Window
    log: EventLog


@dataclass
class Episodes:
    """`open` is oldest first. A sensor's spell of being broken follows the alarm's own rules."""

    config: Config
    spells: np.ndarray
    recent_blame: np.ndarray
    open: list[Episode] = field(default_factory=list)

    @classmethod
    def none(cls, config: Config, width: int) -> Self:
        return cls(config, np.zeros((_IS_NEW + 1, width), np.int64), np.zeros(width))

    def take(
        self, rows: np.ndarray, scores: np.ndarray, findings: Findings, context: Context
    ) -> list[tuple[Label, ...]]:
        """Take outliers of one run, with these row numbers; returns each one's `suspects`."""
        if not self.open:
            self.spells[:] = 0
            self.spells[_LAST] = _LONG_AGO
            self.recent_blame[:] = 0
            self._open(int(rows[0]), int(rows[0]), np.ones(len(self.recent_blame), bool), context)
        ranks = np.empty((len(rows), MOST_SUSPECTS), np.int64)
        suspects = []
        done = 0
        names = self._names(context.labels)
        rules = min(self.config.persistence, 2**58), min(self.config.hysteresis, 2**58)
        while done < len(rows):
            state = self.spells, self.recent_blame, self.open[0].start, self._sustaining_sensors()
            end, risen = _follow_spells(*findings[:2], rows, done, *rules, *state, ranks)
            part = slice(done, end)
            leads = self._leads()
            taken = rows[part], scores[part], findings.rows(part)
            for episode in self.open:
                episode.record(*taken)
                if episode.peak >= rows[done]:
                    episode.peak_time = context.window.time_of(episode.peak)
            suspects += names.of(ranks[part])
            if risen >= 0:
                self._claim(risen, int(rows[end - 1]), context)
            if len(self.open) > 1:
                self._close_the_recovered(int(rows[end - 1]), context)
            if self._leads() != leads:
                # The normal rows that follow keep these, which must not depend on a block's end.
                names = self._names(context.labels)
                suspects[-1:] = names.of(ranks[end - 1 : end])
            done = end
        return suspects

    def suspects(self, labels: tuple[Label, ...]) -> tuple[Label, ...]:
        """By the recent outliers, with the newest fault first."""
        ranks = np.empty((1, MOST_SUSPECTS), np.int64)
        rank_suspects(self.recent_blame, ranks[0])
        return self._names(labels).of(ranks)[0]

    def resume(self, episode: Episode, recent_blame: np.ndarray, now: int) -> None:
        """Without its sensors' spells. Any of them may be broken, and is then no new fault."""
        self.open = [episode]
        self.recent_blame = recent_blame
        self.spells[_LAST] = now

    def pause(self, n_rows: int) -> None:
        """Rows in which the machine is off do not age an event, or end a sensor's spell."""
        for episode in self.open:
            episode.paused += n_rows
        if self.open:
            self.spells[_LAST] += n_rows

    def events(self, context: Context) -> list[Event]:
        real = [episode for episode in self.open if self.is_event(episode, context)]
        return [episode.event(context.baseline, context.labels) for episode in real]

    def is_event(self, episode: Episode, context: Context) -> bool:
        if episode.nested or episode.n_outliers >= self.config.persistence:
            return episode.n_outliers > 0
        p_value = context.baseline.calibration.p_value(episode.peak_score)
        return p_value <= context.rate * _SPIKE_RARITY

    def close(self, episode: Episode, context: Context, *, accepted: bool = False) -> None:
        """Its sensors go back to the oldest that is left."""
        self.open.remove(episode)
        if self.is_event(episode, context):
            event = episode.event(context.baseline, context.labels)
            end_time = context.window.time_of(episode.last)
            context.log.append(
                replace(event, end=episode.last, end_time=end_time, accepted=accepted)
            )
            if not accepted:
                context.window.mark(episode.start, episode.last + 1, healthy=False)
        if self.open:
            self.open[0].own |= episode.own

    def close_all(self, context: Context) -> None:
        for episode in self.open[::-1]:
            self.close(episode, context)

    def to_tree(self) -> Tree:
        episodes = [episode.to_tree() for episode in self.open]
        return {"spells": self.spells, "recent_blame": self.recent_blame, "open": episodes}

    @classmethod
    def from_tree(cls, tree: Tree, config: Config, width: int) -> Self:
        spells = stored_array(tree, "spells", (_IS_NEW + 1, width), np.int64).copy()
        episodes = [Episode.from_tree(episode, width) for episode in tree["open"]]
        return cls(config, spells, stored_array(tree, "recent_blame", (width,)).copy(), episodes)

    def _open(self, start: int, row: int, own: np.ndarray, context: Context) -> None:
        self.open.append(Episode.open(start, row, own, nested=bool(self.open)))
        self.open[-1].start_time = context.window.time_of(start)

    def _claim(self, sensor: int, row: int, context: Context) -> None:
        """Sensors that break at about the same time have one cause."""
        oldest = self.open[0]
        newest = self.open[-1]
        start = int(self.spells[_FIRST, sensor])
        n_left = np.count_nonzero(oldest.own & context.baseline.dynamics.watched)
        if not oldest.own[sensor] or n_left == 1:
            return
        if newest is oldest or start - newest.start > _ONSET_SPAN * self.config.hysteresis:
            if len(self.open) == _MOST_OPEN:
                return
            self._open(start, row + 1, np.zeros_like(oldest.own), context)
            self.open[-1].lead = sensor
        oldest.own[sensor] = False
        self.open[-1].own[sensor] = True

    def _close_the_recovered(self, row: int, context: Context) -> None:
        """While several are open, the score cannot tell which has ended."""
        is_broken = self.spells[_COUNT] >= self.config.persistence
        for episode in self.open[::-1]:
            if len(self.open) == 1:
                return
            if is_broken @ episode.own:
                if not (is_broken[episode.lead] and episode.own[episode.lead]):
                    episode.lead = int(np.argmax(is_broken & episode.own))
                continue
            if (last := int(self.spells[_LAST, episode.suspects()].max())) >= episode.start:
                episode.last = last
                if episode.peak > last:
                    _find_peak_again(episode, row, context.window)
                self.close(episode, context)

    def _sustaining_sensors(self) -> np.ndarray:
        """While these sensors stay broken, no event closes. -1 is for an event that has none."""
        leads = [e.lead if e.own[e.lead] else -1 for e in self.open]
        return np.array(leads if len(leads) > 1 else [], np.int64)

    def _names(self, labels: tuple[Label, ...]) -> Names:
        return Names(labels, self._leads())

    def _leads(self) -> list[int]:
        return [episode.lead for episode in self.open[:0:-1]]


def _find_peak_again(episode: Episode, row: int, window: Window) -> None:
    """A score after its end was another fault's. Only rows that `update` would still hold count."""
    scores = window.scores_of(max(episode.start, row - window.capacity), episode.last + 1)
    episode.peak = episode.last
    if not np.isnan(scores).all():
        episode.peak -= len(scores) - 1 - int(np.nanargmax(scores))
        episode.peak_score = float(np.nanmax(scores))
    episode.peak_time = window.time_of(episode.peak)


@_bare_kernel
def _follow_spells(
    blame: np.ndarray,
    sizes: np.ndarray,
    rows: np.ndarray,
    done: int,
    persistence: int,
    hysteresis: int,
    spells: np.ndarray,
    recent_blame: np.ndarray,
    start: int,
    leads: np.ndarray,
    ranks: np.ndarray,
) -> tuple[int, int]:
    """Rank each row's suspects, up to a row that may open or close an event.

    Returns the index after that row, and the sensor that has newly broken or else -1.
    """
    for i in range(done, len(sizes)):
        row = rows[i]
        risen = -1
        unit = FULL_VOTE
        threshold = _onset_threshold(sizes[i])
        for j in range(len(recent_blame)):
            unit = blame[i, j] if blame[i, j] > unit else unit
            is_broken = sizes[i, j] > (BROKEN if spells[_COUNT, j] >= persistence else threshold)
            if spells[_COUNT, j] and row - spells[_LAST, j] - is_broken >= hysteresis:
                spells[_COUNT, j] = 0
                # A few stray rows do not count against a sensor.
                if spells[_IS_NEW, j]:
                    spells[_LAST, j] = _LONG_AGO
            if is_broken:
                if not spells[_COUNT, j]:
                    is_late = row - start > _ONSET_SPAN * hysteresis
                    spells[_IS_NEW, j] = (
                        is_late and row - spells[_LAST, j] > _SOUND_SPAN * hysteresis
                    )
                    spells[_FIRST, j] = row
                spells[_COUNT, j] += 1
                spells[_LAST, j] = row
                if spells[_IS_NEW, j] and spells[_COUNT, j] >= persistence and risen < 0:
                    risen = j
                    spells[_IS_NEW, j] = 0
        for j in range(len(recent_blame)):
            recent_blame[j] = _FORGETTING * recent_blame[j] + blame[i, j] * (1 / unit)
        rank_suspects(recent_blame, ranks[i])
        may_close = False
        for lead in leads:
            may_close |= lead < 0 or spells[_COUNT, lead] < persistence
        if risen >= 0 or may_close:
            return i + 1, risen
    return len(sizes), -1


@subkernel
def _onset_threshold(sizes: np.ndarray) -> float:
    """The error size at which a sensor counts as broken.

    It is higher when many sensors are off, since a process fault inflates every residual.
    """
    worst = 0.0
    second = 0.0
    squares = 0.0
    count = 0
    for size in sizes:
        if size > BROKEN:
            second = max(second, min(worst, size))
            worst = max(worst, size)
        else:
            squares += size * size
            count += 1
    mean_square = squares / max(count, 1)
    return max(BROKEN * np.sqrt(max(mean_square, 1)), COLLATERAL * second)
