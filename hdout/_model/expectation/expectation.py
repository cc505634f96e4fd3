"""Predicts each cell from the nearest normal rows and from the sound cells of its own row."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.landmarks import NEIGHBORS, Anchors, Landmarks
from hdout._model.expectation.lanes import (
    LANES,
    at_least,
    is_nan,
    load,
    lowest_bit,
    place_of_least,
    root,
    splat,
    store,
    where,
)
from hdout._model.expectation.padding import in_tiles, padded, padded_width, room, run
from hdout._model.expectation.precision import (
    PackedPrecision,
    Precision,
    doubtful,
    take_out,
    trust_in,
)
from hdout._model.expectation.units import Units, find_blur, standardize
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel, subkernel

# In a column's usual errors. A cell that is farther off helps to predict no other.
BROKEN = 4.0
_MOST_BROKEN = 32
# An error under this share of the row's largest may come from an anchor that the latter dragged.
COLLATERAL = 0.4
# The rows of the packed columns; and of `_pursue`'s work, the diagonal that is left and 0 for a
# cell that is out.
_DIAGONAL, _TAILS = _LEFT, _IS_IN = range(2)


class Estimates(NamedTuple):
    """Rows by columns. A size is the distance from the expected value, in usual errors."""

    expected: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class Expectation:
    """`precision` is that of a row less its anchor among the scaled `landmarks`.

    `tails` is how many times its normal variance each column's residual needs to cover its tail.
    """

    units: Units
    landmarks: np.ndarray
    precision: Precision
    tails: np.ndarray

    @classmethod
    def of_scorer(cls, scorer: Scorer) -> Self:
        """From the normal model and the rows that every method keeps for gaps."""
        stand_in, varying = scorer.stand_in, scorer.scaler.varying
        landmarks = np.zeros((max(len(stand_in.examples), 1), scorer.width), np.float32)
        landmarks[: len(stand_in.examples), varying] = stand_in.examples
        precision = Precision.of(stand_in.normal, varying, scorer.width)
        # The anchor has noise of its own.
        tails = np.full(scorer.width, 1 + 1 / NEIGHBORS)
        return cls(Units(scorer.scaler), landmarks, precision, tails)

    @cached_property
    def usual_errors(self) -> np.ndarray:
        """In the columns' units; 0 for a constant."""
        return self.units.scaler.spread * np.sqrt(self.tails / self._diagonal)

    @cached_property
    def packed(self) -> tuple[Landmarks, PackedPrecision, np.ndarray]:
        """The landmarks, the precision, and its diagonal over the tails, for the kernels."""
        columns = padded(np.array([self._diagonal, self.tails]), 1)
        return Landmarks.of(self.landmarks), self.precision.packed(1), columns

    def estimate(
        self,
        X: np.ndarray,
        half_steps: np.ndarray | None = None,
        most_broken: int = _MOST_BROKEN,
        threads: int = 1,
    ) -> Estimates:
        """`half_steps` is how far rounding may have moved each cell. Infinity is a gap here."""
        (expected, sizes), width, scaler = np.empty((2, *X.shape)), X.shape[1], self.units.scaler
        most = max(min(most_broken, (width - 1) // 2), 1)

        def estimate_tile(rows: slice) -> None:
            given = np.where(np.isinf(X[rows]), np.nan, X[rows])
            filled = with_wide_gaps_filled(given, self.units, self.precision)
            Z, blur = np.zeros((2, len(given), padded_width(width)), np.float32)
            standardize(np.ascontiguousarray(filled), self.units.packed, width, Z)
            if half_steps is not None and self.precision.is_dense:
                find_blur(half_steps[rows], self.units.packed, blur)
            expected[rows], sizes[rows] = self._in_two_passes(Z, blur, most)[:, :, :width]
            if filled is not given:
                sizes[rows][np.isnan(given)] = 0

        in_tiles(estimate_tile, len(X), sum(self.landmarks.shape), threads)
        with np.errstate(over="ignore"):
            expected *= scaler.spread
            expected += scaler.center
        return Estimates(expected, sizes)

    def to_tree(self) -> Tree:
        tree = {"scaler": self.units.scaler.to_tree(), "precision": self.precision.to_tree()}
        return tree | {"landmarks": self.landmarks, "tails": self.tails}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        scaler = Scaler.from_tree(tree["scaler"])
        landmarks = stored_array(tree, "landmarks", (None, width), np.float32)
        if len(scaler.center) != width or not (len(landmarks) and np.isfinite(landmarks).all()):
            raise ValueError("the model of expected values is not valid")
        precision = Precision.from_tree(tree["precision"], width)
        return cls(Units(scaler), landmarks, precision, stored_array(tree, "tails", (width,)))

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return self.precision.normal.precision_diagonal

    def _in_two_passes(self, Z: np.ndarray, blur: np.ndarray, most: int) -> np.ndarray:
        """A broken cell drags the choice of neighbours, so they are chosen once more without it."""
        sound = Z.copy()
        found, is_broken = self._one_pass(Z, blur, sound, most)
        if len(again := is_broken.nonzero()[0]):
            found[:, again] = self._one_pass(Z[again], blur[again], sound[again], most)[0]
        return found

    def _one_pass(
        self, Z: np.ndarray, blur: np.ndarray, sound: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The expected standard scores over the sizes, and which rows have a broken cell."""
        (landmarks, precision, columns), (n, p) = self.packed, Z.shape
        anchors, pulls, found = Anchors(landmarks, n), room(n, p), room(2, n, p)
        run([*anchors.steps(Z, sound), precision.step(anchors.residuals, pulls)])
        n_steps, is_broken = most if precision.floor else len(self.tails), np.empty(n, bool)
        rows = anchors.anchors, anchors.residuals, blur, pulls
        fixed = precision.matrix, precision.floor, columns, most
        work = room(2, p), room(p // LANES, LANES), room(n_steps, p)
        steps = np.empty(n_steps, np.int64), np.empty((2, n_steps))
        _pursue(*rows, *fixed, *work, *steps, found[0], found[1], sound, is_broken)
        return found, is_broken


def with_wide_gaps_filled(X: np.ndarray, units: Units, precision: Precision) -> np.ndarray:
    """Among so many columns, a gap's expected value serves as well as taking it out."""
    if precision.is_dense or not (is_gap := np.isnan(X)).any():
        return X
    filled = precision.normal.fill(units.of(X).astype(float))
    return np.where(is_gap, units.scaler.center + units.scaler.spread * filled, X)


@_bare_kernel
def _pursue(
    anchors: np.ndarray,
    residuals: np.ndarray,
    blur: np.ndarray,
    pulls: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    columns: np.ndarray,
    most: int,
    work: np.ndarray,
    one_row: np.ndarray,
    factors: np.ndarray,
    cells: np.ndarray,
    steps: np.ndarray,
    expected: np.ndarray,
    sizes: np.ndarray,
    sound: np.ndarray,
    is_broken: np.ndarray,
) -> None:
    """In each row take out the gaps, and then up to `most` broken cells, likeliest first.

    Fills `expected`, `sizes` and `is_broken`, and makes the worst cells NaN in `sound`.
    """
    p, errors = residuals.shape[1], expected
    for i in range(len(residuals)):
        for j in range(0, p, LANES):
            store(work, _LEFT, j, load(columns, _DIAGONAL, j))
            store(work, _IS_IN, j, 1)
        count = n_doubtful = ahead = waiting = np.int64(0)
        while count < len(factors) and count < n_doubtful + most:
            while not waiting and ahead < p:
                diagonal = load(columns, _DIAGONAL, ahead)
                waiting = doubtful(load(residuals, i, ahead), load(blur, i, ahead), diagonal)
                ahead += LANES
            if waiting:
                cell, waiting = ahead - LANES + lowest_bit(waiting), waiting & waiting - 1
                trust, n_doubtful = trust_in(residuals[i, cell], blur[i, cell]), n_doubtful + 1
            else:
                for j in range(0, p, LANES):
                    pull = load(pulls, i, j)
                    blame = load(work, _IS_IN, j) * pull * pull / load(work, _LEFT, j)
                    store(
                        errors,
                        i,
                        j,
                        where(BROKEN**2 * load(columns, _TAILS, j) < blame, 0 - blame, 0),
                    )
                cell, trust = place_of_least(errors, i), 0.0
                if not errors[i, cell]:
                    break
            if floor:
                _find_row(matrix, floor, cell, one_row)
            source, row = (one_row, np.int64(0)) if floor else (matrix, cell)
            steps[0, count], steps[1, count] = take_out(
                source, row, cell, trust, factors, count, pulls, i
            )
            cells[count], work[_IS_IN, cell] = cell, trust > 0
            for j in range(0, p, LANES):
                factor = load(factors, count, j)
                left = load(work, _LEFT, j) - load(work, _IS_IN, j) * factor * factor
                store(work, _LEFT, j, at_least(left, 1e-5 * load(columns, _DIAGONAL, j)))
            count += 1
        for j in range(0, p, LANES):
            store(errors, i, j, load(work, _IS_IN, j) * load(pulls, i, j) / load(work, _LEFT, j))
        # Back substitution gives the joint errors of the cells that were taken out.
        for step in range(count - 1, -1, -1):
            shift = steps[1, step]
            for later in range(step + 1, count):
                shift -= factors[step, cells[later]] * steps[1, later]
            steps[1, step] = shift / steps[0, step]
            if not work[_IS_IN, cells[step]]:
                errors[i, cells[step]] += steps[1, step]
        for j in range(0, p, LANES):
            per_error = root(load(work, _LEFT, j) / load(columns, _TAILS, j))
            error, residual = load(errors, i, j), load(residuals, i, j)
            store(sizes, i, j, where(is_nan(residual), 0, abs(error) * per_error))
            store(
                expected, i, j, load(anchors, i, j) + (where(is_nan(residual), 0, residual) - error)
            )
        largest, is_broken[i] = 0.0, count > n_doubtful
        for step in range(n_doubtful, count):
            largest = max(largest, np.float64(sizes[i, cells[step]]))
        for step in range(n_doubtful, count):
            if sizes[i, cells[step]] > COLLATERAL * largest:
                sound[i, cells[step]] = np.nan


@subkernel
def _find_row(axes: np.ndarray, floor: float, cell: int, found: np.ndarray) -> None:
    """That cell's row of a precision that is not dense. Both matrices are in panels."""
    height, own, lane = len(axes) // len(found), cell // LANES, cell % LANES
    for panel in range(len(found)):
        total = splat(0)
        for k in range(height):
            total -= axes[own * height + k, lane] * load(axes, panel * height + k, 0)
        store(found, panel, 0, total / floor)
    found[own, lane] += 1 / floor
