"""A history that arrives as a stream: its first rows are kept until the reference is whole."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hdout._errors import InputError
from hdout._history.periods import Period
from hdout._history.tables import joined, take
from hdout._input import checked_columns
from hdout._storage.archive import Tree, stored_array
from hdout._table import Table
from hdout._time import NO_TIME, Times, filled_times

# A live stream brings a table for each row, which takes far more memory than the row.
_MOST_LOOSE_TABLES = 1000


@dataclass
class Collected:
    """What has come of a stream, as a checkpoint holds it. Periods go by their text.

    `n_rows` also counts those that were left out. `bounds` are fixed by the first row, from which a
    duration counts. `met` has the periods that have held a row, and `left_out` the times of
    those rows.
    """

    blocks: list[Table] = field(default_factory=list)
    loose: list[Table] = field(default_factory=list)
    n_rows: int = 0
    last_time: int = NO_TIME
    bounds: dict[str, tuple[int, int]] = field(default_factory=dict)
    met: set[str] = field(default_factory=set)
    left_out: list[int] = field(default_factory=list)

    def keep(self, table: Table) -> None:
        if len(self.loose) >= _MOST_LOOSE_TABLES:
            self.blocks.append(joined(self.loose))
            self.loose = []
        self.loose.append(table)

    def whole(self) -> Table:
        tables = [*self.blocks, *self.loose]
        return joined(tables) if tables else Table(np.empty((0, 0)), None)

    def to_tree(self) -> Tree:
        table = self.whole()
        return {
            "values": table.values,
            "columns": table.columns,
            "micros": _micros(table),
            "n_rows": self.n_rows,
            "last_time": self.last_time,
            "bounds": [[period, *ends] for period, ends in self.bounds.items()],
            "met": sorted(self.met),
            "left_out": np.array(self.left_out, np.int64),
        }

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        values = stored_array(tree, "values", (None, None))
        time = Times(stored_array(tree, "micros", (len(values),), np.int64))
        table = Table(values, checked_columns(tree["columns"], values.shape[1]), time)
        return cls(
            blocks=[table],
            n_rows=int(tree["n_rows"]),
            last_time=int(np.int64(tree["last_time"])),
            bounds={str(period): (int(start), int(end)) for period, start, end in tree["bounds"]},
            met=set(map(str, tree["met"])),
            left_out=stored_array(tree, "left_out", (None,), np.int64).tolist(),
        )


class ArrivingHistory:
    """The reference ends at the first row that is not before `until`."""

    def __init__(self, until: Period, exclude: tuple[Period, ...], collected: Collected) -> None:
        self.until = until
        self.is_collecting = True
        self._exclude = exclude
        self._collected = collected
        # After a restart the stream may begin again anywhere, and no row may count twice.
        self._known = set(_identities(collected.whole()))
        self._known_left_out = set(collected.left_out)
        self._first_time = NO_TIME

    def resume(self, judged: np.ndarray) -> None:
        """After the reference was learned. `judged` holds the times of rows that came after it.

        The stream may start again anywhere, so only times can say what is left out.
        """
        self.is_collecting = False
        self._exclude = tuple(period for period in self._exclude if not period.is_in_rows)
        self._collected.met.update(map(str, self._exclude))
        if len(known := judged[judged != NO_TIME]):
            self._first_time = int(known.min())

    def take(self, table: Table) -> tuple[Table | None, np.ndarray]:
        """The reference if this table completes it, and a mask of the table's rows to judge."""
        collected = self._collected
        times = filled_times(np.r_[collected.last_time, _micros(table)])[1:]
        is_new = ~self._came_before(table)
        numbers = collected.n_rows + np.cumsum(is_new) - 1
        is_kept = is_new & ((times >= self._first_time) | (times == NO_TIME))
        for period in self._exclude:
            if (is_excluded := self._covered(period, table, numbers, times)).any():
                if self.is_collecting:
                    collected.left_out += _micros(table)[is_kept & is_excluded].tolist()
                is_kept &= ~is_excluded
                collected.met.add(str(period))
        reference = None
        if self.is_collecting:
            is_early = np.logical_and.accumulate(self._covered(self.until, table, numbers, times))
            collected.keep(take(table, is_early & is_kept))
            is_kept &= ~is_early
            if not is_early.all():
                self.is_collecting = False
                reference = collected.whole()
                collected.blocks = []
                collected.loose = []
                self._known.clear()
                self._known_left_out.clear()
        collected.n_rows += int(is_new.sum())
        collected.last_time = int(times[-1])
        return reference, is_kept

    def check_periods(self, has_ended: bool) -> None:
        """Raises for a period that held no row: of all, or of those that the stream has passed."""
        collected = self._collected
        for period in self._exclude:
            if str(period) in collected.met or str(period) not in collected.bounds:
                continue
            place = collected.n_rows if period.is_in_rows else collected.last_time
            if has_ended or collected.bounds[str(period)][1] <= place:
                raise InputError(f"{period} lies outside the data, or in a gap of it.")

    def _came_before(self, table: Table) -> np.ndarray:
        """A mask of the rows that an earlier run took. One with no time is always new."""
        if not (self._known or self._known_left_out):
            return np.zeros(len(table.values), bool)
        found = [row in self._known or row[0] in self._known_left_out for row in _identities(table)]
        return np.array(found, bool) & (_micros(table) != NO_TIME)

    def _covered(
        self, period: Period, table: Table, numbers: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        bounds = self._collected.bounds
        if str(period) not in bounds:
            bounds[str(period)] = period.bounds(table)
        start, end = bounds[str(period)]
        places = numbers if period.is_in_rows else times
        return (start <= places) & (places < end)


def _identities(table: Table) -> list[tuple[int, int]]:
    """Each row's time, and a hash of its values in which the columns' order does not matter."""
    hashes = (hash(np.sort(row[~np.isnan(row)]).tobytes()) for row in table.values)
    return list(zip(_micros(table).tolist(), hashes, strict=True))


def _micros(table: Table) -> np.ndarray:
    return table.time.micros if table.time else np.full(len(table.values), NO_TIME)
