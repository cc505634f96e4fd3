"""What a page is about, beside the numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdout._names import Label
from hdout._report.wording import name


@dataclass(frozen=True)
class Subject:
    """`source` says what the rows were judged against, and `notes` are the warnings on the way.

    `roles` are those that the reader gave the columns. Each of `labels` has a cell for every row.
    `faulty` is a mask of the rows that are known to be so, if that is known. In `n_off` of the
    rows the machine is off.
    """

    title: str
    source: str
    roles: Mapping[Label, str] = field(default_factory=dict)
    units: Mapping[Label, str] = field(default_factory=dict)
    labels: Sequence[Any] = ()
    notes: Sequence[str] = ()
    faulty: np.ndarray | None = None
    n_off: int = 0

    def unit(self, sensor: Label) -> str:
        """With a space before it, or empty."""
        return f" {name(unit)}" if (unit := self.units.get(sensor)) else ""
