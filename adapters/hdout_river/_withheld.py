"""Lets an operator overrule a filter that keeps a lasting change from the monitor."""

import warnings
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import hdout

# As the monitor's default hysteresis: this many normal rows end a run of outliers.
_CALM_ROWS = 10
_FEWEST_ROWS, _MOST_ROWS, _MOST_CELLS = 200, 5000, 2**18


class OutlierRun:
    """The rows scored since a run of outliers began, less the outliers that were also learned."""

    def __init__(self, width: int) -> None:
        most = min(max(_MOST_CELLS // max(width, 1), _FEWEST_ROWS), _MOST_ROWS)
        self.rows: deque[tuple[Any, bool]] = deque(maxlen=most)
        self.n_since_learning = 0
        self._last: Any = None
        self._calm = _CALM_ROWS

    def note(self, row: dict[Any, Any], is_outlier: bool) -> None:
        if not is_outlier and self._calm >= _CALM_ROWS:
            return
        # The caller and the filter each score a row.
        if row != self._last:
            self._last, self._calm = dict(row), 0 if is_outlier else self._calm + 1
            self.rows.append((self._last, is_outlier))
            self.n_since_learning += 1
        if self._calm >= _CALM_ROWS:
            self.rows.clear()


class FilteredMonitor(hdout.Monitor):
    """Before it accepts or rebaselines, it takes the outliers that it was only asked to score.

    They affect no score until then, and are not saved.
    """

    def peek(self, row: Any) -> tuple[float, float]:
        score, p_value = super().peek(row)
        if type(row) is dict and self.is_ready:
            self._outlier_run.note(row, p_value < self.false_alarm_rate)
        return score, p_value

    def update(self, row: Any) -> hdout.Reading:
        reading = super().update(row)
        if reading.is_outlier and self._outlier_run.rows:
            self._outlier_run.rows.pop()
        self._outlier_run.n_since_learning = 0
        return reading

    @property
    def n_withheld(self) -> int:
        """How many rows of the present run of outliers were scored since any row was learned."""
        return self._outlier_run.n_since_learning

    def accept(self, event: hdout.Event | None = None) -> None:
        if event is None:
            self._catch_up()
        super().accept(event)

    def rebaseline(self) -> None:
        self._catch_up()
        super().rebaseline()

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, super().__reduce__()

    @cached_property
    def _outlier_run(self) -> OutlierRun:
        return OutlierRun(len(self.columns))

    def _catch_up(self) -> None:
        run = self._outlier_run.rows
        del self._outlier_run
        if any(is_outlier for _, is_outlier in run):
            with warnings.catch_warnings():
                # The operator is already doing what that warning asks.
                warnings.filterwarnings("ignore", ".*may be stale", hdout.HdoutWarning)
                self.update_many([row for row, _ in run])


def as_filtered(monitor: hdout.Monitor) -> hdout.Monitor:
    monitor.__class__ = FilteredMonitor
    return monitor


def _restored(build: Callable[..., hdout.Monitor], arguments: tuple[Any, ...]) -> hdout.Monitor:
    return as_filtered(build(*arguments))
