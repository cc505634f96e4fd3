"""Finds a spreadsheet's row of sums or means that has no label."""

import numpy as np

from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text, is_gap_cell
from hdout._tables.roles import ID, TEXT
from hdout._time import NO_TIME

_LEAST_ROWS = 5
_LAST_ROWS = 4
_SAMPLE_ROWS = 500
_MOST_CANDIDATES = 1000
# A total is often shown with fewer digits than it has.
_TOLERANCE = 1e-3


class Totals:
    """Keeps each column's sum over all rows so far, and over those since the last subtotal."""

    def __init__(self, width: int = 0) -> None:
        self._start(width)

    def find(self, table: FileTable) -> list[int]:
        """Such rows lack the time or the name that others have, or else end the block."""
        X = table.values
        if X.shape[1] != len(self._largest):
            self._start(X.shape[1])
        is_bare = _lacks_label(table)
        is_candidate = is_bare.copy()
        is_candidate[-_LAST_ROWS:] |= table.time is None
        candidates = np.flatnonzero(is_candidate)[-_MOST_CANDIDATES:].tolist()
        found = []
        done = 0
        with np.errstate(all="ignore"):
            if is_bare[:1].any() and not self._counts.any() and _heads_its_rows(X):
                found.append(0)
                candidates = [i for i in candidates if i]
                done = 1
            for i in candidates:
                self._add(X[done:i])
                done = i
                if self._is_total(X[i], bool(is_bare[i])):
                    found.append(i)
                    self._sums[1] = self._counts[1] = 0
                    done = i + 1
            self._add(X[done:])
        return found

    def _start(self, width: int) -> None:
        self._sums = np.zeros((2, width))
        self._counts = np.zeros((2, width))
        self._largest = np.zeros(width)

    def _add(self, rows: np.ndarray) -> None:
        if not len(rows):
            return
        sums = rows.sum(axis=0)
        counts = np.full(len(sums), len(rows))
        if len(gappy := np.flatnonzero(~np.isfinite(sums))):
            own = rows[:, gappy]
            is_known = np.isfinite(own)
            sums[gappy] = np.where(is_known, own, 0).sum(axis=0)
            counts[gappy] = is_known.sum(axis=0)
        self._sums += sums
        self._counts += counts
        some = rows[:: len(rows) // _SAMPLE_ROWS + 1]
        self._largest = np.fmax(self._largest, np.fmax.reduce(np.abs(some)))

    def _is_total(self, row: np.ndarray, is_bare: bool) -> bool:
        is_filled = np.isfinite(row)
        for sums, counts in zip(self._sums, self._counts, strict=True):
            # Only a sum far beyond the readings cannot be a coincidence.
            is_clear = (_is_close(row, sums) & (np.abs(row) > 2 * self._largest)).any()
            if not (is_clear or is_bare) or counts.max(initial=0) < _LEAST_ROWS:
                continue
            fits = (_is_close(row, sums) | _is_close(row, sums / counts))[is_filled]
            if is_clear and (is_bare or fits.mean() > 0.5):
                return True
            if is_bare and fits.all() and np.count_nonzero(row[is_filled]) > 2:
                return True
        return False


def _lacks_label(table: FileTable) -> np.ndarray:
    if table.time is not None:
        return table.time.micros == NO_TIME
    name, role = next(iter(table.legend.roles.items()))
    if role not in (ID, TEXT):
        return np.zeros(len(table), bool)
    return is_gap_cell(as_text(table.labels[str(name)])).to_numpy(zero_copy_only=False)


def _heads_its_rows(X: np.ndarray) -> bool:
    below = Totals(X.shape[1])
    below._add(X[1:])
    return below._is_total(X[0], is_bare=False)


def _is_close(row: np.ndarray, exact: np.ndarray) -> np.ndarray:
    return (np.abs(row - exact) <= _TOLERANCE * np.abs(exact)) | (row == np.round(exact, 2))
