"""Predicts each cell from the nearest normal rows and from the sound cells of its own row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._model.columns.rounding import Unrounding
from hdout._model.columns.scaling import Scaler
from hdout._model.folds import cross_fit
from hdout._model.imputer import normal_to_tree, stored_normal
from hdout._model.landmarks import NEIGHBORS, anchors, choose_landmarks, evenly
from hdout._model.scorer import Scorer
from hdout._storage.archive import Tree, stored_array
from hdout.compute import map_threads, row_blocks
from hdout.stats import NeighborIndex, ShrunkGaussian, chi2_quantile

# In a column's usual errors. A cell that is farther off helps to predict no other.
BROKEN = 4.0
# An error under this share of the row's largest may be smearing from that cell.
COLLATERAL = 0.4
_MOST_BROKEN = 32
# No relation is trusted to less than a hundredth of a standard deviation.
_RIDGE = 1e-4
# In spreads. Cells are clipped here, or a huge one would cost the others their digits.
FARTHEST = 1e4
# The size, in usual errors, that is given to a constant column that has moved.
_MOVED = 30.0
# Each row is compared with all landmarks, so wide rows get fewer: this many cells in a fold.
_LANDMARK_CELLS = 2500
_LANDMARKS_PER_FOLD = 48, 100
# Of a row's anchor, left in its residual. Where landmarks are dense the residuals are tiny, and a
# row just past the last of them would be far out.
_ANCHOR_SHARE = 0.22
# Of the rows that a covariance is fitted to. Its cost grows as the cube of the lesser dimension.
_SAMPLE_CELLS = 2**19
_SAMPLE_ROWS = 600, 4000
_MOST_AXES_CELLS = 2**22
_BLOCK_CELLS = 2**15
_LEAST_BLOCK_ROWS = 64
_TAIL = 0.99
# A tail that rests on fewer rows would be fitted to them.
_LEAST_TAIL_ROWS = 20


class Estimates(NamedTuple):
    """Rows by columns. A size is the distance from the expected value, in usual errors."""

    expected: np.ndarray
    sizes: np.ndarray


@dataclass(frozen=True)
class Expectation:
    """`normal` is the model of a scaled row less its anchor, a mean of its nearest `landmarks`.

    `tails` is how many times its normal variance each column's residual needs to cover its tail.
    All three are of the columns that vary.
    """

    scaler: Scaler
    landmarks: np.ndarray
    normal: ShrunkGaussian
    tails: np.ndarray

    @classmethod
    def of_scorer(cls, scorer: Scorer) -> Self:
        """From the normal model and the rows that every method keeps for gaps."""
        width = len(scorer.scaler.varying)
        examples = scorer.imputer.examples
        landmarks = examples if len(examples) else np.zeros((1, width))
        # The anchor has noise of its own.
        tails = np.full(width, 1 + 1 / NEIGHBORS)
        return cls(scorer.scaler, landmarks, _with_ridge(scorer.imputer.normal), tails)

    @classmethod
    def fit(cls, X: np.ndarray, folds: np.ndarray, *, per_column: bool) -> Self:
        """To finite, healthy rows. Each one's anchor comes from the other `folds`."""
        scaler = Scaler.fit(X, slice(None), robust=False, per_column=per_column)
        Z = scaler.transform(X)[0]
        if not Z.shape[1]:
            return cls(scaler, Z[:1], ShrunkGaussian(Z[:0], np.empty(0), 1.0), np.empty(0))
        if per_column:
            deviations = Z.std(axis=0)
            Z /= deviations
            scaler.spread[scaler.varying] *= deviations
            scaler = Scaler(scaler.center, scaler.spread)
        # Each fold has its own, so that a state that recurs has landmarks in more than one.
        count = int(np.clip(_LANDMARK_CELLS // Z.shape[1], *_LANDMARKS_PER_FOLD))
        by_fold = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
        marks = np.concatenate([rows[choose_landmarks(Z[rows], count)] for rows in by_fold])
        sample = covariance_rows(*Z.shape)
        near = np.empty((len(sample), Z.shape[1]))
        for fold in np.unique(folds[sample]):
            own = folds[sample] == fold
            near[own] = anchors(NeighborIndex(Z[marks[folds[marks] != fold]]), Z[sample[own]])
        residuals = Z[sample] - near
        widened = residuals + _ANCHOR_SHARE * near
        return cls(scaler, Z[marks], _normal_of(widened), _tails(residuals, widened))

    @cached_property
    def usual_errors(self) -> np.ndarray:
        """In the columns' units; 0 for a constant."""
        errors = self.scaler.spread.copy()
        errors[self.scaler.varying] *= np.sqrt(self.tails / self.normal.precision_diagonal)
        return errors

    def scaled(self, X: np.ndarray) -> np.ndarray:
        """The standard scores of the columns that vary."""
        Z = self.scaler.transform(X)[0]
        return np.clip(Z, -FARTHEST, FARTHEST, out=Z)

    @cached_property
    def unrounded(self) -> Unrounding:
        return Unrounding(self.scaler, self.normal)

    def estimate(
        self, X: np.ndarray, most_broken: int = _MOST_BROKEN, threads: int = 1
    ) -> Estimates:
        """Infinity is a gap here."""
        scaler = self.scaler
        X = np.where(np.isinf(X), np.nan, X)
        expected = scaler.center[None].repeat(len(X), axis=0)
        sizes = np.zeros(X.shape)
        if len(scaler.constant):
            sizes[:, scaler.constant] = _MOVED * (scaler.movement(X) > 0)
        most = max(min(most_broken, (X.shape[1] - 1) // 2), 1)
        varying = scaler.varying if len(scaler.constant) else slice(None)

        def estimate_block(rows: slice) -> None:
            found = self._in_two_passes(self.scaled(X[rows]), most)
            with np.errstate(over="ignore"):
                expected[rows, varying] += found.expected * scaler.spread[varying]
            sizes[rows, varying] = found.sizes

        cells = max(_BLOCK_CELLS, _LEAST_BLOCK_ROWS * X.shape[1])
        blocks = row_blocks(len(X) if len(scaler.varying) else 0, X.shape[1], cells)
        map_threads(estimate_block, blocks, threads)
        return Estimates(expected, sizes)

    def to_tree(self) -> Tree:
        tree = {"scaler": self.scaler.to_tree(), "normal": normal_to_tree(self.normal)}
        return tree | {"landmarks": self.landmarks, "tails": self.tails}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        scaler = Scaler.from_tree(tree["scaler"])
        n_varying = len(scaler.varying)
        landmarks = stored_array(tree, "landmarks", (None, n_varying))
        if len(scaler.center) != width or not (len(landmarks) and np.isfinite(landmarks).all()):
            raise ValueError("the model of expected values is not valid")
        normal = stored_normal(tree["normal"], n_varying)
        return cls(scaler, landmarks, normal, stored_array(tree, "tails", (n_varying,)))

    @cached_property
    def _index(self) -> NeighborIndex:
        return NeighborIndex(self.landmarks)

    @cached_property
    def _for_elimination(self) -> tuple[tuple[np.ndarray, bool], np.ndarray]:
        normal = self.normal
        columns = np.array([normal.precision_diagonal, BROKEN**2 * self.tails])
        if normal._is_dense:
            return (normal._precision, True), columns
        loadings = normal.axes * np.sqrt(np.maximum(normal.relief, 0))[:, None]
        return (np.ascontiguousarray(loadings), False), columns

    def _in_two_passes(self, Z: np.ndarray, most: int) -> Estimates:
        """A broken cell drags the choice of neighbours, so they are chosen once more without it."""
        expected, sizes = self._about(anchors(self._index, Z), Z, most)
        worst = sizes.max(axis=1, keepdims=True)
        again = np.flatnonzero(worst > BROKEN)
        if len(again):
            is_broken = sizes[again] > np.maximum(COLLATERAL * worst[again], BROKEN)
            near = anchors(self._index, np.where(is_broken, np.nan, Z[again]))
            expected[again], sizes[again] = self._about(near, Z[again], most)
        return Estimates(expected, sizes)

    def _about(self, near: np.ndarray, Z: np.ndarray, most: int) -> Estimates:
        """Given the anchors `near`, and with up to `most` broken cells a row left out."""
        from hdout._model.elimination import eliminate

        is_gap = np.isnan(Z)
        residuals = self.normal.fill(Z - near)
        errors = self.normal.times_precision(residuals)
        precisions = np.empty(Z.shape)
        eliminate(errors, is_gap, *self._for_elimination, most, precisions)
        sizes = np.abs(errors) * np.sqrt(precisions / self.tails) * ~is_gap
        return Estimates(near + residuals - errors, sizes)


def covariance_rows(n: int, width: int) -> np.ndarray:
    """The numbers of enough rows for a covariance that only serves to name columns or rows."""
    return evenly(n, int(np.clip(_SAMPLE_CELLS // width, *_SAMPLE_ROWS)))


def _normal_of(residuals: np.ndarray) -> ShrunkGaussian:
    most_axes = max(32, _MOST_AXES_CELLS // residuals.shape[1])
    return _with_ridge(ShrunkGaussian.fit(residuals, most_axes))


def _with_ridge(normal: ShrunkGaussian) -> ShrunkGaussian:
    return ShrunkGaussian(normal.axes, normal.variances + _RIDGE, normal.floor + _RIDGE)


def _tails(residuals: np.ndarray, widened: np.ndarray) -> np.ndarray:
    """By a model of the other half of the rows, so that slow change counts as error too."""
    n = len(residuals)

    def score_block(outside: np.ndarray, held: np.ndarray) -> dict[str, Any]:
        return {"squares": _normal_of(widened[outside]).blame(residuals[held])}

    is_early = np.arange(n) < n // 2
    splits = [(half, np.flatnonzero(~half)) for half in (is_early, ~is_early)]
    level = max(min(_TAIL, 1 - _LEAST_TAIL_ROWS / n), 0.5)
    quantiles = np.quantile(cross_fit(score_block, splits)["squares"], level, axis=0)
    return np.maximum(quantiles / chi2_quantile(level, 1), 1)
