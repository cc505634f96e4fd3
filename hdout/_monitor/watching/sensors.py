"""Finds sensors that have stuck or dropped out, by what each does when healthy."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from hdout._monitor.readings import Kind
from hdout._monitor.spans import longest_run
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel
from hdout.stats import median

KINDS: tuple[Kind, ...] = ("stuck", "dropout")
# The rows of `runs`. A held value counts its readings, and a slow sensor's span more rows.
STUCK, MISSING, _HELD_ROWS = range(3)
# The rows of `values`: the last reading, the usual change, and levels of rest or else NaN.
_LAST, _CHANGE, _LOW, _HIGH, _ZERO = range(5)

_NEVER = 2**62
# A run is a fault past this multiple of the longest healthy one, plus the margin. A run that was
# accepted counts as healthy.
_RUN_MULTIPLE = 3
_MARGIN = 5
# The share of readings that may lie beyond an end of the range.
_GLITCHES = 0.002
_LEAST_REFRESHES = 10
_NO_STEPS = np.empty(0)


class Change(NamedTuple):
    """A sensor died or revived in the row at `place` of a block.

    `runs` is KINDS by sensors: for how many rows each has been dead, or 0.
    """

    place: int
    runs: np.ndarray


@dataclass
class SensorChecks:
    """`runs` and `limits` have a row for each of KINDS and a column for each sensor."""

    values: np.ndarray
    runs: np.ndarray
    limits: np.ndarray

    @classmethod
    def unlearned(cls, width: int, is_on: bool | np.ndarray) -> Self:
        """Knows a dropout in the columns for which it `is_on`, but calls nothing stuck."""
        limits = np.full((2, width), _NEVER)
        limits[MISSING] = np.where(is_on, _MARGIN, _NEVER)
        return cls(np.full((5, width), np.nan), np.zeros((3, width), np.int64), limits)

    def learn(self, rows: np.ndarray, watched: np.ndarray, carried: np.ndarray) -> None:
        """The masks are of columns. One that is `carried` is logged only when it changes."""
        gaps = np.isnan(rows)
        self.limits[:] = _NEVER
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(rows, axis=0))
        # Most sensors give a new value in every row, and need no closer look.
        is_lively = watched & ~carried & ((steps > 0) & (steps < np.inf)).all(axis=0)
        is_lively &= len(rows) > _MARGIN
        if is_lively.any():
            self.limits[:, is_lively] = [[_allowed(1)], [_allowed(0)]]
            self.values[_CHANGE, is_lively] = median(steps[:, is_lively])
            self.values[_LOW:, is_lively] = np.nan
        for j in np.flatnonzero(watched & ~is_lively):
            if not carried[j]:
                self.limits[MISSING, j] = _allowed(longest_run(gaps[:, j]))
            seen = rows[np.isfinite(rows[:, j]), j]
            starts = np.flatnonzero(np.r_[True, seen[1:] != seen[:-1]])
            if len(starts) < 2 or is_set_point(rows[:, j]):
                continue
            with np.errstate(over="ignore"):
                self.values[_CHANGE, j] = np.median(np.abs(np.diff(seen[starts])))
            holds = np.diff(starts, append=len(seen))
            self.values[_LOW:, j], longest = _rests(seen[starts], holds)
            self.limits[STUCK, j] = _allowed(longest) if longest else _NEVER
        for limits in self.limits:
            _allow_for_width(limits)

    def allow(self, kind: int, sensors: list[int], run: int) -> None:
        """From now on, a run like this is healthy. A dead sensor stays so until it revives."""
        runs = self.runs[kind]
        limits = self.limits[kind]
        is_dead = runs > limits
        limits[sensors] = np.maximum(limits[sensors], _allowed(run))
        runs[is_dead] = np.maximum(runs, limits + 1)[is_dead]

    def check(
        self, X: np.ndarray, steps: np.ndarray | None
    ) -> tuple[np.ndarray, list[Change], bool]:
        """`X` with stuck and infinite cells as gaps; the changes; and whether any was infinite.

        `steps` is each row's last digit, if that is coarser than the reference's.
        """
        changes: list[Change] = []
        usable = np.empty(X.shape)
        index = 0
        any_infinite = False
        if steps is None:
            steps = _NO_STEPS
        while True:
            index, is_infinite = check_until_change(
                X, index, steps, self.values, self.runs, self.limits, usable
            )
            any_infinite |= is_infinite
            if index == len(X):
                return usable, changes, any_infinite
            changes.append(self.change_at(index))
            index += 1

    def change_at(self, index: int) -> Change:
        is_dead = self.runs[:2] > self.limits
        return Change(index, np.where(is_dead, self.runs[[_HELD_ROWS, MISSING]], 0))

    def copy(self) -> Self:
        return replace(self, values=self.values.copy(), runs=self.runs.copy())

    def to_tree(self) -> Tree:
        tree = {"values": self.values, "runs": self.runs[:2], "limits": self.limits}
        return tree | {"held_rows": self.runs[_HELD_ROWS]}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        runs, limits = (stored_array(tree, key, (2, width), np.int64) for key in ("runs", "limits"))
        held_rows = stored_array({"held_rows": runs[STUCK]} | tree, "held_rows", (width,), np.int64)
        values = stored_array(tree, "values", (5, width))
        return cls(values.copy(), np.vstack([runs, held_rows]), limits.copy())


def is_set_point(column: np.ndarray) -> bool:
    """Whether a column holds its values for long, and changes when someone decides that it will.

    A slow sensor holds its values too, but gets a new one on a schedule.
    """
    rows = np.flatnonzero(np.isfinite(column))
    seen = column[rows]
    changes = rows[1:][seen[1:] != seen[:-1]]
    if len(changes) < 2 or len(changes) * _MARGIN > 2 * len(column):
        return len(changes) == 1
    shorter, usual, longer = np.quantile(np.diff(changes), [0.1, 0.5, 0.9])
    has_new_values = 2 * len(np.unique(column[changes])) > len(changes)
    is_scheduled = len(changes) >= _LEAST_REFRESHES and longer <= 1.5 * shorter
    return bool(usual > _MARGIN and not (has_new_values and is_scheduled))


def _allowed(longest: int) -> int:
    return _RUN_MULTIPLE * longest + _MARGIN


def _allow_for_width(limits: np.ndarray) -> None:
    """Raise the `limits` of the sensors that have long runs when healthy, if those are many.

    Such runs have a long tail. With a Pareto index of 2, about one sensor in c^2 passes c times its
    longest in another period like the reference. So for m of them, c is at least the root of m.
    """
    has_long_runs = (limits > _allowed(_MARGIN)) & (limits < _NEVER)
    factor = max(math.sqrt(has_long_runs.sum()) / _RUN_MULTIPLE, 1)
    limits[has_long_runs] = factor * limits[has_long_runs]


def _rests(levels: np.ndarray, holds: np.ndarray) -> tuple[np.ndarray, int]:
    """A sensor's levels of rest, and the longest hold that it may have at any value.

    It rests at an end of its range or at 0, as at night, for far longer than it holds a working
    value. Only a rest that recurs is known to belong to its level.
    """
    low, high = np.quantile(np.repeat(levels, holds), [_GLITCHES, 1 - _GLITCHES], method="nearest")
    rests = np.array([low, high, 0])
    working = int(holds[~np.isin(levels, rests)].max(initial=0))
    if not working:
        return rests, 0
    n_long = np.count_nonzero(levels[holds > _allowed(working), None] == rests, axis=0)
    longest = holds[~np.isin(levels, rests[n_long > 1])].max()
    return np.where(n_long > 0, rests, np.nan), int(longest)


@_bare_kernel
def check_until_change(
    X: np.ndarray,
    first: int,
    steps: np.ndarray,
    values: np.ndarray,
    runs: np.ndarray,
    limits: np.ndarray,
    usable: np.ndarray,
) -> tuple[int, bool]:
    """Count runs of held and of missing values, up to a row in which a sensor dies or revives."""
    any_infinite = False
    for i in range(first, len(X)):
        changed = False
        step = steps[i] if len(steps) else 0.0
        # Without a branch, so that it is vectorised.
        for j in range(X.shape[1]):
            value = X[i, j]
            last = values[_LAST, j]
            held = runs[STUCK, j]
            missing = runs[MISSING, j]
            longest_hold = limits[STUCK, j]
            longest_gap = limits[MISSING, j]
            is_gap = np.isnan(value)
            was_stuck = held > longest_hold
            was_missing = missing > longest_gap
            rests = (value <= values[_LOW, j]) | (value >= values[_HIGH, j])
            # Rounding hides the usual change.
            may_hold = rests | (value == values[_ZERO, j]) | (step > values[_CHANGE, j])
            is_held = (value == last) & (not may_hold)
            missing = (missing + 1) * is_gap
            held = held * (missing <= longest_gap) if is_gap else held * is_held + 1
            runs[_HELD_ROWS, j] = runs[_HELD_ROWS, j] * (is_gap | (held > 1)) + 1
            runs[STUCK, j] = held
            runs[MISSING, j] = missing
            is_stuck = held > longest_hold
            changed |= (is_stuck != was_stuck) | ((missing > longest_gap) != was_missing)
            any_infinite |= np.isinf(value)
            values[_LAST, j] = last if is_gap else value
            usable[i, j] = np.nan if is_stuck | np.isinf(value) else value
        if changed:
            return i, any_infinite
    return len(X), any_infinite
