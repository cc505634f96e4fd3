"""Predicts each cell from the nearest normal rows and from the sound cells of its own row."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._model.expectation.landmarks import NEIGHBORS, as_columns, find_anchor, measure
from hdout._model.expectation.precision import Precision, find_pull, is_doubtful, take_out, trust_in
from hdout._model.expectation.units import Units, find_blur, standardize
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree, stored_array
from hdout.compute import kernel, map_threads, row_blocks, subkernel

# In a column's usual errors. A cell that is farther off helps to predict no other.
BROKEN = 4.0
_BROKEN_BLAME = np.float32(BROKEN**2)
_MOST_BROKEN = 32
# Cells that are worth the start of a thread.
_LEAST_SHARE = 2**14
_SHARES_PER_THREAD = 4
# An error under this share of the row's largest may come from an anchor that the latter dragged.
COLLATERAL = 0.4
# The half steps of rows that have lost no digit.
EXACT = np.empty((0, 0))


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
        self,
        X: np.ndarray,
        half_steps: np.ndarray | None = None,
        most_broken: int = _MOST_BROKEN,
        threads: int = 1,
    ) -> Estimates:
        """`half_steps` is how far rounding may have moved each cell. Infinity is a gap here."""
        (expected, sizes), is_gap = np.empty((2, *X.shape)), ~np.isfinite(X)
        filled = with_wide_gaps_filled(np.where(is_gap, np.nan, X), self.units, self.precision)
        most = max(min(most_broken, (X.shape[1] - 1) // 2), 1)
        fixed = self.units.packed, *self.packed, self.tails.astype(np.float32), most
        rows = filled, EXACT if half_steps is None else half_steps
        in_shares(_estimate, rows, fixed, (expected, sizes), threads)
        sizes[is_gap] = 0
        with np.errstate(over="ignore"):
            expected *= self.units.scaler.spread
            expected += self.units.scaler.center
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


def in_shares(
    loop: Callable[..., None],
    rows: tuple[np.ndarray, ...],
    fixed: tuple[Any, ...],
    results: tuple[np.ndarray, ...],
    threads: int,
) -> None:
    """Run a kernel that treats each row alone, with a share of the rows for each thread."""
    n = len(rows[0])
    if (threads := min(threads, rows[0].size // _LEAST_SHARE)) < 2:
        loop(*rows, *fixed, *results)
        return

    def run(share: slice) -> None:
        loop(*(part[share] for part in rows), *fixed, *(part[share] for part in results))

    map_threads(run, row_blocks(n, 1, -(-n // (_SHARES_PER_THREAD * threads))), threads)


def with_wide_gaps_filled(X: np.ndarray, units: Units, precision: Precision) -> np.ndarray:
    """Among so many columns, a gap's expected value serves as well as taking it out."""
    if precision.is_dense or not (is_gap := np.isnan(X)).any():
        return X
    filled = precision.normal.fill(units.of(X).astype(float))
    return np.where(is_gap, units.scaler.center + units.scaler.spread * filled, X)


@kernel
def _estimate(
    X: np.ndarray,
    half_steps: np.ndarray,
    units: np.ndarray,
    columns: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    diagonal: np.ndarray,
    tails: np.ndarray,
    most: int,
    expected: np.ndarray,
    sizes: np.ndarray,
) -> None:
    p = X.shape[1]
    work, nearest = np.zeros((9, p), np.float32), np.empty(NEIGHBORS, np.int64)
    known = np.zeros(matrix.shape[1], np.float32)
    z, sound, anchor, residual = work[0], work[1], work[2], work[3]
    errors, own_blur = work[4], work[5]
    weights, distances = np.empty(NEIGHBORS, np.float32), np.empty(columns.shape[1], np.float32)
    room = most if floor else p
    factors, steps = np.empty((room, p), np.float32), np.empty((3, room))
    for i in range(len(X)):
        standardize(X[i], units, z)
        for j in range(p):
            sound[j] = z[j]
        if len(half_steps) and not floor:
            find_blur(half_steps[i], units, own_blur)
        # A broken cell drags the choice of neighbours, so they are chosen once more without it.
        for _ in range(2):
            measure(sound, columns, distances)
            find_anchor(distances, columns, anchor, nearest, weights)
            for j in range(p):
                residual[j] = z[j] - anchor[j]
            fixed = matrix, floor, diagonal, tails, most, work[6:], known, factors, steps
            if not _pursue(residual, own_blur, *fixed, errors, sizes[i], sound):
                break
        for j in range(p):
            expected[i, j] = (anchor[j] if np.isnan(z[j]) else z[j]) - errors[j]


@subkernel
def _pursue(
    residual: np.ndarray,
    blur: np.ndarray,
    matrix: np.ndarray,
    floor: float,
    diagonal: np.ndarray,
    tails: np.ndarray,
    most: int,
    work: np.ndarray,
    known: np.ndarray,
    factors: np.ndarray,
    steps: np.ndarray,
    errors: np.ndarray,
    sizes: np.ndarray,
    sound: np.ndarray,
) -> bool:
    """Take out the gaps, and then up to `most` broken cells, likeliest first.

    Fills `errors` and `sizes`, makes the worst cells NaN in `sound`, and says if any was broken.
    """
    p, pull, left, is_in = len(residual), work[0], work[1], work[2]
    find_pull(matrix, floor, residual, known, pull)
    n_doubtful = 0
    for j in range(p):
        left[j], is_in[j] = diagonal[j], 1
        n_doubtful += is_doubtful(residual[j], blur[j], diagonal[j])
    count = ahead = np.int64(0)
    while count < min(n_doubtful + most, len(factors)):
        if count < n_doubtful:
            while not is_doubtful(residual[ahead], blur[ahead], diagonal[ahead]):
                ahead += 1
            cell, trust, ahead = ahead, trust_in(residual[ahead], blur[ahead]), ahead + 1
        else:
            for j in range(p):
                blame = is_in[j] * pull[j] * pull[j] / left[j]
                errors[j] = blame if blame > _BROKEN_BLAME * tails[j] else np.float32(0)
            cell, trust = _place_of_largest(errors), 0.0
            if not errors[cell]:
                break
        root, shift = take_out(matrix, floor, cell, trust, factors, count, pull)
        steps[0, count], steps[1, count], steps[2, count] = cell, root, shift
        is_in[cell], factor = trust > 0, factors[count]
        for j in range(p):
            lessened = left[j] - is_in[j] * factor[j] * factor[j]
            left[j] = max(lessened, np.float32(1e-5) * diagonal[j])
        count += 1
    for j in range(p):
        errors[j] = is_in[j] * pull[j] / left[j]
    # Back substitution gives the joint errors of the cells that were taken out.
    for step in range(count - 1, -1, -1):
        for later in range(step + 1, count):
            steps[2, step] -= factors[step, int(steps[0, later])] * steps[2, later]
        steps[2, step] /= steps[1, step]
        if not is_in[int(steps[0, step])]:
            errors[int(steps[0, step])] += steps[2, step]
    for j in range(p):
        sizes[j] = abs(errors[j]) * np.sqrt(left[j] / tails[j])
    largest = 0.0
    for step in range(n_doubtful, count):
        largest = max(largest, sizes[int(steps[0, step])])
    for step in range(n_doubtful, count):
        if sizes[int(steps[0, step])] > COLLATERAL * largest:
            sound[int(steps[0, step])] = np.nan
    return bool(count > n_doubtful)


@subkernel
def _place_of_largest(values: np.ndarray) -> np.int64:
    """Of float32 values that are not negative. Their bits sort alike, and integers allow SIMD."""
    bits, best = values.view(np.int32), np.int64(0)
    for j in range(len(bits)):
        best = max(best, np.int64(bits[j]) << 32 | j)
    return best & 0x7FFFFFFF
