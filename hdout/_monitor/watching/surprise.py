"""The monitor's own score: how far each sensor is from what the others predict.

Each sensor is predicted twice: with its lags, from all other sensors and theirs; and from the
nearest normal rows, which follows modes and curves. Each residual counts against that sensor's own
tail, so that a restless sensor does not set the limit for a steady one.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._model.calibration import Calibration
from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.expectation import Expectation, with_wide_gaps_filled
from hdout._model.expectation.landmarks import NEIGHBORS, find_anchor
from hdout._model.expectation.precision import Precision, find_pull, take_out, trust_in
from hdout._model.expectation.units import Units, standardize
from hdout._storage.archive import Tree, stored_array
from hdout.compute import kernel
from hdout.stats import chi2_quantile

TAIL = 0.99
# Past this many times its tail, a sensor adds only in logs: several that are off outrank one.
_KNEE = 5.0


@dataclass(frozen=True)
class Surprise:
    """`units`, `precision` and `tails` are as the expectation's, for the rows with their lags.

    `excuses` is, for each landmark and sensor, how many times too large the first residual is
    there. A state that is rare but normal would otherwise be far out.
    """

    expectation: Expectation
    units: Units
    precision: Precision
    tails: np.ndarray
    excuses: np.ndarray

    def score(
        self, features: np.ndarray, half_steps: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores; and rows by two by sensors of squared residuals, in normal variances."""
        scores, blame = np.empty(len(features)), np.empty((len(features), *self._shape), np.float32)
        features = with_wide_gaps_filled(features, self.units, self.precision)
        blur = self.expectation.scaled_blur(half_steps)
        _score(features, blur, *self._packed, scores, blame)
        return scores, blame

    def combine(self, blame: np.ndarray) -> np.ndarray:
        """The scores of these squared residuals."""
        return np.log1p(np.square(blame * self._weights, dtype=float).sum(axis=1)).sum(axis=1)

    def with_gaps_drawn(self, features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        scaler = self.units.scaler
        drawn = self.precision.normal.draw_gaps(self.units.of(features).astype(float), rng)
        return np.where(np.isnan(features), scaler.center + scaler.spread * drawn, features)

    def to_tree(self) -> Tree:
        tree = {"expectation": self.expectation.to_tree(), "scaler": self.units.scaler.to_tree()}
        tree["precision"] = self.precision.to_tree()
        return tree | {"tails": self.tails, "excuses": self.excuses}

    @classmethod
    def from_tree(cls, tree: Tree, width: int, lags: int) -> Self:
        expectation = Expectation.from_tree(tree["expectation"], width)
        scaler = Scaler.from_tree(tree["scaler"])
        if len(scaler.center) != (lags + 1) * width:
            raise ValueError("the score does not fit the monitor's columns")
        precision = Precision.from_tree(tree["precision"], len(scaler.center))
        excuses = stored_array(tree, "excuses", expectation.landmarks.shape, np.float32)
        tails = stored_array(tree, "tails", (width,))
        return cls(expectation, Units(scaler), precision, tails, excuses)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return 2, len(self.tails)

    @cached_property
    def _weights(self) -> np.ndarray:
        slots = len(self.units.spread) // len(self.tails)
        tails = [
            self.tails * chi2_quantile(TAIL, slots),
            self.expectation.tails * chi2_quantile(TAIL, 1),
        ]
        return (1 / (_KNEE * np.array(tails))).astype(np.float32)

    @cached_property
    def _packed(self) -> tuple[Any, ...]:
        normal, width = self.precision.normal, len(self.tails)
        slots = normal.axes.shape[1] // width
        by_sensor = normal.axes.reshape(len(normal.axes), slots, width)
        relief = np.einsum("kaj,kbj->abj", by_sensor * normal.relief[:, None, None], by_sensor)
        blocks = np.ascontiguousarray(np.eye(slots)[..., None] / normal.floor - relief, np.float32)
        columns, matrix, floor, diagonal = self.expectation.packed
        local = self.expectation.units.packed, matrix, floor, diagonal.reshape(1, 1, -1)
        lagged = self.units.packed, *self.precision.packed, blocks
        return *lagged, *local, columns, self.excuses, self._weights


class SurpriseCalibration(Calibration):
    """The score is log(1 + x), so its tail is fitted to log x.

    In the log of the score itself, no fault would be gross enough for a small p-value.
    """

    def _level(self, scores: np.ndarray) -> np.ndarray:
        return scores + np.log(-np.expm1(-np.maximum(scores, 1e-300)))

    def _one_level(self, score: float) -> float:
        return score + math.log(-math.expm1(-max(score, 1e-300)))

    def _score_at(self, level: float) -> float:
        return min(float(np.logaddexp(0, level)), 1e300)


@kernel
def _score(
    features: np.ndarray,
    blur: np.ndarray,
    units: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    blocks: np.ndarray,
    local_units: np.ndarray,
    local_matrix: np.ndarray,
    local_floor: float,
    local_blocks: np.ndarray,
    columns: np.ndarray,
    excuses: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    blame: np.ndarray,
) -> None:
    p = blame.shape[2]
    z, work = np.empty(features.shape[1], np.float32), np.zeros((3, p), np.float32)
    residual, anchor, own_blur = work[0], work[1], work[2]
    nearest, shares = np.empty(NEIGHBORS, np.int64), np.empty(NEIGHBORS, np.float32)
    for i in range(len(features)):
        for j in range(p * (len(blur) > 0)):
            own_blur[j] = blur[i, j]
        standardize(features[i], units, z)
        _blame(z, own_blur, matrix, floor, blocks, blame[i, 0])
        standardize(features[i, :p], local_units, residual)
        find_anchor(residual, columns, anchor, nearest, shares)
        is_blank = True
        for j in range(p):
            is_blank &= np.isnan(residual[j])
            residual[j] -= anchor[j]
            anchor[j] = 0
        _blame(residual, own_blur, local_matrix, local_floor, local_blocks, blame[i, 1])
        for slot in range(NEIGHBORS):
            for j in range(p):
                anchor[j] += shares[slot] * excuses[nearest[slot], j]
        # One logarithm for many factors.
        score, product = 0.0, 1.0
        for j in range(p):
            blame[i, 0, j] /= max(anchor[j], np.float32(1))
            lagged, local = blame[i, 0, j] * weights[0, j], blame[i, 1, j] * weights[1, j]
            product *= 1.0 + float(lagged) * lagged + float(local) * local
            if product > 1e200:
                score, product = score + np.log(product), 1.0
        scores[i] = np.nan if is_blank else score + np.log(product)


@kernel
def _blame(
    z: np.ndarray,
    blur: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    blocks: np.ndarray,
    blame: np.ndarray,
) -> None:
    """How far the squared distance falls if a sensor is left out, with all of its lags at once.

    One lag at a time would not do: a biased sensor's own past vouches for it.
    """
    slots, p = len(blocks), len(blame)
    pull, left, room = np.empty(len(z), np.float32), blocks.copy(), 0
    find_pull(matrix, floor, z, pull)
    for a in range(slots):
        for j in range(p):
            room += trust_in(z[a * p + j], blur[j], blocks[a, a, j]) >= 0
    factors, count = np.empty((room, len(z)), np.float32), np.int64(0)
    for cell in range(len(z) if room else 0):
        slot, sensor = divmod(cell, p)
        trust = trust_in(z[cell], blur[sensor], blocks[slot, slot, sensor])
        if trust >= 0:
            take_out(matrix, floor, cell, trust, factors, count, pull)
            for a in range(slots):
                for b in range(a + 1):
                    first, second = factors[count, a * p :], factors[count, b * p :]
                    for j in range(p):
                        left[a, b, j] -= first[j] * second[j]
            count += 1
    for j in range(p):
        blame[j] = 0
    # Cholesky's elimination within each sensor's block, for all sensors at once.
    for a in range(slots):
        own, cells = pull[a * p :], z[a * p :]
        for j in range(p):
            inverse = np.float32(1) / max(left[a, a, j], np.float32(1e-5) * blocks[a, a, j])
            left[a, a, j] = 0 if np.isnan(cells[j]) else inverse
            blame[j] += own[j] * own[j] * left[a, a, j]
        for b in range(a + 1, slots):
            later = pull[b * p :]
            for j in range(p):
                later[j] -= left[b, a, j] * left[a, a, j] * own[j]
            for c in range(a + 1, b + 1):
                for j in range(p):
                    left[b, c, j] -= left[b, a, j] * left[a, a, j] * left[c, a, j]
