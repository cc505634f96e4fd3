"""What the monitor reports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np

from hdout._input import Label
from hdout._model.scores import RowResults
from hdout._monitor import views

# "stream", "silence" and "unreadable" are the service's.
Scope = Literal["sensor", "process", "stream"]
Kind = Literal[
    "bias", "drift", "gain", "noise", "spike", "stuck", "dropout", "silence", "unreadable"
]


@dataclass(slots=True)
class Reading:
    """The answer for one row.

    `score` and `p_value` are NaN while the monitor warms up, and if nothing could be scored.
    `is_outlier` judges this row; `alarm` is the state after the persistence rules and the sensor
    checks. `suspects` is column names, likeliest first, and empty if neither is set.
    """

    score: float
    p_value: float
    is_outlier: bool
    alarm: bool
    suspects: tuple[Label, ...]

    def _repr_html_(self) -> str:
        return views.reading_html(self)


@dataclass(frozen=True, eq=False)
class Readings(RowResults):
    """The fields of `Reading`, with one entry a row. Iterating gives each `Reading`."""

    score: np.ndarray
    p_value: np.ndarray
    is_outlier: np.ndarray
    alarm: np.ndarray
    suspects: list[tuple[Label, ...]]

    def to_frame(self) -> Any:
        """The fields as columns, with the input's index or time, as `Scores.to_frame` has them."""
        names = "score", "p_value", "is_outlier", "alarm", "suspects"
        return self._frame({name: getattr(self, name) for name in names})

    @classmethod
    def _of(cls, readings: Sequence[Reading]) -> Self:
        return cls(
            np.array([reading.score for reading in readings], float),
            np.array([reading.p_value for reading in readings], float),
            np.array([reading.is_outlier for reading in readings], bool),
            np.array([reading.alarm for reading in readings], bool),
            [reading.suspects for reading in readings],
        )

    @classmethod
    def _joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) < 2:
            return parts[0] if parts else cls._of([])
        names = "score", "p_value", "is_outlier", "alarm"
        score, p_value, is_outlier, alarm = (
            np.concatenate([getattr(part, name) for part in parts]) for name in names
        )
        return cls(score, p_value, is_outlier, alarm, [s for part in parts for s in part.suspects])

    def __len__(self) -> int:
        return len(self.score)

    def __iter__(self) -> Iterator[Reading]:
        arrays = self.score, self.p_value, self.is_outlier, self.alarm
        return map(Reading, *(array.tolist() for array in arrays), self.suspects)

    def __repr__(self) -> str:
        return views.readings_repr(self)

    def _repr_html_(self) -> str:
        return views.readings_html(self)


@dataclass(frozen=True)
class Event:
    """A stretch of trouble. Rows count from 0, over all that the monitor was updated with.

    `end` is the last affected row, or None while the event lasts. `shares` are the suspects' shares
    of the blame. `scope` is "sensor" if the first suspect explains it, and otherwise "process".
    `kind` is "bias", "drift", "gain", "noise", "spike", "stuck" or "dropout", or None where the
    data does not say. A stuck sensor or a dropout has no peak.

    `observed` is what each suspect read when the fault was clearest, or None for a gap, and
    `expected` is what the sound sensors then implied. `accepted` is whether the event ended by
    becoming part of normal. The times are None if the rows had none.
    """

    start: int
    end: int | None
    peak: int | None
    peak_score: float | None
    suspects: tuple[Label, ...]
    shares: tuple[float, ...]
    scope: Scope
    kind: Kind | None
    observed: tuple[float | None, ...] = ()
    expected: tuple[float | None, ...] = ()
    accepted: bool = False
    start_time: datetime | None = None
    end_time: datetime | None = None
    peak_time: datetime | None = None

    def __repr__(self) -> str:
        return views.event_repr(self)

    def _repr_html_(self) -> str:
        return views.event_html(self)
