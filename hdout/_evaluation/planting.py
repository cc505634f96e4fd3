"""Faults to plant in healthy rows. They depend on the data and the seed, and on no method."""

from dataclasses import dataclass, replace
from itertools import cycle, product
from typing import NamedTuple, Self

import numpy as np

from hdout._errors import InputError
from hdout._evaluation.figures import AFTERMATH
from hdout._monitor.sensitivity import FAULT_ROWS
from hdout._tables.file_table import FileTable
from hdout.stats import median_and_mad

# In a column's standard deviations: from within its normal range to far outside it.
SIZES = 2, 4, 8
SAMPLE_KINDS = "bias", "shift", "noise"
STREAM_KINDS = "bias", "drift", "noise"
# The share found then has a standard error of at most 0.024, or in time order of 0.075.
_SAMPLE_FAULTS = 450
_STREAM_FAULTS = 45
_SHIFTED_SHARE = 0.1


class Fault(NamedTuple):
    """`change` is added to these rows and columns."""

    kind: str
    rows: slice
    columns: np.ndarray
    change: np.ndarray


class Planted(NamedTuple):
    """One pass over healthy rows, with faults that do not overlap."""

    healthy: FileTable
    faults: list[Fault]

    @property
    def table(self) -> FileTable:
        """Made anew each time, so that only one pass is in memory."""
        values = self.healthy.values.copy()
        for fault in self.faults:
            values[fault.rows, fault.columns] += fault.change
        return replace(self.healthy, values=values)

    @property
    def faulty(self) -> np.ndarray:
        mask = np.zeros(len(self.healthy), bool)
        for fault in self.faults:
            mask[fault.rows] = True
        return mask


@dataclass(frozen=True)
class Planter:
    """`spreads` is 0 for a column that gets no fault."""

    spreads: np.ndarray
    rng: np.random.Generator

    @classmethod
    def of(cls, reference: np.ndarray, is_sensor: np.ndarray, rng: np.random.Generator) -> Self:
        spreads = np.array([_spread(column) for column in reference.T]) * is_sensor
        if not spreads.any():
            raise InputError("No column of the reference varies, so no fault can be planted.")
        return cls(spreads, rng)

    def in_samples(self, healthy: FileTable) -> list[Planted]:
        """Copies of rows with one fault each: in one column, or in a tenth of them."""
        has_values = np.flatnonzero(self._is_open(healthy.values).any(axis=1))
        if not len(has_values):
            raise InputError("The held-back rows have no values, so no fault can be planted.")
        copies = healthy[np.resize(self.rng.permutation(has_values), _SAMPLE_FAULTS)]
        kinds = zip(range(_SAMPLE_FAULTS), cycle(product(SAMPLE_KINDS, SIZES)))
        faults = []
        for row, (kind, size) in kinds:
            choices = np.flatnonzero(self._is_open(copies.values[row]))
            count = 1 if kind == "bias" else max(round(_SHIFTED_SHARE * len(choices)), 2)
            columns = self.rng.permutation(choices)[:count]
            shape = self._shape(kind, 1, len(columns)) / (1 if kind == "bias" else 2)
            faults.append(
                Fault(kind, slice(row, row + 1), columns, size * shape * self.spreads[columns])
            )
        return [Planted(replace(copies, index=None), faults)]

    def in_stream(self, healthy: FileTable, is_running: np.ndarray) -> list[Planted]:
        """Stretches of one sensor, each with time before it for the last alarm to clear."""
        running = np.flatnonzero(is_running)
        length = max(min(FAULT_ROWS, len(running) // 2), 1)
        n_slots = min(max(len(running) // (length + 2 * AFTERMATH), 1), _STREAM_FAULTS)
        slot = len(running) // n_slots
        kinds = cycle(product(STREAM_KINDS, SIZES))
        passes = []
        for done in range(0, _STREAM_FAULTS, n_slots):
            faults = []
            for place in range(min(n_slots, _STREAM_FAULTS - done)):
                lead = self.rng.integers(min(2 * AFTERMATH, slot - length), slot - length + 1)
                own = running[place * slot + lead :][:length]
                rows = slice(int(own[0]), int(own[-1]) + 1)
                choices = np.flatnonzero(self._is_open(healthy.values[own]).mean(axis=0) > 0)
                if len(choices):
                    kind, size = next(kinds)
                    columns = self.rng.choice(choices, 1)
                    shape = self._shape(kind, rows.stop - rows.start, 1)
                    faults.append(Fault(kind, rows, columns, size * shape * self.spreads[columns]))
            passes.append(Planted(healthy, faults))
        if not any(planted.faults for planted in passes):
            raise InputError("The held-back rows have no values, so no fault can be planted.")
        return passes

    def _is_open(self, X: np.ndarray) -> np.ndarray:
        return np.isfinite(X) & (self.spreads > 0)

    def _shape(self, kind: str, n_rows: int, n_columns: int) -> np.ndarray:
        """A fault of size 1."""
        if kind == "noise":
            return self.rng.standard_normal((n_rows, n_columns))
        signs = self.rng.choice([-1.0, 1.0], (1, n_columns))
        return signs * (np.arange(1, n_rows + 1)[:, None] / n_rows if kind == "drift" else 1)


def _spread(column: np.ndarray) -> float:
    """From the MAD, or where most values are tied from all of them."""
    values = column[np.isfinite(column)]
    if len(values) < 2 or not np.ptp(values / 2):
        return 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        spread = float(median_and_mad(values)[1] or values.std())
    return spread if np.isfinite(spread) else 0.0
