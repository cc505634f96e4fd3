"""What the page says of the shifts that would have been found, and of those that would not."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._errors import counted
from hdout._model.sensitivity import MOST_LISTED_COLUMNS, listed_shifts
from hdout._names import Label
from hdout._report.subject import Subject
from hdout._report.wording import joined, name, number

# A shift of one range takes every normal row out of the range, so that a fixed limit on the
# column alone would catch it. A model that needs twice that is as good as blind there.
_BLIND_RANGES = 2.0
_MOST_ROWS = 5000
_MOST_NAMES = 3


@dataclass(frozen=True)
class Sensitivity:
    """Each column's least shift that is found, and that in widths of its normal range.

    Both are infinite where no shift is found, and NaN for a column that is not meant to be judged,
    or if there are too many columns to work it out.
    """

    columns: Sequence[Label]
    shifts: np.ndarray
    in_ranges: np.ndarray

    @classmethod
    def of(cls, fitted: Any, columns: Sequence[Label], normal: np.ndarray) -> Self:
        """Of a model or a monitor. A range holds 98% of the `normal` rows, or else all of them."""
        shifts = listed_shifts(fitted, len(columns))
        rows = normal[:: len(normal) // _MOST_ROWS + 1]
        with warnings.catch_warnings(action="ignore"):
            rows = np.where(np.isfinite(rows), rows, np.nan)
            least, low, high, most = np.nanquantile(rows, [0, 0.01, 0.99, 1], axis=0).reshape(4, -1)
            widths = np.where(high > low, high - low, most - least)
            unknown = np.where(np.isfinite(shifts), 0, shifts)
            return cls(columns, shifts, np.where(widths > 0, shifts / widths, unknown))

    @property
    def is_blind(self) -> np.ndarray:
        return self.in_ranges > _BLIND_RANGES

    def text(self, place: int, subject: Subject) -> str:
        shift = float(self.shifts[place])
        if np.isnan(shift):
            return ""
        if shift in (0, np.inf):
            return "none" if shift else "any"
        return number(float(f"{shift:.2g}")) + subject.unit(self.columns[place])

    def caveats(self) -> list[str]:
        """For a page that has findings, perhaps in one of these very columns."""
        if not (count := int(self.is_blind.sum())):
            return []
        return [f"In {counted(count, 'column')}, marked below, it sees only large faults or none."]

    def sentence(self, subject: Subject) -> str:
        """For a page with no findings: the columns that it is blind to, or the least well seen."""
        if np.isnan(self.shifts).all():
            return (
                f"What it could not see is not worked out for over {MOST_LISTED_COLUMNS:,} columns."
            )
        order = np.argsort(-self.in_ranges, kind="stable")
        if blind := order[self.is_blind[order]].tolist():
            names = [f"{name(self.columns[j])} ({self._need(j, subject)})" for j in blind]
            return f"It could hardly have seen a fault in {joined(names, _MOST_NAMES)}."
        worst = int(order[0])
        if not self.shifts[worst] > 0:
            return "It would have seen any move of a column."
        return (
            f"It is blind to no column, and least sensitive to {name(self.columns[worst])}, where "
            f"a shift of {self.text(worst, subject)} is found half of the time."
        )

    def _need(self, place: int, subject: Subject) -> str:
        if np.isinf(self.shifts[place]):
            return "no shift is found"
        return f"it takes a shift of {self.text(place, subject)}"
