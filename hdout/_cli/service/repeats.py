"""Recognises rows that a monitor has already judged."""

import numpy as np

from hdout._monitor.access import MonitorView
from hdout._monitor.monitor import Monitor
from hdout._table import Table
from hdout._time import NO_TIME


class Repeats:
    """A repeat has the time and the values of a row that the monitor holds, or is as old as any.

    Time alone would not do: clocks repeat an hour, and one wrong date would hide all later rows.
    """

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._newest: int | None = None

    def find(self, table: Table, most: int | None = None) -> np.ndarray:
        """A mask of the rows, which have times. Of those in doubt, `most` are looked up."""
        assert table.time is not None
        micros = table.time.micros
        is_repeat = np.zeros(len(micros), bool)
        if self._newest is None:
            self._newest = int(MonitorView(self._monitor).recent_rows()[0].max(initial=NO_TIME))
        newest = np.maximum.accumulate(np.r_[self._newest, micros])
        self._newest = int(newest[-1])
        doubtful = np.flatnonzero((micros <= newest[:-1]) & (micros != NO_TIME))[:most]
        if not len(doubtful):
            return is_repeat
        held_micros, held = MonitorView(self._monitor).recent_rows()
        known = held_micros[held_micros != NO_TIME]
        if len(held) < self._monitor.n_rows and len(known) and known.min() < known.max():
            is_repeat[doubtful] = micros[doubtful] <= known.min()
        times = np.r_[held_micros, micros]
        self._newest = int(times.max())
        order = np.argsort(times, kind="stable")
        firsts = np.searchsorted(times[order], micros)
        places = np.argsort(order)[len(held) :]
        # A sensor that joins during the warm-up is the last column.
        width = min(held.shape[1], table.values.shape[1]) if len(held) else None
        rows = np.vstack([own[:, :width] for own in (held, table.values) if len(own)])
        for i in doubtful[((firsts < places) & ~is_repeat)[doubtful]].tolist():
            earlier = rows[order[firsts[i] : places[i]]]
            is_repeat[i] = _is_among(rows[len(held) + i], earlier)
        return is_repeat


def _is_among(row: np.ndarray, others: np.ndarray) -> bool:
    """Gaps are not compared, since the monitor holds a stuck sensor's readings as gaps."""
    is_equal = others == row
    is_gap = np.isnan(others) | np.isnan(row)
    has_evidence = is_equal.any(axis=1) | np.isnan(others).all(axis=1) | np.isnan(row).all()
    return bool(((is_equal | is_gap).all(axis=1) & has_evidence).any())
