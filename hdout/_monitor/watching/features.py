"""Brings time into a row: a slow sensor's last value, a high-pass filter, smoothing and lags."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout._limits import MAX_LAGS
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import ROUNDING
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel, subkernel

# The rows of `shaping`. A wandering sensor's centre is its usual step, and the sum of its steps
# fades by DECAY a row. The bounds keep a wild value from haunting the smoothing and that sum.
CENTER, BOUND, SMOOTHING, WANDERS, WATCHED, DECAY, SUM_BOUND, HOLD = range(8)
# The rows of a filter's `trail`.
PREVIOUS, ELAPSED, _SUM, _WAS_WILD = range(4)
# A remnant under this share of the bound has died away.
_FADED = 1e-3


@dataclass(frozen=True)
class Dynamics:
    """`shaping` has a column for each sensor."""

    lags: int
    smoothing: float
    kinds: Kinds
    shaping: np.ndarray

    @classmethod
    def static(cls, width: int, kinds: Kinds) -> Self:
        """Leaves rows as they are, but for their `kinds`."""
        shaping = np.zeros((HOLD + 1, width))
        shaping[[BOUND, SUM_BOUND]], shaping[WATCHED] = np.inf, 1
        return cls(0, 0.0, kinds, shaping)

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
    def settling_rows(self) -> int:
        """Rows until the features no longer feel a row, leaving aside a wandering sensor's sum."""
        return self.lags + _rows_to_fade(self.smoothing)

    @cached_property
    def lead_in(self) -> int:
        """Rows after which a fresh filter agrees with one that has always run."""
        slowest = max(2 * _rows_to_fade(self.shaping[DECAY].max()), int(self.shaping[HOLD].max()))
        return self.settling_rows + slowest + int(self.wandering.any())

    def to_tree(self) -> Tree:
        tree = {"lags": self.lags, "smoothing": self.smoothing, "kinds": self.kinds.to_tree()}
        return tree | {"shaping": self.shaping}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        lags, smoothing = int(tree["lags"]), float(tree["smoothing"])
        shaping = stored_array(tree, "shaping", (HOLD + 1, width))
        if not (0 <= lags <= MAX_LAGS and 0 <= smoothing < 1 and shaping[DECAY].max() < 1):
            raise ValueError("lags or smoothing is out of range")
        return cls(lags, smoothing, Kinds.from_tree(tree["kinds"], width), shaping)


@dataclass
class Filter:
    """`past` holds the smoothed levels, and then each lag's. `age` counts rows since a hole."""

    dynamics: Dynamics
    trail: np.ndarray
    past: np.ndarray
    age: int = 0

    @classmethod
    def fresh(cls, dynamics: Dynamics) -> Self:
        trail = np.zeros((_WAS_WILD + 1, dynamics.width))
        trail[PREVIOUS] = np.nan
        return cls(dynamics, trail, np.full((1 + dynamics.lags, dynamics.width), np.nan))

    def levels(self, X: np.ndarray, holes: np.ndarray) -> np.ndarray:
        """Centred rows, with slow sensors held and wandering ones high-passed."""
        levels, dynamics = np.empty(X.shape), self.dynamics
        find_levels(
            dynamics.kinds.apply(X), holes, dynamics.shaping, self.trail, self.past[:1], levels
        )
        return levels

    def features(
        self, X: np.ndarray, holes: np.ndarray, fill: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """For each row its smoothed levels, and then each lag's.

        `fill` completes the levels of the rows that have gaps, and is told which those are.
        """
        dynamics, features = self.dynamics, np.empty((len(X), self.past.size))
        if not dynamics.smoothing:
            find_levels(
                dynamics.kinds.apply(X), holes, dynamics.shaping, self.trail, self.past, features
            )
            return features
        levels = stand_ins = self.levels(X, holes)
        # Without a stand-in, a sensor's smoothing would fall out of step with its neighbours'.
        if (rows := np.isnan(levels).any(axis=1)).any():
            stand_ins = levels.copy()
            stand_ins[rows] = np.where(
                np.isnan(levels[rows]), fill(levels[rows], rows), levels[rows]
            )
        self.age = _smooth(
            levels, stand_ins, holes, dynamics.shaping, self.past, self.age, features
        )
        return features

    def copy(self) -> Self:
        return replace(self, trail=self.trail.copy(), past=self.past.copy())

    def to_tree(self) -> Tree:
        return {"trail": self.trail, "past": self.past, "age": self.age}

    @classmethod
    def from_tree(cls, tree: Tree, dynamics: Dynamics) -> Self:
        fresh = cls.fresh(dynamics)
        trail = stored_array(tree, "trail", fresh.trail.shape).copy()
        past = stored_array(tree, "past", fresh.past.shape).copy()
        return cls(dynamics, trail, past, min(abs(int(tree["age"])), 2**62))


def _rows_to_fade(weight: float) -> int:
    return math.ceil(math.log(0.1) / math.log(weight)) if weight > 0 else 0


@_bare_kernel
def find_levels(
    X: np.ndarray,
    holes: np.ndarray,
    shaping: np.ndarray,
    trail: np.ndarray,
    past: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Each row's levels, followed by those of as many lags as `past` holds."""
    for i in range(len(X)):
        is_blank = True
        for j in range(X.shape[1]):
            value, center = X[i, j], shaping[CENTER, j]
            if holes[i]:
                trail[PREVIOUS, j] = np.nan
            trail[ELAPSED, j] += 1
            previous, elapsed = trail[PREVIOUS, j], trail[ELAPSED, j]
            if np.isnan(value):
                last = trail[_SUM, j] if shaping[WANDERS, j] else previous - center
                level = last if elapsed <= shaping[HOLD, j] and not np.isnan(previous) else np.nan
            elif not shaping[WANDERS, j]:
                level, trail[PREVIOUS, j], trail[ELAPSED, j] = value - center, value, 0
            elif np.isnan(previous):
                level, trail[PREVIOUS, j], trail[ELAPSED, j] = np.nan, value, 0
            else:
                # Across a gap, a walk's drift grows with the time and its noise with the root.
                step = value - previous - elapsed * center
                step *= abs(step) > ROUNDING * abs(value) + 1e-9 * elapsed * abs(center)
                level = shaping[DECAY, j] * trail[_SUM, j] + step / np.sqrt(elapsed)
                bound = shaping[SUM_BOUND, j]
                # One wild value is passed over; a second shows that the level has moved.
                if abs(level) > bound and not trail[_WAS_WILD, j]:
                    trail[_WAS_WILD, j] = 1
                else:
                    trail[_SUM, j], trail[_WAS_WILD, j] = min(max(level, -bound), bound), 0
                    trail[PREVIOUS, j], trail[ELAPSED, j] = value, 0
            levels[i, j] = level if shaping[WATCHED, j] else 0.0
            is_blank &= np.isnan(level) or not shaping[WATCHED, j]
        for j in range(X.shape[1] * is_blank):
            levels[i, j] = np.nan
        _append_lags(levels[i], holes[i], past)


@subkernel
def _append_lags(row: np.ndarray, follows_hole: bool, past: np.ndarray) -> None:
    p = past.shape[1]
    for lag in range(1, len(past)):
        cells, stored = row[lag * p :], past[lag]
        for j in range(p):
            cells[j] = np.nan if follows_hole else stored[j]
    for lag in range(1, len(past)):
        cells, stored = row[(lag - 1) * p :], past[lag]
        for j in range(p):
            stored[j] = cells[j]


@_bare_kernel
def _smooth(
    levels: np.ndarray,
    stand_ins: np.ndarray,
    holes: np.ndarray,
    shaping: np.ndarray,
    past: np.ndarray,
    age: int,
    features: np.ndarray,
) -> int:
    p, lags = levels.shape[1], len(past) - 1
    for i in range(len(levels)):
        if holes[i]:
            past[0], age = np.nan, 0
        _append_lags(features[i], holes[i], past)
        for j in range(p):
            value = kept = stand_ins[i, j]
            smoothing, bound, before = shaping[SMOOTHING, j], shaping[BOUND, j], past[0, j]
            # A switch that is back at rest must read as at rest, not halve its way there for ever.
            is_over = value == 0 and abs(before) < _FADED * bound
            if smoothing and not (np.isnan(before) or is_over):
                change = (1 - smoothing) * (value - before)
                value, kept = before + change, before + min(max(change, -bound), bound)
            is_gap = np.isnan(levels[i, j])
            features[i, j], past[0, j] = np.nan if is_gap else value, kept
            if lags:
                past[1, j] = np.nan if is_gap else kept
            if smoothing and (age - lags) * (1 - smoothing) < 4:
                # A young filter has averaged less noise away; this brings it to the settled level.
                settled = (1 - smoothing) / (1 + smoothing)
                unsettled = smoothing ** (2.0 * max(age - lags, 0))
                for lag in range(lags + 1):
                    features[i, lag * p + j] *= np.sqrt(
                        settled / (settled + (1 - settled) * unsettled)
                    )
        age += 1
    return age
