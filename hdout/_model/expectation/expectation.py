"""Predicts each cell from the nearest normal rows and from the sound cells of its own row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.landmarks import NEIGHBORS, as_columns, find_anchor
from hdout._model.expectation.precision import Precision, find_pull, take_out, trust_in
from hdout._model.expectation.units import Units, standardize
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree, stored_array
from hdout.compute import kernel

# In a column's usual errors. A cell that is farther off helps to predict no other.
BROKEN = 4.0
_MOST_BROKEN = 32
_NO_BLUR = np.empty((0, 0), np.float32)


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
    def packed(self) -> tuple[Any, ...]:
        return as_columns(self.landmarks), *self.precision.packed, self._diagonal.astype(np.float32)

    def estimate(
        self, X: np.ndarray, half_steps: np.ndarray | None = None, most_broken: int = _MOST_BROKEN
    ) -> Estimates:
        """`half_steps` is how far rounding may have moved each cell. Infinity is a gap here."""
        complete = np.where(np.isinf(X), np.nan, X)
        is_gap, variances = np.isnan(complete), self.scaled_blur(half_steps)
        found = np.empty((2, *X.shape))
        most = max(min(most_broken, X.shape[1] // 3), 1)
        complete = with_wide_gaps_filled(complete, self.units, self.precision)
        _estimate(complete, variances, self.units.packed, *self.packed, self.tails, most, found)
        expected, sizes = found
        sizes[is_gap] = 0
        with np.errstate(over="ignore"):
            return Estimates(self.units.scaler.center + self.units.scaler.spread * expected, sizes)

    def scaled_blur(self, half_steps: np.ndarray | None) -> np.ndarray:
        if half_steps is None or not self.precision.is_dense:
            return _NO_BLUR
        widths = np.minimum(half_steps, 1e6 * self.units.spread) / self.units.spread
        return (np.square(widths) / 3).astype(np.float32)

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


def with_wide_gaps_filled(X: np.ndarray, units: Units, precision: Precision) -> np.ndarray:
    """Among so many columns, a gap's expected value serves as well as taking it out."""
    if precision.is_dense or not (is_gap := np.isnan(X)).any():
        return X
    filled = precision.normal.fill(units.of(X).astype(float))
    return np.where(is_gap, units.scaler.center + units.scaler.spread * filled, X)


@kernel
def _estimate(
    X: np.ndarray,
    blur: np.ndarray,
    units: np.ndarray,
    columns: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    diagonal: np.ndarray,
    tails: np.ndarray,
    most: int,
    found: np.ndarray,
) -> None:
    p = X.shape[1]
    work, nearest = np.zeros((6, p), np.float32), np.empty(NEIGHBORS, np.int64)
    z, sound, anchor, residual, errors, own_blur = (
        work[0],
        work[1],
        work[2],
        work[3],
        work[4],
        work[5],
    )
    weights = np.empty(NEIGHBORS, np.float32)
    for i in range(len(X)):
        standardize(X[i], units, z)
        for j in range(p):
            sound[j], own_blur[j] = z[j], blur[i, j] if len(blur) else 0
        # A broken cell drags the choice of neighbours, so they are chosen once more without it.
        for _ in range(2):
            find_anchor(sound, columns, anchor, nearest, weights)
            for j in range(p):
                residual[j] = z[j] - anchor[j]
            fixed = matrix, floor, diagonal, tails, most
            if not _pursue(residual, own_blur, *fixed, errors, found[1, i], sound):
                break
        for j in range(p):
            found[0, i, j] = (anchor[j] if np.isnan(z[j]) else z[j]) - errors[j]


@kernel
def _pursue(
    residual: np.ndarray,
    blur: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    diagonal: np.ndarray,
    tails: np.ndarray,
    most: int,
    errors: np.ndarray,
    sizes: np.ndarray,
    sound: np.ndarray,
) -> bool:
    """Take out the gaps, and then up to `most` broken cells, likeliest first.

    Fills `errors` and `sizes`, makes the broken cells NaN in `sound`, and says if there were any.
    """
    p, room = len(residual), most
    for j in range(p):
        room += trust_in(residual[j], blur[j], diagonal[j]) >= 0
    pull, left, is_out = np.empty(p, np.float32), np.empty(p, np.float32), np.zeros(p, np.bool_)
    factors, steps = np.empty((room, p), np.float32), np.empty((3, room))
    find_pull(matrix, floor, residual, pull)
    for j in range(p):
        left[j] = diagonal[j]
    count = n_broken = ahead = np.int64(0)
    while count < room:
        cell, trust, best = np.int64(-1), 0.0, 0.0
        while ahead < p and cell < 0:
            trust = trust_in(residual[ahead], blur[ahead], diagonal[ahead])
            cell, ahead = ahead if trust >= 0 else -1, ahead + 1
        if cell < 0:
            for j in range(p):
                blame = 0.0 if is_out[j] else pull[j] * pull[j] / left[j]
                if blame > best and blame > BROKEN**2 * tails[j]:
                    cell, best = j, blame
            if cell < 0:
                break
            trust, sound[cell], n_broken = 0.0, np.nan, n_broken + 1
        root, shift = take_out(matrix, floor, cell, trust, factors, count, pull)
        steps[0, count], steps[1, count], steps[2, count] = cell, root, shift
        is_out[cell] = not trust
        for j in range(p):
            if not is_out[j]:
                left[j] = max(left[j] - factors[count, j] ** 2, 1e-5 * diagonal[j])
        count += 1
    for j in range(p):
        errors[j] = 0 if is_out[j] else pull[j] / left[j]
    # Back substitution gives the joint errors of the cells that were taken out.
    for step in range(count - 1, -1, -1):
        for later in range(step + 1, count):
            steps[2, step] -= factors[step, int(steps[0, later])] * steps[2, later]
        steps[2, step] /= steps[1, step]
        if is_out[int(steps[0, step])]:
            errors[int(steps[0, step])] += steps[2, step]
    for j in range(p):
        sizes[j] = abs(errors[j]) * np.sqrt(left[j] / tails[j])
    return n_broken > 0
