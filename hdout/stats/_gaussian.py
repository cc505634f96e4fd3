"""A normal model whose covariance is shrunk towards a sphere, so that it serves any shape."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout.compute import row_blocks
from hdout.stats._factors import needed_axes
from hdout.stats._neighbors import nearest_row
from hdout.stats._pca import Spectrum
from hdout.stats._univariate import chi2_quantile

_SHRINKAGES = np.r_[np.logspace(-6, -0.5, 34), 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97]
_ROWS_TO_CHOOSE_SHRINKAGE = 1000
# In mean variances: from a relation that holds to rounding, to a column that nothing predicts.
_RIDGES = np.logspace(-4, 2, 13)
_ROUNDING = 1e-14


@dataclass(frozen=True)
class ShrunkGaussian:
    """Mean zero, `variances` along the orthonormal rows of `axes`, and `floor` across them.

    `ridges`, if given, is what each column's regression on the others adds to every variance.
    """

    axes: np.ndarray
    variances: np.ndarray
    floor: float
    ridges: np.ndarray | None = None

    @classmethod
    def fit(cls, X: np.ndarray, most_axes: int | None = None) -> Self:
        """Fit the centred matrix `X`, with the shrinkage that left-out rows favour."""
        step = math.ceil(len(X) / _ROWS_TO_CHOOSE_SHRINKAGE)
        return cls.fit_with_scores(X, slice(None, None, step or 1), most_axes)[0]

    @classmethod
    def fit_with_scores(
        cls, X: np.ndarray, rows: np.ndarray | slice, most_axes: int | None = None
    ) -> tuple[Self, np.ndarray]:
        """`fit`, with `X[rows]` to choose the shrinkage; and those rows along the axes."""
        spectrum = Spectrum(X)
        n, p = X.shape
        axes = spectrum.axes(most_axes)
        variances = spectrum.variances
        scores = spectrum.scores(rows)
        if not len(variances):
            return cls(axes, variances, 1.0), scores
        shrinkage = _likeliest_shrinkage(scores, variances, n, p)
        floor = shrinkage * variances.sum() / p
        kept, dropped = np.split((1 - shrinkage) * variances, [len(axes)])
        across = _variance_across(dropped, n - 1 - len(axes), p - len(axes))
        return cls(axes, kept + floor, float(floor + across)), scores[:, : len(axes)]

    @classmethod
    def fit_regressions(cls, X: np.ndarray) -> tuple[Self, np.ndarray]:
        """Fit the centred `X` for `residuals`; also gives their standard deviations on new rows.

        Each column gets the ridge that generalised cross-validation favours (Golub, Heath and
        Wahba 1979). One ridge for all would blur a tight relation, or overfit every other column.
        A very wide table with a few factors keeps only its first axes.
        """
        spectrum = Spectrum(X)
        axes = spectrum.axes(needed_axes(X, spectrum))
        variances = spectrum.variances[: len(axes)]
        ridges = _RIDGES * (spectrum.variances.sum() / X.shape[1] or 1)
        across = np.zeros(X.shape[1])
        if len(axes) < len(spectrum.variances):
            total = np.einsum("ij,ij->j", X, X) / (len(X) - 1)
            across = np.maximum(total - variances @ np.square(axes), _ROUNDING * total)
        errors = _regression_errors(axes, variances, across, ridges, len(X))
        best = np.argmin(errors * _upper_confidence(variances, ridges, len(X))[:, None], axis=0)
        floor = float(ridges[best].min())
        noise = np.sqrt(errors[best, np.arange(len(best))])
        return cls(axes, variances + floor, floor, ridges[best] - floor), noise

    def residuals(self, X: np.ndarray, nonzero: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Each cell, less what the other cells of its row predict.

        If most columns of `X` are all zeros, it saves time to name the `nonzero` ones.
        """
        if self._is_dense:
            return X[:, nonzero] @ self._residual_maker[nonzero]
        fitted, unexplained = self._regressions
        residuals = X[:, nonzero] @ self.axes.T[nonzero] @ fitted
        np.subtract(X, residuals, out=residuals)
        residuals /= unexplained
        return residuals

    def blame(self, X: np.ndarray) -> np.ndarray:
        """For each cell, how far the squared distance falls if the other cells predict it."""
        return np.square(self.times_precision(X)) / self.precision_diagonal

    def fill(self, X: np.ndarray) -> np.ndarray:
        """`X` with each NaN replaced by its expected value given the rest of its row."""
        gaps = np.isnan(X)
        if not (gaps.any() and self.relief.any()):
            return np.where(gaps, 0.0, X)
        if self._is_dense:
            return self._filled_by_rows(X, int(np.count_nonzero(gaps, axis=1).max()))
        filled = np.where(gaps, 0.0, X)
        rows = np.flatnonzero(gaps.any(axis=1))
        scores = filled @ self._loadings
        for alike, missing in _gap_patterns(gaps, rows):
            for part in row_blocks(len(missing), missing.shape[1] * len(self.axes), 2**17):
                cells = alike[part, None, :], missing[part, :, None]
                filled[cells] = self._expected_gaps(missing[part], scores[alike[part]].mT)
        return filled

    def fill_near(self, X: np.ndarray, examples: np.ndarray) -> np.ndarray:
        """As `fill`, about the example that is nearest on the observed cells and not about 0.

        With several modes, the plain expected value can lie between them, where no row is.
        """
        anchors = examples[nearest_row(X, examples)]
        return np.where(np.isnan(X), anchors + self.fill(X - anchors), X)

    def draw_gaps(self, X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """`X` with each NaN drawn at random, given the rest of its row."""
        along = rng.standard_normal((len(X), len(self.axes)))
        draw = np.sqrt(self.floor) * rng.standard_normal(X.shape)
        draw += along * np.sqrt(np.maximum(self.variances - self.floor, 0)) @ self.axes
        # A free draw, corrected to agree with the observed cells, is a conditional draw.
        return np.where(np.isnan(X), draw + self.fill(X - draw), X)

    @property
    def shrinkage(self) -> float:
        """The sphere's share of the total variance."""
        sphere = self.floor * self.axes.shape[1]
        return float(sphere / (sphere + np.sum(self.variances - self.floor)))

    @cached_property
    def precision_diagonal(self) -> np.ndarray:
        """One over each column's variance given all the others."""
        return 1 / self.floor - np.einsum("k,kj,kj->j", self.relief, self.axes, self.axes)

    @cached_property
    def relief(self) -> np.ndarray:
        """The Woodbury weights: the precision matrix is I / floor - axes' diag(relief) axes."""
        return 1 / self.floor - 1 / self.variances

    def times_precision(self, X: np.ndarray) -> np.ndarray:
        """`X` times the inverse of the covariance."""
        if self._is_dense:
            return X @ self._precision
        weighted = (X @ self.axes.T * (-self.floor * self.relief)) @ self.axes
        weighted += X
        weighted /= self.floor
        return weighted

    @property
    def _is_dense(self) -> bool:
        """Whether one product with the precision costs less than two with the axes."""
        return 2 * len(self.axes) >= self.axes.shape[1]

    @cached_property
    def _precision(self) -> np.ndarray:
        return np.eye(self.axes.shape[1]) / self.floor - self.axes.T * self.relief @ self.axes

    @cached_property
    def _loadings(self) -> np.ndarray:
        """Columns by axes. But for signs, the precision is (I - loadings loadings') / floor."""
        return np.multiply(self.axes.T, np.sqrt(np.abs(self.relief * self.floor)), order="C")

    @cached_property
    def _regressions(self) -> tuple[np.ndarray, np.ndarray]:
        """The map from scores on the axes to fitted cells, and 1 less each cell's own weight."""
        ridges = np.zeros(1) if self.ridges is None else self.ridges
        fitted = (self.variances - self.floor)[:, None] * self.axes
        fitted /= self.variances[:, None] + ridges
        return fitted, 1 - np.einsum("kj,kj->j", fitted, self.axes)

    @cached_property
    def _residual_maker(self) -> np.ndarray:
        fitted, unexplained = self._regressions
        maker = self.axes.T @ fitted
        maker.flat[:: len(maker) + 1] -= 1
        maker /= -unexplained
        return maker

    def _filled_by_rows(self, X: np.ndarray, most_gaps: int) -> np.ndarray:
        from hdout.stats._conditional import fill_gaps

        filled = np.array(X, float, order="C")
        if filled.shape[1:] != self.axes.shape[1:]:
            raise ValueError(f"Expected {self.axes.shape[1]} columns, not the shape {X.shape}.")
        cells = np.empty(most_gaps, np.int64)
        factor = np.empty((most_gaps, most_gaps))
        fill_gaps(filled, self._precision, cells, factor, np.empty(most_gaps))
        return filled

    def _expected_gaps(self, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """For each row of `columns`, by the smaller of two systems that Woodbury's identity joins.

        `scores` are the observed cells times their loadings: patterns by axes by rows.
        """
        loadings = self._loadings[columns]
        signs = np.sign(self.relief)
        # A product of an array with itself takes half the time.
        signed = loadings * signs if (signs < 0).any() else loadings
        if (size := columns.shape[1]) <= len(self.axes):
            return np.linalg.solve(np.eye(size) - signed @ loadings.mT, signed @ scores)
        return signed @ np.linalg.solve(np.eye(len(self.axes)) - loadings.mT @ signed, scores)


def _gap_patterns(gaps: np.ndarray, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The `rows` and the columns of each pattern of gaps, one pattern a row.

    A pattern's rows share one system, and patterns of one shape come together, for one LAPACK call.
    """
    if len(rows) == 1:
        yield rows[None], np.flatnonzero(gaps[rows[0]])[None]
        return
    bits = np.ascontiguousarray(np.packbits(gaps, axis=1)[rows])
    keys = bits.view(f"S{bits.shape[1]}").ravel()
    order = np.argsort(keys)
    rows = rows[order]
    keys = keys[order]
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    counts = np.diff(starts, append=len(rows))
    patterns = gaps[rows[starts]]
    shapes = counts * (gaps.shape[1] + 1) + patterns.sum(axis=1)
    for shape in np.unique(shapes):
        own = np.flatnonzero(shapes == shape)
        columns = np.flatnonzero(patterns[own]).reshape(len(own), -1) % gaps.shape[1]
        yield rows[starts[own, None] + np.arange(counts[own[0]])], columns


def _variance_across(dropped: np.ndarray, degrees: int, dimensions: int) -> float:
    """The sum of the `dropped` eigenvalues, over the effective number of `dimensions` it fills.

    Copies of a column leave dimensions empty. Counted in, they would make the others seem tight.
    """
    if not len(dropped):
        return 0.0
    total = dropped.sum()
    # Satterthwaite's, less the part that sampling adds to the sum of the squared eigenvalues.
    inverse = np.square(dropped / total).sum() - 1 / max(degrees, 1)
    return float(total * max(inverse, 1 / dimensions))


def _regression_errors(
    axes: np.ndarray, variances: np.ndarray, across: np.ndarray, ridges: np.ndarray, n: int
) -> np.ndarray:
    """Ridges by columns: the GCV estimate of the squared error of predicting a column.

    `across` is each column's variance off the `axes`.
    """
    kept = variances / (variances + ridges[:, None])
    weights = np.square(axes)
    unexplained = 1 - kept @ weights
    mean_squares = ((variances * np.square(1 - kept)) @ weights + across) / np.square(unexplained)
    # The trace of the hat matrix of all columns, less the part of the one that is predicted.
    degrees = kept.sum(axis=1, keepdims=True) - (kept * (1 - kept)) @ weights / unexplained
    return mean_squares / np.square(1 - degrees / max(n - 1, 1))


def _upper_confidence(variances: np.ndarray, ridges: np.ndarray, n: int) -> np.ndarray:
    """For each ridge, the factor from a GCV estimate to its 99% upper bound.

    With about as many rows as columns, a small ridge leaves the residuals one or two degrees of
    freedom (Satterthwaite's), and the estimate is then tiny by chance in some columns.
    """
    left = ridges[:, None] / (variances + ridges[:, None])
    unfitted = max(n - 1 - len(variances), 0)
    degrees = np.square(left.sum(axis=1) + unfitted) / (np.vecdot(left, left) + unfitted)
    return degrees / chi2_quantile(0.01, degrees)


def _likeliest_shrinkage(scores: np.ndarray, variances: np.ndarray, n: int, p: int) -> float:
    """Leaving a row out is a rank-one change, so one decomposition serves every candidate."""
    if n < 3:
        return float(_SHRINKAGES[-1])
    losses = _losses(_SHRINKAGES, scores, variances, n, p)
    best = int(np.argmin(losses))
    if not 0 < best < len(losses) - 1:
        return float(_SHRINKAGES[best])
    # The vertex of a parabola, since a point of the grid would jump from one refit to the next.
    logs = np.log(_SHRINKAGES[best - 1 : best + 2])
    falling, rising = np.diff(losses[best - 1 : best + 2]) / np.diff(logs)
    return float(np.exp(np.interp(0, [falling, rising], logs[:2] / 2 + logs[1:] / 2)))


def _losses(
    shrinkages: np.ndarray, scores: np.ndarray, variances: np.ndarray, n: int, p: int
) -> np.ndarray:
    floors = shrinkages * variances.sum() / p
    kept = (1 - shrinkages) / (n - 2)
    spectra = np.outer(variances * (n - 1), kept) + floors
    inside = np.square(scores) @ (1 / spectra)
    # Without a row the mean moves too, which stretches that row's deviation.
    stretch = n / (n - 1)
    remaining = np.maximum(1 - stretch * kept * inside, 1e-100)
    volume = np.log(spectra).sum(axis=0) + (p - len(variances)) * np.log(floors)
    return volume + np.mean(np.log(remaining) + stretch**2 * inside / remaining, axis=0)
