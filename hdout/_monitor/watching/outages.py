"""Turns sensors that die and revive into events."""

from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Self

import numpy as np

from hdout._monitor.readings import Event, Kind
from hdout._monitor.watching.episodes import Context
from hdout._monitor.watching.event_log import event_to_tree, known_values, stored_event
from hdout._monitor.watching.sensors import KINDS
from hdout._storage.archive import Tree

# A sensor that fails again within this many rows flickers: it is the same event.
_FLICKER = 100


@dataclass(eq=False)
class Outage:
    """Of `sensors` that died together. It is kept for a while after its `event` has ended.

    `opened` is the row that revealed it. One that `flickers` ends only after that while.
    `back` is the last dead row of each sensor that has revived before the others.
    """

    event: Event
    sensors: list[int]
    dead: list[int]
    opened: int
    flickers: bool = False
    back: dict[int, int] = field(default_factory=dict)

    @property
    def is_open(self) -> bool:
        return not self.event.accepted and (bool(self.dead) or self.flickers)


@dataclass
class Outages:
    """Outages and outlying rows make separate events, so that a dead sensor hides nothing.

    The `ignored` sensors are gaps on purpose, for this run only.
    """

    known: list[Outage] = field(default_factory=list)
    ignored: list[int] = field(default_factory=list)

    @property
    def open(self) -> list[Outage]:
        return [outage for outage in self.known if outage.is_open]

    def dead(self) -> list[int]:
        """The sensors that raise the alarm, the newest outage's first."""
        return [j for outage in self.open[::-1] for j in outage.dead]

    def events(self) -> list[Event]:
        return [replace(outage.event, end=None, end_time=None) for outage in self.open]

    def take(self, row: int, runs: np.ndarray, readings: np.ndarray, context: Context) -> None:
        """From this row on, the dead have these `runs`. `readings` are observed, and expected."""
        self.expire(row, context)
        runs[:, self.ignored] = 0
        for kind, lengths in zip(KINDS, runs, strict=True):
            same = [outage for outage in self.known if outage.event.kind == kind]
            for outage in same:
                was_dead = outage.dead
                outage.dead = [j for j in outage.sensors if lengths[j]]
                back = outage.back | dict.fromkeys(was_dead, row - 1)
                outage.back = {j: last for j, last in back.items() if not lengths[j]}
                if was_dead and not outage.dead:
                    self._revive(outage, row - 1, context)
                elif outage.dead and not was_dead:
                    self._relapse(outage, row, context)
            taken = {j for outage in same for j in outage.sensors}
            new = [j for j in np.flatnonzero(lengths).tolist() if j not in taken]
            for length, sensors in groupby(new, lengths.item):
                outage = self._since(row + 1 - length, kind, row, context)
                _add(outage, list(sensors), readings, context)

    def expire(self, row: int, context: Context) -> None:
        """Forget those that have been over for long enough by this row."""
        for outage in self.known[:]:
            if not outage.dead and row - (outage.event.end or 0) > _FLICKER:
                self.known.remove(outage)
                if outage.is_open:
                    context.log.append(outage.event)
            # A sensor that stays dead must not hide the next failure of one that came back.
            for j in [j for j, last in outage.back.items() if row - last > _FLICKER]:
                outage.sensors.remove(j)
                del outage.back[j]

    def close(self, outage: Outage, row: int, context: Context, *, accepted: bool = False) -> None:
        """An accepted one stays known, so that its sensors stay quiet while it lasts."""
        event = outage.event if not outage.dead else _ended(outage.event, row, context)
        outage.event = replace(event, accepted=accepted)
        context.log.append(outage.event)
        if not accepted:
            self.known.remove(outage)

    def to_tree(self) -> Tree:
        known = [
            vars(o) | {"event": event_to_tree(o.event), "back": list(map(list, o.back.items()))}
            for o in self.known
        ]
        return {"known": known}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        known = []
        for stored in tree["known"]:
            sensors, dead = ([range(width)[j] for j in stored[key]] for key in ("sensors", "dead"))
            event = stored_event(stored["event"])
            flickers = bool(stored["flickers"])
            back = {sensors[sensors.index(j)]: int(last) for j, last in stored.get("back", ())}
            known.append(Outage(event, sensors, dead, int(stored["opened"]), flickers, back))
        return cls(known)

    def _since(self, start: int, kind: Kind, row: int, context: Context) -> Outage:
        """The open outage that began about then, or else a new one that opens at `row`."""
        # Sensors that died together are noticed apart, each by its own limit.
        together = (o for o in self.open if o.event.kind == kind and abs(o.event.start - start) < 2)
        if (outage := next(together, None)) is None:
            event = Event(start, None, None, None, (), (), "sensor", kind)
            outage = Outage(replace(event, start_time=context.window.time_of(start)), [], [], row)
            self.known.append(outage)
        return outage

    def _revive(self, outage: Outage, last_row: int, context: Context) -> None:
        outage.event = _ended(outage.event, last_row, context)
        if not (outage.flickers or outage.event.accepted):
            context.log.append(outage.event)

    def _relapse(self, outage: Outage, row: int, context: Context) -> None:
        if not (outage.flickers or outage.event.accepted):
            outage.flickers = True
            outage.opened = row
            if outage.event in context.log:
                context.log.remove(outage.event)


def _add(outage: Outage, sensors: list[int], readings: np.ndarray, context: Context) -> None:
    outage.sensors += sensors
    outage.dead += sensors
    event = outage.event
    count = len(event.suspects) + len(sensors)
    outage.event = replace(
        event,
        suspects=(*event.suspects, *(context.labels[j] for j in sensors)),
        shares=(1 / count,) * count,
        observed=(*event.observed, *known_values(readings[0, sensors])),
        expected=(*event.expected, *known_values(readings[1, sensors])),
    )


def _ended(event: Event, row: int, context: Context) -> Event:
    return replace(event, end=row, end_time=context.window.time_of(row))
