"""Brings time into a row: differences for sensors that wander, smoothing, and lags."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._limits import MAX_LAGS
from hdout._model.scaling import Scaler
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian

DEFAULT_SMOOTHING = 0.5
_MOST_LAGS = 2
_ROWS_PER_FEATURE = 3
_MOST_LAGGED_FEATURES = 600
_BLOCKS = 8
# Shares of variance between blocks: of a sensor, and of what the other sensors leave of it.
_WANDERS = 0.4
_WANDERS_ALONE = 0.3
_WANDERS_THROUGHOUT = 0.1
_BOUND_IN_SPREADS = 50


def is_serial(Z: np.ndarray) -> bool:
    """Whether each scaled row says something about the next."""
    Z = np.clip(Z, -3, 3)
    Z -= Z.mean(axis=0)
    correlations = (Z[1:] * Z[:-1]).sum(axis=0) / np.maximum(np.square(Z).sum(axis=0), 1e-300)
    # Of independent rows, n times a squared correlation is chi-squared with one degree.
    chance = (1 + 4 * math.sqrt(2 / len(correlations)) + 8 / len(correlations)) / len(Z)
    return bool(np.square(correlations).mean() > max(chance, 0.01))


def affordable_lags(n: int, p: int) -> int:
    features = min(n // _ROWS_PER_FEATURE, _MOST_LAGGED_FEATURES)
    return max(0, min(_MOST_LAGS, features // p - 1))


def find_wandering(Z: np.ndarray, max_contamination: float) -> np.ndarray:
    """Scaled columns whose level the window has not pinned down, and the others do not explain."""
    if len(Z) < 5 * _BLOCKS:
        return np.zeros(Z.shape[1], bool)
    Z = np.clip(Z, -10, 10)
    Z -= Z.mean(axis=0)
    # A stretch of faulty rows is a change of level too, so the oddest blocks do not count.
    kept = max(_BLOCKS - math.ceil(_BLOCKS * max_contamination) - 1, _BLOCKS // 2)
    unexplained = ShrunkGaussian.fit(Z).times_precision(Z)
    return (
        (_slow_share(Z, _BLOCKS) > _WANDERS)
        & (_slow_share(unexplained, _BLOCKS) > _WANDERS_ALONE)
        & (_slow_share(Z, kept) > _WANDERS_THROUGHOUT)
    )


def _slow_share(Z: np.ndarray, kept: int) -> np.ndarray:
    blocks = np.array_split(Z, _BLOCKS)
    means = np.array([block.mean(axis=0) for block in blocks])
    usual = np.argsort(np.abs(means - np.median(means, axis=0)), axis=0)[:kept]
    between = np.take_along_axis(means, usual, axis=0).var(axis=0)
    within = np.median([block.var(axis=0) for block in blocks], axis=0)
    return between / np.maximum(between + within, 1e-300)


@dataclass(frozen=True)
class Dynamics:
    """The rows of `shaping` are each sensor's centre, bound, is differenced and is watched."""

    lags: int
    smoothing: float
    shaping: np.ndarray

    @classmethod
    def static(cls, width: int) -> Self:
        """Leaves rows as they are."""
        return cls(0, 0.0, np.repeat([[0.0], [np.inf], [0.0], [1.0]], width, axis=1))

    @classmethod
    def build(
        cls, scaler: Scaler, lags: int, smoothing: float, wandering: np.ndarray, watched: np.ndarray
    ) -> Self:
        # Centring keeps a constant sensor exactly constant under smoothing.
        center = scaler.center * bool(smoothing)
        bound = _BOUND_IN_SPREADS * scaler.spread + np.abs(scaler.center - center)
        return cls(lags, smoothing, np.array([center, bound, wandering, watched], float))

    @property
    def width(self) -> int:
        return self.shaping.shape[1]

    @property
    def wandering(self) -> np.ndarray:
        return self.shaping[2] != 0

    @property
    def watched(self) -> np.ndarray:
        return self.shaping[3] != 0

    @cached_property
    def settling_rows(self) -> int:
        """Rows until the features no longer feel the filter's start."""
        filtered = math.ceil(math.log(0.1) / math.log(self.smoothing)) if self.smoothing else 0
        return self.lags + max(filtered, int(self.wandering.any()))

    def fresh_past(self) -> np.ndarray:
        return np.full((self.lags + 2, self.width), np.nan)

    def features(self, rows: np.ndarray) -> np.ndarray:
        """What a fresh filter makes of these rows."""
        from hdout._monitor.kernels import advance

        past, features = self.fresh_past(), np.empty((len(rows), (self.lags + 1) * self.width))
        for age, row in enumerate(rows):
            advance(row, self.shaping, self.smoothing, past, age, features[age])
        return features

    def to_tree(self) -> Tree:
        return {"lags": self.lags, "smoothing": self.smoothing, "shaping": self.shaping}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        lags, smoothing = int(tree["lags"]), float(tree["smoothing"])
        if not (0 <= lags <= MAX_LAGS and 0 <= smoothing < 1):
            raise ValueError("lags or smoothing is out of range")
        return cls(lags, smoothing, stored_array(tree, "shaping", (4, width)))
