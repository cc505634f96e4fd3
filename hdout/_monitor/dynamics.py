"""Brings time into a row: differences for sensors that wander, smoothing, and lags."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdout._limits import MAX_LAGS
from hdout._model.columns.scaling import Scaler
from hdout._storage.archive import Tree, stored_array

# The rows of `shaping`, and of a filter's past, where the lagged features follow, newest first.
CENTER, BOUND, SMOOTHING, DIFFERENCED, WATCHED = range(5)
PREVIOUS, ELAPSED, FILTER = range(3)

_BOUND_IN_SPREADS = 50


@dataclass(frozen=True)
class Dynamics:
    """`shaping` has a column for each sensor. A differenced sensor's centre is its usual step."""

    lags: int
    smoothing: float
    shaping: np.ndarray

    @classmethod
    def static(cls, width: int) -> Self:
        """Leaves rows as they are."""
        return cls(0, 0.0, np.repeat([[0.0], [np.inf], [0.0], [0.0], [1.0]], width, axis=1))

    @classmethod
    def build(
        cls, X: np.ndarray, lags: int, smoothing: float, wandering: np.ndarray, watched: np.ndarray
    ) -> Self:
        """For the complete rows `X`."""
        signal = X[1:] - X[:-1] * wandering
        scaler = Scaler.fit(signal, slice(None), robust=True)
        # A constant passes as it is, so that the model can tell rounding from a move.
        varies = scaler.spread > 0
        center, bound = scaler.center * (wandering | varies), _BOUND_IN_SPREADS * scaler.spread
        shaping = [center, np.where(varies, bound, np.inf), smoothing * varies, wandering, watched]
        return cls(lags, smoothing, np.array(shaping, float))

    def recentered(self, shift: np.ndarray) -> Self:
        shaping = self.shaping.copy()
        shaping[CENTER] += shift
        return replace(self, shaping=shaping)

    @property
    def width(self) -> int:
        return self.shaping.shape[1]

    @property
    def wandering(self) -> np.ndarray:
        return self.shaping[DIFFERENCED] != 0

    @property
    def watched(self) -> np.ndarray:
        return self.shaping[WATCHED] != 0

    @cached_property
    def settling_rows(self) -> int:
        """Rows until the features no longer feel the filter's start."""
        filtered = math.ceil(math.log(0.1) / math.log(self.smoothing)) if self.smoothing else 0
        return self.lags + filtered + int(self.wandering.any())

    def fresh_past(self) -> np.ndarray:
        past = np.full((FILTER + 1 + self.lags, self.width), np.nan)
        past[ELAPSED] = 0
        return past

    def features(self, rows: np.ndarray) -> np.ndarray:
        """What a fresh filter makes of these rows."""
        from hdout._monitor.kernels import advance

        past, features = self.fresh_past(), np.empty((len(rows), (self.lags + 1) * self.width))
        for age, row in enumerate(rows):
            advance(row, self.shaping, past, age, features[age])
        return features

    def to_tree(self) -> Tree:
        return {"lags": self.lags, "smoothing": self.smoothing, "shaping": self.shaping}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        lags, smoothing = int(tree["lags"]), float(tree["smoothing"])
        if not (0 <= lags <= MAX_LAGS and 0 <= smoothing < 1):
            raise ValueError("lags or smoothing is out of range")
        return cls(lags, smoothing, stored_array(tree, "shaping", (5, width)))
