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
from hdout._model.expectation.expectation import (
    EXACT,
    Expectation,
    in_shares,
    with_wide_gaps_filled,
)
from hdout._model.expectation.landmarks import NEIGHBORS, find_anchor, measure
from hdout._model.expectation.precision import Precision, find_pull, is_doubtful, take_out, trust_in
from hdout._model.expectation.units import Units, find_blur, standardize
from hdout._storage.archive import Tree, stored_array
from hdout.compute import kernel, subkernel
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
        self, features: np.ndarray, half_steps: np.ndarray | None, threads: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """The scores; and rows by two by sensors of squared residuals, in normal variances."""
        scores, blame = np.empty(len(features)), np.empty((len(features), *self._shape), np.float32)
        features = with_wide_gaps_filled(features, self.units, self.precision)
        rows = features, EXACT if half_steps is None else half_steps
        in_shares(score_rows, rows, self.packed, (scores, blame), threads)
        return scores, blame

    def combine(self, blame: np.ndarray) -> np.ndarray:
        """The scores of these squared residuals."""
        return np.log1p(np.square(blame * self._weights, dtype=float).sum(axis=1)).sum(axis=1)

    @property
    def noise(self) -> np.ndarray:
        """The least that each sensor's two predictions leave unexplained, in its own units."""
        lagged = self.units.scaler.spread / np.sqrt(self.precision.normal.precision_diagonal)
        local = self.expectation.usual_errors / np.sqrt(self.expectation.tails)
        return np.minimum(lagged.reshape(-1, len(local)).min(axis=0), local)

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
    def packed(self) -> tuple[Any, ...]:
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
def score_rows(
    features: np.ndarray,
    half_steps: np.ndarray,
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
    p, n = blame.shape[2], features.shape[1]
    work, left = np.zeros((6, matrix.shape[1]), np.float32), np.empty(blocks.shape, np.float32)
    z, pull, known = work[0, :n], work[1, :n], work[2]
    residual, anchor, own_blur = work[3, :p], work[4, :p], work[5, :p]
    nearest, shares = np.empty(NEIGHBORS, np.int64), np.empty(NEIGHBORS, np.float32)
    distances = np.empty(columns.shape[1], np.float32)
    # Where the precision is not dense, the gaps have been filled.
    factors = np.empty((n if not floor else p if not local_floor else 0, n), np.float32)
    for i in range(len(features)):
        lagged, local = blame[i, 0], blame[i, 1]
        if len(half_steps):
            find_blur(half_steps[i], local_units, own_blur)
        standardize(features[i], units, z)
        _blame(z, own_blur, matrix, floor, blocks, known, pull, left, factors, lagged)
        standardize(features[i, :p], local_units, residual)
        measure(residual, columns, distances)
        find_anchor(distances, columns, anchor, nearest, shares)
        is_blank = True
        for j in range(p):
            is_blank &= np.isnan(residual[j])
            residual[j] -= anchor[j]
            anchor[j] = 0
        fixed = local_matrix, local_floor, local_blocks, known, pull[:p], left, factors
        _blame(residual, own_blur, *fixed, local)
        scores[i] = _total(lagged, local, excuses, nearest, shares, weights, anchor)
        if is_blank:
            scores[i] = np.nan


@subkernel
def _total(
    lagged: np.ndarray,
    local: np.ndarray,
    excuses: np.ndarray,
    nearest: np.ndarray,
    shares: np.ndarray,
    weights: np.ndarray,
    excuse: np.ndarray,
) -> float:
    """`Surprise.combine`, once `lagged` has been lessened by the nearest landmarks' excuses."""
    for slot in range(NEIGHBORS):
        share, own = shares[slot], excuses[nearest[slot]]
        for j in range(len(lagged)):
            excuse[j] += share * own[j]
    for j in range(len(lagged)):
        lagged[j] /= max(excuse[j], np.float32(1))
    # One logarithm for many factors.
    score, product = 0.0, 1.0
    for j in range(len(lagged)):
        first, second = np.float64(lagged[j] * weights[0, j]), np.float64(local[j] * weights[1, j])
        product *= 1.0 + first * first + second * second
        if product > 1e200:
            score, product = score + np.log(product), 1.0
    return score + np.log(product)


@subkernel
def _blame(
    z: np.ndarray,
    blur: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    blocks: np.ndarray,
    known: np.ndarray,
    pull: np.ndarray,
    left: np.ndarray,
    factors: np.ndarray,
    blame: np.ndarray,
) -> None:
    """How far the squared distance falls if a sensor is left out, with all of its lags at once.

    One lag at a time would not do: a biased sensor's own past vouches for it.
    """
    slots, p, count = len(blocks), len(blame), np.int64(0)
    find_pull(matrix, floor, z, known, pull)
    for a in range(slots):
        for b in range(a + 1):
            for j in range(p):
                left[a, b, j] = blocks[a, b, j]
    for slot in range(0 if floor else slots):
        cells, diagonal, any_doubtful = z[slot * p :], blocks[slot, slot], False
        for j in range(p):
            any_doubtful |= is_doubtful(cells[j], blur[j], diagonal[j])
        for sensor in range(p * any_doubtful):
            if is_doubtful(cells[sensor], blur[sensor], diagonal[sensor]):
                trust = trust_in(cells[sensor], blur[sensor])
                take_out(matrix, floor, slot * p + sensor, trust, factors, count, pull)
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
        own, cells, pivots, whole = pull[a * p :], z[a * p :], left[a, a], blocks[a, a]
        for j in range(p):
            inverse = np.float32(1) / max(pivots[j], np.float32(1e-5) * whole[j])
            pivots[j] = np.float32(0) if np.isnan(cells[j]) else inverse
            blame[j] += own[j] * own[j] * pivots[j]
        for b in range(a + 1, slots):
            later, ties = pull[b * p :], left[b, a]
            for j in range(p):
                later[j] -= ties[j] * pivots[j] * own[j]
            for c in range(a + 1, b + 1):
                changed, other = left[b, c], left[c, a]
                for j in range(p):
                    changed[j] -= ties[j] * pivots[j] * other[j]
