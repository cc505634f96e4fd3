"""What a stream has shown so far, so that a restart can read on as an unbroken run would."""

import math
from dataclasses import dataclass, field
from typing import Any, Self

from hdout._storage.archive import Tree
from hdout._tables.dates import ORDERS


@dataclass
class Memory:
    """The stages of reading keep this up to date.

    If it `is_kept` in a checkpoint, a row that is unfinished at the end of the input stays here,
    as `messages` or as a long table's `readings`, for the next run to finish.
    """

    is_kept: bool = False
    date_order: str | None = None
    # The missing-value codes that were found, each with its column.
    codes: list[tuple[Any, float]] = field(default_factory=list)
    messages: list[dict[str, Any]] = field(default_factory=list)
    readings: Tree | None = None
    # Microseconds between two readings of one sensor.
    step: float = math.inf
    # Whether rows have come in several messages.
    is_piecewise: bool = False
    # The number of the last line of this run that was not blank.
    last_line: int = 0
    # By `name_key`, the units that each sensor has had in this run.
    units: dict[str, list[str]] = field(default_factory=dict)

    @property
    def holds_rows(self) -> bool:
        return bool(self.messages or self.readings)

    def note_step(self, step: float) -> None:
        """An infinite one is not known."""
        if math.isfinite(step):
            self.step = step

    def to_tree(self) -> Tree:
        names = "date_order", "codes", "messages", "readings", "step", "is_piecewise"
        return {name: getattr(self, name) for name in names}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            is_kept=True,
            date_order=tree["date_order"] if tree["date_order"] in ORDERS else None,
            codes=[(name, float(code)) for name, code in tree["codes"]],
            messages=[dict(message) for message in tree["messages"]],
            readings=tree["readings"],
            step=float(tree["step"]),
            is_piecewise=bool(tree["is_piecewise"]),
        )
