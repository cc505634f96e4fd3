"""Turns outlying rows and dead sensors into an alarm state, suspects and events."""

from collections import deque
from dataclasses import asdict, replace
from typing import Self

from hdout._input import Label
from hdout._limits import MAX_EVENTS
from hdout._monitor.config import Config
from hdout._monitor.diagnosis import Finding
from hdout._monitor.dynamics import Dynamics
from hdout._monitor.episode import Episode
from hdout._monitor.health import KINDS, Health
from hdout._monitor.readings import Event
from hdout._storage.archive import Tree


class Alarms:
    """Outages and outlying rows make separate events, so that a dead sensor hides nothing."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self.closed: deque[Event] = deque(maxlen=MAX_EVENTS)
        self.outages: dict[str, Event] = {}
        self.episode: Episode | None = None

    @property
    def is_persistent(self) -> bool:
        return self.episode is not None and self.episode.n_outliers >= self._config.persistence

    def note_outages(self, row: int, health: Health, labels: tuple[Label, ...]) -> None:
        """Each change in the set of dead sensors ends one event and starts the next."""
        for index, kind in enumerate(KINDS):
            dead = health.dead(index)
            dead = dead[health.runs[index, dead].argsort(kind="stable")]
            names, old = tuple(labels[j] for j in dead), self.outages.get(kind)
            if set(names) == set(old.suspects if old else ()):
                continue
            if old:
                self.closed.append(replace(self.outages.pop(kind), end=row - 1))
            if names:
                start = row if old else row + 1 - int(health.runs[index, dead[0]])
                shares = (1 / len(names),) * len(names)
                self.outages[kind] = Event(start, None, None, None, names, shares, "sensor", kind)

    def note_row(self, row: int, score: float, is_outlier: bool, finding: Finding) -> None:
        self.episode = self.episode or Episode.opened(row, len(finding.blame))
        self.episode.record(row, score, is_outlier, finding)

    def has_calmed(self, row: int) -> bool:
        return self.episode is not None and row - self.episode.last >= self._config.hysteresis

    def suspects(self, is_outlier: bool, labels: tuple[Label, ...]) -> tuple[Label, ...]:
        dead = [name for event in self.outages.values() for name in event.suspects]
        if self.episode is None or not (is_outlier or self.is_persistent):
            return tuple(dead)
        blamed = [labels[j] for j in self.episode.suspects(recent=True)]
        return tuple(dict.fromkeys(blamed + dead if is_outlier else dead + blamed))

    def episode_event(self, dynamics: Dynamics, labels: tuple[Label, ...]) -> Event:
        episode = self.episode
        assert episode is not None
        blamed = episode.suspects(recent=False)
        suspects = tuple(labels[j] for j in blamed)
        shares = tuple((episode.blame[blamed] / (episode.blame.sum() or 1)).tolist())
        cause = episode.scope_and_kind(dynamics)
        return Event(
            episode.start, None, episode.peak, episode.peak_score, suspects, shares, *cause
        )

    def marker(self) -> tuple[object, ...]:
        """Cheap, and different whenever an event has started or ended."""
        return self.closed[-1] if self.closed else None, *self.outages.values(), self.is_persistent

    def to_tree(self) -> Tree:
        return {
            "closed": [asdict(event) for event in self.closed],
            "outages": [asdict(event) for event in self.outages.values()],
            "episode": self.episode and self.episode.to_tree(),
        }

    @classmethod
    def from_tree(cls, tree: Tree, config: Config, width: int) -> Self:
        alarms = cls(config)
        alarms.closed.extend(map(_stored_event, tree["closed"]))
        alarms.outages = {stored["kind"]: _stored_event(stored) for stored in tree["outages"]}
        if tree["episode"] is not None:
            alarms.episode = Episode.from_tree(tree["episode"], width)
        return alarms


def _stored_event(tree: Tree) -> Event:
    event = Event(**tree)
    suspects = tuple(dict.fromkeys(event.suspects))
    return replace(event, start=int(event.start), suspects=suspects, shares=tuple(event.shares))
