"""Turns runs of outliers into events, and gives a second fault within one an event of its own."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from hdout._input import Label
from hdout._model.expectation.expectation import BROKEN
from hdout._monitor.config import Config
from hdout._monitor.normal import Normal
from hdout._monitor.readings import Event
from hdout._monitor.watching.diagnosis import Findings
from hdout._monitor.watching.episode import FULL_VOTE, MOST_SUSPECTS, Episode, rank_suspects
from hdout._monitor.watching.event_log import EventLog
from hdout._monitor.window import Window
from hdout._storage.archive import Tree, stored_array
from hdout.compute import kernel

# A row this much rarer than the limit is an event even alone, though it raises no alarm.
_SPIKE_RARITY = 1e-3
_FORGETTING = 0.8
# In multiples of the hysteresis: how long a fault takes to reach the sensors that it will, and how
# long a sensor must have been sound for a new spell to be a new fault.
_ONSET, _SOUND = 3, 10
_MOST_OPEN = 8
# The rows of `spells`: each sensor's count of broken rows, the first and last, and if it is new.
_COUNT, _FIRST, _LAST, _IS_NEW = range(4)
_LONG_AGO = -(2**62)


@dataclass
class Context:
    """What events are described and filed with."""

    normal: Normal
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
        self,
        first_row: int,
        scores: np.ndarray,
        is_outlier: np.ndarray,
        findings: Findings,
        context: Context,
    ) -> list[tuple[Label, ...]]:
        """Take rows of one run of outliers; returns their suspects, the newest fault first."""
        if not self.open:
            self.spells[:], self.spells[_LAST], self.recent_blame[:] = 0, _LONG_AGO, 0
            self._open(first_row, first_row, np.ones(len(self.recent_blame), bool), context)
        ranks, suspects, done = np.empty((len(scores), MOST_SUSPECTS), np.int64), [], 0
        rules = min(self.config.persistence, 2**58), min(self.config.hysteresis, 2**58)
        while done < len(scores):
            rows = findings.blame, findings.sizes, is_outlier, first_row, done
            state = self.spells, self.recent_blame, self.open[0].start, len(self.open) > 1
            end, risen = _follow_spells(*rows, *rules, *state, ranks)
            part = slice(done, end)
            for episode in self.open:
                episode.record(
                    first_row + done, scores[part], is_outlier[part], findings.rows(part)
                )
                if episode.peak >= first_row + done:
                    episode.peak_time = context.window.time_of(episode.peak)
            newest = [episode.suspects()[0] for episode in self.open[:0:-1]]
            suspects += _named(ranks[part], newest, context.labels)
            if risen >= 0:
                self._claim(risen, first_row + end - 1, context)
            if len(self.open) > 1:
                self._close_the_recovered(context)
            done = end
        return suspects

    def events(self, context: Context) -> list[Event]:
        real = [episode for episode in self.open if self.is_event(episode, context)]
        return [episode.event(context.normal, context.labels) for episode in real]

    def is_event(self, episode: Episode, context: Context) -> bool:
        if episode.nested or episode.n_outliers >= self.config.persistence:
            return episode.n_outliers > 0
        p_value = context.normal.calibration.p_value(episode.peak_score)
        return p_value <= context.rate * _SPIKE_RARITY

    def close(self, episode: Episode, context: Context, *, accepted: bool = False) -> None:
        """Its sensors go back to the oldest that is left."""
        self.open.remove(episode)
        if self.is_event(episode, context):
            event = episode.event(context.normal, context.labels)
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
        oldest, newest, start = self.open[0], self.open[-1], int(self.spells[_FIRST, sensor])
        if not oldest.own[sensor] or oldest.own.sum() == 1:
            return
        if newest is oldest or start - newest.start > _ONSET * self.config.hysteresis:
            if len(self.open) == _MOST_OPEN:
                return
            self._open(start, row + 1, np.zeros_like(oldest.own), context)
        oldest.own[sensor], self.open[-1].own[sensor] = False, True

    def _close_the_recovered(self, context: Context) -> None:
        """While several are open, the score cannot tell which has ended."""
        is_broken = self.spells[_COUNT] >= self.config.persistence
        for episode in self.open[::-1]:
            last = int(self.spells[_LAST, episode.suspects()].max())
            if len(self.open) > 1 and last >= episode.start and not is_broken[episode.own].any():
                episode.last = last
                self.close(episode, context)


def _named(
    ranks: np.ndarray, first: list[int], labels: tuple[Label, ...]
) -> list[tuple[Label, ...]]:
    named, before, names = [], None, ()
    for row in ranks.tolist():
        if row != before:
            columns = dict.fromkeys(first + row) if first else row
            before, names = row, tuple([labels[j] for j in columns if j >= 0])
        named.append(names)
    return named


@kernel
def _follow_spells(
    blame: np.ndarray,
    sizes: np.ndarray,
    is_outlier: np.ndarray,
    first_row: int,
    done: int,
    persistence: int,
    hysteresis: int,
    spells: np.ndarray,
    recent_blame: np.ndarray,
    start: int,
    has_nested: bool,
    ranks: np.ndarray,
) -> tuple[int, int]:
    """Rank each row's suspects, up to a row that may open or close an event.

    Returns the index after that row, and the sensor that has newly broken or else -1.
    """
    for i in range(done, len(sizes)):
        row, risen, has_fallen, unit = first_row + i, -1, False, FULL_VOTE
        for j in range(len(recent_blame)):
            unit = max(unit, blame[i, j])
            if sizes[i, j] > BROKEN:
                if not spells[_COUNT, j]:
                    is_late = row - start > _ONSET * hysteresis
                    spells[_IS_NEW, j] = is_late and row - spells[_LAST, j] > _SOUND * hysteresis
                    spells[_FIRST, j] = row
                spells[_COUNT, j], spells[_LAST, j] = spells[_COUNT, j] + 1, row
                if spells[_IS_NEW, j] and spells[_COUNT, j] >= persistence and risen < 0:
                    risen, spells[_IS_NEW, j] = j, 0
            elif spells[_COUNT, j] and row - spells[_LAST, j] >= hysteresis:
                has_fallen |= spells[_COUNT, j] >= persistence
                # A few stray rows are no spell.
                spells[_LAST, j] = (
                    spells[_LAST, j]
                    if spells[_COUNT, j] >= persistence or not spells[_IS_NEW, j]
                    else _LONG_AGO
                )
                spells[_COUNT, j] = 0
        for j in range(len(recent_blame) * is_outlier[i]):
            recent_blame[j] = _FORGETTING * recent_blame[j] + blame[i, j] / unit
        rank_suspects(recent_blame, ranks[i])
        if risen >= 0 or (has_fallen and has_nested):
            return i + 1, risen
    return len(sizes), -1
