"""Turns readings into what is watched: a counter's rate, a set point's value, less the inputs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.columns.adjustment import Adjustment
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel, subkernel

# The `roles` of columns. A counter's rate is for each row, or for each usual step of time. A column
# that is carried keeps its last value through gaps.
PLAIN, COUNTS_BY_ROW, COUNTS_IN_TIME, CARRIED = range(4)
# A counter's resolution, over its usual rate.
RATE_DIGITS = 1e-6
_FLOAT32_TOLERANCE = 2.0**-22
# The rows of the state. The last is 1 after a counter's step backward, or a plain column's change.
_PREVIOUS, _ELAPSED, _WENT_BACK = range(3)
_CHANGED = _WENT_BACK


@dataclass(frozen=True)
class Conversion:
    """A counter's rate is rounded to its entry of `resolutions`, so that a steady rate is constant.

    That entry is negative for a counter that counts down.
    """

    roles: np.ndarray
    resolutions: np.ndarray
    adjustment: Adjustment | None = None

    @classmethod
    def plain(cls, width: int, adjustment: Adjustment | None = None) -> Self:
        return cls(np.full(width, PLAIN, np.int64), np.ones(width), adjustment)

    @cached_property
    def counters(self) -> np.ndarray:
        return (self.roles == COUNTS_BY_ROW) | (self.roles == COUNTS_IN_TIME)

    @property
    def carried(self) -> np.ndarray:
        return self.roles == CARRIED

    @cached_property
    def is_relative(self) -> np.ndarray:
        """A mask of the columns whose expected reading follows only from the reading itself."""
        is_adjusted = self.adjustment is not None and self.adjustment.coefficients.any(axis=0)
        return self.counters | is_adjusted

    def fresh_state(self) -> np.ndarray:
        state = np.zeros((_WENT_BACK + 1, len(self.roles)))
        state[_PREVIOUS] = np.nan
        return state

    def apply(self, X: np.ndarray, lengths: np.ndarray, state: np.ndarray) -> np.ndarray:
        """`lengths` is the time before each row, as in `Intervals`."""
        if self._has_state:
            X = X.copy()
            _convert(X, lengths, self.roles, self.resolutions, state)
        return X if self.adjustment is None else self.adjustment.apply(X)

    def to_tree(self) -> Tree:
        adjustment = self.adjustment and self.adjustment.to_tree()
        return {"roles": self.roles, "resolutions": self.resolutions, "adjustment": adjustment}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        return cls(
            stored_array(tree, "roles", (width,), np.int64),
            stored_array(tree, "resolutions", (width,)),
            Adjustment.from_tree(tree["adjustment"], width) if tree["adjustment"] else None,
        )

    @cached_property
    def _has_state(self) -> bool:
        return bool((self.roles != PLAIN).any())


@_bare_kernel
def _convert(
    X: np.ndarray,
    lengths: np.ndarray,
    roles: np.ndarray,
    resolutions: np.ndarray,
    state: np.ndarray,
) -> None:
    for i in range(len(X)):
        is_repeat = _is_repeat(X[i], roles, state) and not np.isnan(lengths[i])
        for j in range(X.shape[1]):
            value = X[i, j]
            previous = state[_PREVIOUS, j]
            if roles[j] == PLAIN:
                if not (is_repeat or np.isnan(value)):
                    state[_CHANGED, j] = value != previous
                    state[_PREVIOUS, j] = value
                continue
            if roles[j] == CARRIED:
                X[i, j] = previous if np.isnan(value) else value
                state[_PREVIOUS, j] = X[i, j]
                continue
            if is_repeat:
                X[i, j] = np.nan
                # If its time moved on, the count may have too, so the next rate is unknown.
                if lengths[i] > 0:
                    state[_ELAPSED, j] = np.nan
                continue
            is_in_time = roles[j] == COUNTS_IN_TIME or np.isnan(lengths[i])
            state[_ELAPSED, j] += lengths[i] if is_in_time else 1.0
            if np.isnan(value):
                continue
            goes_back = value < previous if resolutions[j] > 0 else value > previous
            # One step back is a reset, a wrap or a late row, and the step after it may undo it.
            if goes_back == (state[_WENT_BACK, j] > 0) and state[_ELAPSED, j] > 0:
                rate = (value - previous) / state[_ELAPSED, j]
                usual = resolutions[j] / RATE_DIGITS
                # In single precision an even count is uneven, and more so the higher it gets.
                is_single = np.float32(value) == value and np.float32(previous) == previous
                excess = abs(rate - usual) * state[_ELAPSED, j]
                if is_single and excess <= _FLOAT32_TOLERANCE * abs(value):
                    rate = usual
                X[i, j] = np.rint(rate / resolutions[j]) * resolutions[j]
            else:
                X[i, j] = np.nan
            state[_PREVIOUS, j] = value
            state[_ELAPSED, j] = 0
            state[_WENT_BACK, j] = goes_back


@subkernel
def _is_repeat(row: np.ndarray, roles: np.ndarray, state: np.ndarray) -> bool:
    """Whether the last row has come again, which says nothing of a counter's rate.

    Only a sensor that was moving shows that. Beside constants, a counter may really stand still.
    """
    was_moving = False
    for j in range(len(row)):
        if np.isnan(row[j]):
            continue
        if row[j] != state[_PREVIOUS, j]:
            return False
        was_moving |= roles[j] == PLAIN and state[_CHANGED, j] > 0
    return was_moving
