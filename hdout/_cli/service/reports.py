"""An event's start or end, as the line that tells of it."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from hdout._monitor.fleet import Key
from hdout._monitor.readings import Event, Kind
from hdout._monitor.watching.event_log import event_to_tree
from hdout._monitor.watching.sensors import KINDS
from hdout._names import Label, unused_name
from hdout._tables.output import json_line
from hdout._time import as_micros

SILENCE: Kind = "silence"
UNREADABLE: Kind = "unreadable"


@dataclass(frozen=True)
class Report:
    """`row` and the `labels` are those of the row that reported it. One monitor's key is ()."""

    key: Key
    row: int
    event: Event
    labels: dict[str, Any] = field(default_factory=dict)
    units: dict[Label, str] = field(default_factory=dict)
    is_relapse: bool = False
    # The suspects as the input numbers them.
    shown: tuple[Label, ...] = ()

    @property
    def event_id(self) -> str:
        """From what neither changes while the event lasts, nor when its rows are judged again."""
        event = self.event
        # An event of outlying rows may change its kind and its suspects.
        own = (
            [event.kind, *event.suspects[:1]] if event.kind in (*KINDS, SILENCE, UNREADABLE) else []
        )
        facts = json.dumps([self.key, event.start, as_micros(event.start_time), own])
        return hashlib.sha256(facts.encode()).hexdigest()[:16]

    def line(self, id_name: str, event_id: str) -> str:
        event = self.event
        record: dict[str, Any] = {"row": self.row, "event": "start" if event.end is None else "end"}
        record |= {id_name: event_id} | event_to_tree(event)
        record["suspects"] = self.shown or record["suspects"]
        if self.units:
            record["units"] = [self.units.get(name) for name in event.suspects]
        labels = {unused_name(name, record): cell for name, cell in self.labels.items()}
        return json_line(labels | record)


# The line for a row, or a report.
Answer = str | Report
