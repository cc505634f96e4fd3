"""Brings time into a row: a slow sensor's last value, a high-pass filter, smoothing and lags.

The lags enter as steps, x[t] - x[t - 1] and so on. They then hold the same information, but a
sensor's past cannot predict its level, and a bias shows in one feature alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout._limits import MAX_LAGS
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import ROUNDING
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.conversion import Conversion
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel, subkernel

# The rows of `shaping`, which has a column for each sensor.
CENTER = 0  # Taken off each reading; or off each step, if the sensor wanders.
BOUND = 1  # The most that one row may move the smoothed level.
SMOOTHING = 2  # The weight of the past in that level.
WANDERS = 3  # 1 if its level is a fading sum of its steps: a high-pass filter.
WATCHED = 4  # 0 if it is never judged.
DECAY = 5  # The share of that sum that is kept from one row to the next.
SUM_BOUND = 6  # The largest size of that sum.
HOLD = 7  # For how many rows its last value fills a gap.
DEAD_BAND = 8  # A level within this is 0.
# A level that is off USUAL by between these two is a gap, until it has outlasted a spike.
USUAL = 9
LEAST_SPIKE = 10
MOST_SPIKE = 11
N_SHAPING = 12
LONGEST_SPIKE = 3
# The rows of a filter's `trail`.
PREVIOUS, ELAPSED, _SUM, _WAS_WILD, _SPIKE_ROWS = range(5)
N_TRAIL = 5
# A remnant under this share of the bound has died away.
_FADED = 1e-3


@dataclass(frozen=True)
class Dynamics:
    """`shaping` has a column for each sensor. The `conversion` comes before the `kinds`."""

    lags: int
    smoothing: float
    kinds: Kinds
    shaping: np.ndarray
    conversion: Conversion

    @classmethod
    def static(cls, width: int, kinds: Kinds) -> Self:
        """Leaves rows as they are, but for their `kinds`."""
        shaping = np.zeros((N_SHAPING, width))
        shaping[[BOUND, SUM_BOUND]] = np.inf
        shaping[WATCHED] = 1
        return cls(0, 0.0, kinds, shaping, Conversion.plain(width))

    @property
    def width(self) -> int:
        return self.shaping.shape[1]

    @property
    def center(self) -> np.ndarray:
        return self.shaping[CENTER]

    @property
    def wandering(self) -> np.ndarray:
        return self.shaping[WANDERS] != 0

    @property
    def watched(self) -> np.ndarray:
        return self.shaping[WATCHED] != 0

    @cached_property
    def is_relative(self) -> np.ndarray:
        """A mask of the sensors whose level is not their reading less a constant."""
        return self.wandering | self.conversion.is_relative

    @cached_property
    def settling_rows(self) -> int:
        """Rows until the features no longer feel a row, leaving aside a wandering sensor's sum."""
        return self.lags + _rows_to_fade(self.smoothing)

    @cached_property
    def lead_in(self) -> int:
        """Rows after which a fresh filter agrees with one that has always run."""
        slowest = max(2 * _rows_to_fade(self.shaping[DECAY].max()), int(self.shaping[HOLD].max()))
        return self.settling_rows + slowest + int(self.is_relative.any())

    def to_tree(self) -> Tree:
        tree = {"lags": self.lags, "smoothing": self.smoothing, "kinds": self.kinds.to_tree()}
        return tree | {"shaping": self.shaping, "conversion": self.conversion.to_tree()}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        lags = int(tree["lags"])
        smoothing = float(tree["smoothing"])
        shaping = stored_array(tree, "shaping", (N_SHAPING, width))
        if not (0 <= lags <= MAX_LAGS and 0 <= smoothing < 1 and shaping[DECAY].max() < 1):
            raise ValueError("lags or smoothing is out of range")
        kinds = Kinds.from_tree(tree["kinds"], width)
        return cls(lags, smoothing, kinds, shaping, Conversion.from_tree(tree["conversion"], width))


@dataclass
class Filter:
    """`past` holds the smoothed levels, and then each lag's. `age` counts rows since a hole.

    `counts` is the conversion's state.
    """

    dynamics: Dynamics
    counts: np.ndarray
    trail: np.ndarray
    past: np.ndarray
    age: int = 0

    @classmethod
    def fresh(cls, dynamics: Dynamics) -> Self:
        trail = np.zeros((N_TRAIL, dynamics.width))
        trail[PREVIOUS] = np.nan
        past = np.full((1 + dynamics.lags, dynamics.width), np.nan)
        return cls(dynamics, dynamics.conversion.fresh_state(), trail, past)

    def levels(self, X: np.ndarray, intervals: Intervals) -> np.ndarray:
        """Converted and centred rows, with slow sensors held and wandering ones high-passed."""
        dynamics = self.dynamics
        X = dynamics.kinds.apply(dynamics.conversion.apply(X, intervals.lengths, self.counts))
        levels = np.empty(X.shape)
        _find_levels(X, intervals.holes, dynamics.shaping, self.trail, levels)
        return levels

    def carry(self, X: np.ndarray) -> None:
        """Take rows that are not judged, for the values that they give the carried columns."""
        conversion = self.dynamics.conversion
        conversion.apply(
            np.where(conversion.carried, X, np.nan), np.full(len(X), np.nan), self.counts
        )

    def features(
        self, levels: np.ndarray, holes: np.ndarray, fill: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """For each row its smoothed levels, and then each lag's steps. `fill` completes levels."""
        dynamics = self.dynamics
        imputed = levels
        # Without imputation, a sensor's smoothing would fall out of step with its neighbours'.
        if dynamics.smoothing and (is_gap := np.isnan(levels)).any():
            imputed = np.where(is_gap, fill(levels), levels)
        features = np.empty((len(levels), self.past.size))
        self.age = _smooth(levels, imputed, holes, dynamics.shaping, self.past, self.age, features)
        return features

    def copy(self) -> Self:
        return replace(
            self, counts=self.counts.copy(), trail=self.trail.copy(), past=self.past.copy()
        )

    def to_tree(self) -> Tree:
        return {"counts": self.counts, "trail": self.trail, "past": self.past, "age": self.age}

    @classmethod
    def from_tree(cls, tree: Tree, dynamics: Dynamics) -> Self:
        fresh = cls.fresh(dynamics).to_tree()
        counts, trail, past = (
            stored_array(tree, key, fresh[key].shape).copy() for key in ("counts", "trail", "past")
        )
        return cls(dynamics, counts, trail, past, min(abs(int(tree["age"])), 2**62))


def _rows_to_fade(weight: float) -> int:
    return math.ceil(math.log(0.1) / math.log(weight)) if weight > 0 else 0


@_bare_kernel
def _find_levels(
    X: np.ndarray, holes: np.ndarray, shaping: np.ndarray, trail: np.ndarray, levels: np.ndarray
) -> None:
    for i in range(len(X)):
        is_blank = True
        for j in range(X.shape[1]):
            if holes[i]:
                trail[PREVIOUS, j] = np.nan
            trail[ELAPSED, j] += 1
            level = _level(X[i, j], j, shaping, trail)
            if abs(level) <= shaping[DEAD_BAND, j]:
                level = 0.0
            if shaping[LEAST_SPIKE, j] < abs(level - shaping[USUAL, j]) <= shaping[MOST_SPIKE, j]:
                trail[_SPIKE_ROWS, j] = min(trail[_SPIKE_ROWS, j], 2 * LONGEST_SPIKE) + 1
                level = np.nan if trail[_SPIKE_ROWS, j] <= LONGEST_SPIKE else level
            elif not np.isnan(level):
                # Slowly, so that a fault which comes and goes is no run of spikes.
                trail[_SPIKE_ROWS, j] = max(trail[_SPIKE_ROWS, j] - 0.5, 0)
            levels[i, j] = level if shaping[WATCHED, j] else 0.0
            is_blank &= np.isnan(level) or not shaping[WATCHED, j]
        if is_blank:
            for j in range(X.shape[1]):
                levels[i, j] = np.nan


@subkernel
def _level(value: float, j: int, shaping: np.ndarray, trail: np.ndarray) -> float:
    """Of sensor `j`, whose `trail` moves on."""
    center = shaping[CENTER, j]
    previous = trail[PREVIOUS, j]
    elapsed = trail[ELAPSED, j]
    if np.isnan(value):
        last = trail[_SUM, j] if shaping[WANDERS, j] else previous - center
        return last if elapsed <= shaping[HOLD, j] and not np.isnan(previous) else np.nan
    if not shaping[WANDERS, j]:
        level = value - center
    elif np.isnan(previous):
        level = np.nan
    else:
        # Across a gap, a walk's drift grows with the time and its noise with the root.
        step = value - previous - elapsed * center
        step *= abs(step) > ROUNDING * abs(value) + 1e-9 * elapsed * abs(center)
        level = shaping[DECAY, j] * trail[_SUM, j] + step / np.sqrt(elapsed)
        bound = shaping[SUM_BOUND, j]
        # One wild value is passed over; a second shows that the level has moved.
        trail[_WAS_WILD, j] = abs(level) > bound and not trail[_WAS_WILD, j]
        if trail[_WAS_WILD, j]:
            return level
        trail[_SUM, j] = min(max(level, -bound), bound)
    trail[PREVIOUS, j] = value
    trail[ELAPSED, j] = 0
    return level


@_bare_kernel
def _smooth(
    levels: np.ndarray,
    imputed: np.ndarray,
    holes: np.ndarray,
    shaping: np.ndarray,
    past: np.ndarray,
    age: int,
    features: np.ndarray,
) -> int:
    p = levels.shape[1]
    lags = len(past) - 1
    for i in range(len(levels)):
        if holes[i]:
            age = 0
        for j in range(p):
            if holes[i]:
                for lag in range(lags + 1):
                    past[lag, j] = np.nan
            value = imputed[i, j]
            kept = value
            smoothing = shaping[SMOOTHING, j]
            bound = shaping[BOUND, j]
            before = past[0, j]
            # A switch that is back at rest must read as at rest, not halve its way there for ever.
            is_over = value == 0 and abs(before) < _FADED * bound
            if smoothing and not (np.isnan(before) or is_over):
                change = (1 - smoothing) * (value - before)
                value = before + change
                kept = before + min(max(change, -bound), bound)
            past[0, j] = kept
            if np.isnan(levels[i, j]):
                value = np.nan
                kept = np.nan
            features[i, j] = value
            if smoothing and age * (1 - smoothing) < 4:
                # A young filter has averaged less noise away; this brings it to the settled level.
                settled = (1 - smoothing) / (1 + smoothing)
                variance = settled + (1 - settled) * smoothing ** (2.0 * age)
                features[i, j] *= np.sqrt(settled / variance)
            for lag in range(1, lags + 1):
                earlier = past[lag, j]
                features[i, lag * p + j] = value - earlier
                past[lag, j] = kept
                value = earlier
                kept = earlier
        age += 1
    return age
