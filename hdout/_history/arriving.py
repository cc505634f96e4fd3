"""A history that arrives as a stream: its first rows are kept until the reference is whole."""

import numpy as np

from hdout._errors import InputError
from hdout._history.periods import Period
from hdout._history.tables import joined, take
from hdout._tables.file_table import FileTable
from hdout._time import NO_TIME, filled_times

# A live stream brings a table for each row, which takes far more memory than the row.
_MOST_LOOSE_TABLES = 1000


class ArrivingHistory:
    """The reference ends at the first row that is not before `until`."""

    def __init__(self, until: Period, exclude: tuple[Period, ...]) -> None:
        self.until = until
        self.is_collecting = True
        self._exclude = exclude
        self._unmet = dict.fromkeys(exclude)
        self._bounds: dict[Period, tuple[int, int]] = {}
        self._blocks: list[FileTable] = []
        self._loose: list[FileTable] = []
        self._n_rows = 0
        self._first_time = NO_TIME
        self._last_time = NO_TIME

    def resume(self, judged: np.ndarray) -> None:
        """After the reference was learned. `judged` holds the times of rows that came after it.

        The stream may start again anywhere, so only times can say what is left out.
        """
        self.is_collecting = False
        self._unmet = {}
        self._exclude = tuple(period for period in self._exclude if not period.is_in_rows)
        if len(known := judged[judged != NO_TIME]):
            self._first_time = int(known.min())

    def take(self, table: FileTable) -> tuple[FileTable | None, np.ndarray]:
        """The reference if this table completes it, and a mask of the table's rows to judge."""
        micros = table.time.micros if table.time else np.full(len(table), NO_TIME)
        times = filled_times(np.r_[self._last_time, micros])[1:]
        is_kept = (times >= self._first_time) | (times == NO_TIME)
        for period in self._exclude:
            if (is_excluded := self._covered(period, table, times)).any():
                is_kept &= ~is_excluded
                self._unmet.pop(period, None)
        reference = None
        if self.is_collecting:
            is_early = np.logical_and.accumulate(self._covered(self.until, table, times))
            self._keep(take(table, is_early & is_kept))
            is_kept &= ~is_early
            if not is_early.all():
                self.is_collecting = False
                reference = joined([*self._blocks, *self._loose])
                self._blocks = []
                self._loose = []
        self._n_rows += len(table)
        self._last_time = int(times[-1])
        return reference, is_kept

    def check_periods(self, has_ended: bool) -> None:
        """Raises for a period that held no row: of all, or of those that the stream has passed."""
        for period in self._unmet:
            place = self._n_rows if period.is_in_rows else self._last_time
            if period in self._bounds and (has_ended or self._bounds[period][1] <= place):
                raise InputError(f"{period} lies outside the data, or in a gap of it.")

    def _covered(self, period: Period, table: FileTable, times: np.ndarray) -> np.ndarray:
        if period not in self._bounds:
            self._bounds[period] = period.bounds(table)
        start, end = self._bounds[period]
        places = self._n_rows + np.arange(len(table)) if period.is_in_rows else times
        return (start <= places) & (places < end)

    def _keep(self, table: FileTable) -> None:
        if len(self._loose) >= _MOST_LOOSE_TABLES:
            self._blocks.append(joined(self._loose))
            self._loose = []
        self._loose.append(table)
