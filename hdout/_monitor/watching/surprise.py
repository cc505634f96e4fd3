"""The monitor's own score: how far each sensor is from what the others predict.

Each sensor is predicted twice: with its lags, from all other sensors and theirs; and from the
nearest normal rows, which follows modes and curves. Each residual counts against that sensor's own
tail, so that a restless sensor does not set the limit for a steady one.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from hdout._model.calibration import Calibration
from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.expectation import Expectation, with_wide_gaps_filled
from hdout._model.expectation.landmarks import NEIGHBORS, Anchors
from hdout._model.expectation.lanes import (
    LANES,
    at_least,
    is_nan,
    load,
    lowest_bit,
    splat,
    store,
    where,
)
from hdout._model.expectation.padding import Step, in_tiles, padded, room, run
from hdout._model.expectation.precision import (
    PackedPrecision,
    Precision,
    doubtful,
    take_out,
    trust_in,
)
from hdout._model.expectation.units import Units, find_blur, standardize
from hdout._monitor.watching.running_mean import log_of_excess
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel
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
        n, width = len(features), len(self.tails)
        scores, blame = np.empty(n), np.empty((n, 2, width), np.float32)
        features = with_wide_gaps_filled(features, self.units, self.precision)
        features = np.ascontiguousarray(features)

        def score_tile(rows: slice) -> None:
            halves = None if half_steps is None else half_steps[rows]
            run(self.steps(features[rows], halves, scores[rows], blame[rows]))

        in_tiles(score_tile, n, features.shape[1] + len(self.excuses), threads)
        return scores, blame

    def steps(
        self,
        features: np.ndarray,
        half_steps: np.ndarray | None,
        scores: np.ndarray,
        blame: np.ndarray,
    ) -> list[Step]:
        """To fill in the last two. Each kernel treats each row alone."""
        landmarks, local, columns = self.expectation.packed
        lagged, blocks, excuses = self._packed
        n, width, local_units = len(features), len(self.tails), self.expectation.units.packed
        Z = np.zeros((n, len(self.units.spread) // width * columns.shape[1]), np.float32)
        current, blur, of_lagged, of_local = np.zeros((4, n, columns.shape[1]), np.float32)
        anchors = Anchors(landmarks, n)
        parts = of_lagged, of_local, anchors.nearest, anchors.shares, excuses, self._weights
        return [
            *([] if half_steps is None else [partial(find_blur, half_steps, local_units, blur)]),
            partial(standardize, features, self.units.packed, width, Z),
            *_blaming(Z, blur, lagged, blocks, of_lagged),
            partial(standardize, features, local_units, width, current),
            *anchors.steps(current, current),
            *_blaming(anchors.residuals, blur, local, columns[:1], of_local),
            partial(_total, current, *parts, scores, blame),
        ]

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
    def _weights(self) -> np.ndarray:
        slots = len(self.units.spread) // len(self.tails)
        tails = [
            self.tails * chi2_quantile(TAIL, slots),
            self.expectation.tails * chi2_quantile(TAIL, 1),
        ]
        return (1 / (_KNEE * np.array(tails))).astype(np.float32)

    @cached_property
    def _packed(self) -> tuple[PackedPrecision, np.ndarray, np.ndarray]:
        """The precision, each sensor's block of it as a column, and the excuses."""
        normal, width = self.precision.normal, len(self.tails)
        slots = normal.axes.shape[1] // width
        by_sensor = normal.axes.reshape(len(normal.axes), slots, width)
        relief = np.einsum("kaj,kbj->abj", by_sensor * normal.relief[:, None, None], by_sensor)
        blocks = padded((np.eye(slots)[..., None] / normal.floor - relief).reshape(-1, width), 1)
        return self.precision.packed(slots), blocks, padded(self.excuses)


class SurpriseCalibration(Calibration):
    """The score is log(1 + x), so its tail is fitted to log x.

    In the log of the score itself, no fault would be gross enough for a small p-value.
    """

    def _level(self, scores: np.ndarray) -> np.ndarray:
        return scores + np.log(-np.expm1(-np.maximum(scores, 1e-300)))

    _one_level = staticmethod(log_of_excess)

    def _score_at(self, level: float) -> float:
        return min(float(np.logaddexp(0, level)), 1e300)


def _blaming(
    Z: np.ndarray,
    blur: np.ndarray,
    precision: PackedPrecision,
    blocks: np.ndarray,
    blame: np.ndarray,
) -> list[Step]:
    pulls, matrix = room(*Z.shape), precision.matrix
    # Where the precision is not dense, the gaps have been filled.
    work = room(len(blocks), LANES), room(0 if precision.floor else precision.n_rows, Z.shape[1])
    return [precision.step(Z, pulls), partial(_blame, Z, blur, pulls, matrix, blocks, *work, blame)]


@_bare_kernel
def _total(
    current: np.ndarray,
    lagged: np.ndarray,
    local: np.ndarray,
    nearest: np.ndarray,
    shares: np.ndarray,
    excuses: np.ndarray,
    weights: np.ndarray,
    scores: np.ndarray,
    blame: np.ndarray,
) -> None:
    """`Surprise.combine`, once `lagged` has been lessened by the nearest landmarks' excuses."""
    for i in range(len(scores)):
        for j in range(0, lagged.shape[1], LANES):
            excuse = splat(0)
            for slot in range(NEIGHBORS):
                excuse += shares[i, slot] * load(excuses, nearest[i, slot], j)
            store(lagged, i, j, load(lagged, i, j) / at_least(excuse, 1))
        # One logarithm for many factors.
        score, product, is_blank = 0.0, 1.0, True
        for j in range(blame.shape[2]):
            blame[i, 0, j], blame[i, 1, j] = lagged[i, j], local[i, j]
            first = np.float64(lagged[i, j] * weights[0, j])
            second = np.float64(local[i, j] * weights[1, j])
            product *= 1.0 + first * first + second * second
            if product > 1e200:
                score, product = score + np.log(product), 1.0
            is_blank &= np.isnan(current[i, j])
        scores[i] = np.nan if is_blank else score + np.log(product)


@_bare_kernel
def _blame(
    Z: np.ndarray,
    blur: np.ndarray,
    pulls: np.ndarray,
    matrix: np.ndarray,
    blocks: np.ndarray,
    left: np.ndarray,
    factors: np.ndarray,
    blame: np.ndarray,
) -> None:
    """How far the squared distance falls if a sensor is left out, with all of its lags at once.

    One lag at a time would not do: a biased sensor's own past vouches for it.
    """
    p = blame.shape[1]
    slots = Z.shape[1] // p
    for i in range(len(Z)):
        count = np.int64(0)
        for a in range(slots):
            for j in range(0, p, LANES):
                diagonal = load(blocks, a * slots + a, j)
                waiting = doubtful(load(Z, i, a * p + j), load(blur, i, j), diagonal)
                while waiting and count < len(factors):
                    sensor, waiting = j + lowest_bit(waiting), waiting & waiting - 1
                    row, cell = a * (len(factors) // slots) + sensor, a * p + sensor
                    trust = trust_in(Z[i, cell], blur[i, sensor])
                    take_out(matrix, row, cell, trust, factors, count, pulls, i)
                    count += 1
        # Cholesky's elimination within each sensor's block, with a sensor in each lane.
        for j in range(0, p, LANES):
            for a in range(slots):
                for b in range(a + 1):
                    tie = load(blocks, a * slots + b, j)
                    for k in range(count):
                        tie -= load(factors, k, a * p + j) * load(factors, k, b * p + j)
                    store(left, a * slots + b, 0, tie)
            total = splat(0)
            for a in range(slots):
                own, least = load(pulls, i, a * p + j), 1e-5 * load(blocks, a * slots + a, j)
                inverse = 1 / at_least(load(left, a * slots + a, 0), least)
                inverse = where(is_nan(load(Z, i, a * p + j)), 0, inverse)
                total += own * own * inverse
                for b in range(a + 1, slots):
                    share = load(left, b * slots + a, 0) * inverse
                    store(pulls, i, b * p + j, load(pulls, i, b * p + j) - share * own)
                    for c in range(a + 1, b + 1):
                        tie = load(left, b * slots + c, 0) - share * load(left, c * slots + a, 0)
                        store(left, b * slots + c, 0, tie)
            store(blame, i, j, total)
