"""Finds a spreadsheet's row of sums or means that has no label."""

import numpy as np

from hdout._time import NO_TIME, Times

_LEAST_ROWS = 5
_LAST_ROWS = 4
_MOST_TIMELESS_ROWS = 1000
# A total is often shown with fewer digits than it has.
_TOLERANCE = 1e-3


class Totals:
    """Keeps each column's sum over all rows so far, and over those since the last subtotal."""

    def __init__(self) -> None:
        self._start(0)

    def find(self, X: np.ndarray, time: Times | None) -> list[int]:
        """Such rows have no time, or in a table with no times end the block."""
        if X.shape[1] != len(self._largest):
            self._start(X.shape[1])
        if time is None:
            candidates = list(range(max(len(X) - _LAST_ROWS, 0), len(X)))
        else:
            candidates = np.flatnonzero(time.micros == NO_TIME)[-_MOST_TIMELESS_ROWS:].tolist()
        found = []
        done = 0
        with np.errstate(all="ignore"):
            for i in candidates:
                self._add(X[done:i])
                done = i
                if self._is_total(X[i], is_timeless=time is not None):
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
        is_known = np.isfinite(rows)
        self._sums += rows.sum(axis=0, where=is_known)
        self._counts += is_known.sum(axis=0)
        self._largest = np.maximum(self._largest, np.abs(rows).max(0, initial=0, where=is_known))

    def _is_total(self, row: np.ndarray, is_timeless: bool) -> bool:
        is_filled = np.isfinite(row)
        for sums, counts in zip(self._sums, self._counts, strict=True):
            if counts.max(initial=0) < _LEAST_ROWS:
                continue
            is_sum = _is_close(row, sums)
            fits = is_sum | _is_close(row, sums / counts)
            # Only a sum far beyond every reading cannot be a coincidence.
            n_clear = np.count_nonzero(is_sum & (np.abs(sums) > 2 * self._largest))
            is_whole = fits[is_filled].all()
            if n_clear > 1 or (n_clear and (is_timeless or is_whole)):
                return True
            if is_timeless and is_whole and np.count_nonzero(is_filled) > 2:
                return True
        return False


def _is_close(row: np.ndarray, exact: np.ndarray) -> np.ndarray:
    return (np.abs(row - exact) <= _TOLERANCE * np.abs(exact)) | (row == np.round(exact, 2))
