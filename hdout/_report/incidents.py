"""Groups a replay's events into incidents, and weighs each by its size and its length."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._evaluation.figures import AFTERMATH
from hdout._monitor.readings import Event
from hdout._monitor.watching.bands import BAND
from hdout._report.replay import Replay
from hdout._report.time_charts import span

# In limits. A score this high is no slight matter, wherever the sensors lie. A stuck or silent
# sensor has no score, and is weighed as if it had this one.
_CLEAR_PEAK = 2.0
_LARGEST_SIZE = 1e9


@dataclass(frozen=True)
class Incident:
    """`whole` spans its `events`, with their highest peak and the kind of the one that leads.

    It `is_slight` if the sensors stayed within their normal bands.
    """

    events: tuple[Event, ...]
    whole: Event
    gravity: float
    is_slight: bool

    @classmethod
    def of(cls, events: list[Event], found: Replay) -> Self:
        n = len(found.limits)
        by_gravity = sorted(events, key=lambda event: -_gravity(event, found))
        lead = _as_at_its_peak(_leading(by_gravity, n), found)
        highest = max(events, key=lambda event: _size(event, found) * (event.peak is not None))
        last = max(events, key=lambda event: (event.end is None, span(event, n)[1]))
        others = (event.suspects[0] for event in by_gravity)
        whole = replace(
            lead,
            start=min(event.start for event in events),
            end=last.end,
            peak=highest.peak,
            peak_score=highest.peak_score,
            suspects=tuple(dict.fromkeys([*lead.suspects, *others])),
            accepted=last.accepted,
        )
        gravity = _gravity(by_gravity[0], found)
        return cls(tuple(events), whole, gravity, all(_is_slight(e, found) for e in events))

    @property
    def is_open(self) -> bool:
        return self.whole.end is None

    @property
    def is_outage(self) -> bool:
        return self.whole.kind in ("stuck", "dropout")


def ranked_incidents(found: Replay) -> list[Incident]:
    """The gravest first, and the slight ones last."""
    incidents = [Incident.of(events, found) for events in _groups(found.events, len(found.limits))]
    return sorted(incidents, key=lambda incident: (incident.is_slight, -incident.gravity))


def limit_at_peak(event: Event, found: Replay) -> float:
    return float(found.limits[max(event.peak or 0, event.start, 0)])


def _groups(events: list[Event], n: int) -> list[list[Event]]:
    """Each event joins the group of the last one that it belongs with. They come by their start."""
    groups: list[list[Event]] = []
    recent: list[tuple[Event, list[Event]]] = []
    for event in events:
        recent = [
            pair for pair in recent if event.start - span(pair[0], n)[1] <= _reach(pair[0], n)
        ]
        kin = (group for earlier, group in reversed(recent) if _belong(earlier, event, n))
        if (group := next(kin, None)) is None:
            group = []
            groups.append(group)
        group.append(event)
        recent.append((event, group))
    return groups


def _belong(earlier: Event, later: Event, n: int) -> bool:
    """Overlapping events need a first suspect in common, and consecutive ones need both."""
    shared = earlier.suspects[0] in later.suspects, later.suspects[0] in earlier.suspects
    pause = later.start - span(earlier, n)[1]
    if pause <= 0:
        return any(shared)
    return all(shared) and pause <= min(_reach(earlier, n), _reach(later, n))


def _reach(event: Event, n: int) -> int:
    """The longest pause that still joins it to another event."""
    first, last = span(event, n)
    return max(last - first + 1, AFTERMATH)


def _leading(by_gravity: list[Event], n: int) -> Event:
    """The gravest. But a stuck sensor gives outliers until it is known to be stuck."""
    gravest = by_gravity[0]
    first, last = span(gravest, n)
    for event in by_gravity:
        overlaps = event.start <= last and span(event, n)[1] >= first
        if event.peak is None and overlaps and gravest.suspects[0] in event.suspects:
            return event
    return gravest


def _as_at_its_peak(event: Event, found: Replay) -> Event:
    """A short, large fault of one sensor must not go under the name of another's long, mild one."""
    at_peak = found.readings.suspects[event.peak] if event.peak and event.peak > 0 else ()
    if not at_peak or at_peak[0] not in event.suspects[1:]:
        return event
    order = sorted(range(len(event.suspects)), key=lambda i: event.suspects[i] != at_peak[0])
    suspects = tuple(event.suspects[i] for i in order)
    return replace(
        event, suspects=suspects, shares=tuple(event.shares[i] for i in order), kind=None
    )


def _gravity(event: Event, found: Replay) -> float:
    """The peak's excess over the limit, times the log of the length."""
    first, last = span(event, len(found.limits))
    return max(_size(event, found) - 1, 0) * math.log(last - first + 2)


def _size(event: Event, found: Replay) -> float:
    """Its peak, in limits."""
    if event.peak_score is None:
        return _CLEAR_PEAK
    limit = limit_at_peak(event, found)
    return min(1 + (event.peak_score - limit) / (abs(limit) or 1), _LARGEST_SIZE)


def _is_slight(event: Event, found: Replay) -> bool:
    """Each suspect was within its band for most of the rows, and never twice as far out.

    A lasting change of the process may be spread thinly over all sensors, and is never slight.
    """
    first, last = span(event, len(found.limits))
    is_lasting = event.scope == "process" and last - first >= AFTERMATH
    if is_lasting or _size(event, found) >= _CLEAR_PEAK:
        return False
    columns = found.monitor.columns
    places = [columns.index(suspect) for suspect in event.suspects]
    sizes = np.nan_to_num(np.abs(found.bands.deviation[first : last + 1, places]))
    return bool(np.median(sizes, axis=0).max() <= BAND and sizes.max() <= 2 * BAND)
