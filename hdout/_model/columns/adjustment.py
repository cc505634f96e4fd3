"""Takes the effect of the inputs out of the other columns, by a robust additive regression.

A number enters as a linear spline, which goes on straight beyond the reference's range. A category
enters as an indicator for each level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hdout._errors import InputError
from hdout._inputs import is_category
from hdout._model.columns.kinds import Kinds
from hdout._model.columns.scaling import Scaler
from hdout._storage.archive import Tree, stored_array
from hdout.compute import row_blocks

_LINEAR, _HINGE, _LEVEL = range(3)
_KNOTS = (0.2, 0.4, 0.6, 0.8)
_ROWS_PER_TERM = 5
# Knots add variance, so they are used only with this many rows for each term.
_ROWS_PER_SPLINE_TERM = 30
# In robust spreads. An input farther out has too much leverage, and is treated as a gap.
_WILD = 10.0
_ROUNDING = 1e-12
# In standard deviations of a term: the most that an unknown input may explain.
_MOST_UNKNOWN = 4.0
_HUBER_STEPS = 15
# In mean absolute residuals; two standard deviations of normal noise.
_HUBER_LIMIT = 2.5
# A column whose spread falls by less is left as it is, and keeps its ties.
_LEAST_GAIN = 0.05


@dataclass(frozen=True)
class Adjustment:
    """Each row of `terms` is an input's column, the term's kind, its knot, mean and spread.

    `coefficients` is terms by columns. `noise` holds the centre and the spread of what they leave.
    """

    inputs: np.ndarray
    terms: np.ndarray
    coefficients: np.ndarray
    noise: np.ndarray

    @classmethod
    def fit(cls, X: np.ndarray, inputs: np.ndarray) -> Self:
        """`X` may have gaps and outliers."""
        if len(inputs) >= X.shape[1]:
            raise InputError("Every column is an input, so none is left to judge.")
        X = np.where(np.isinf(X), np.nan, X)
        for j in inputs:
            X[_is_wild(X[:, j]), j] = np.nan
        n_spline_terms = (len(_KNOTS) + 1) * len(inputs)
        n_knots = len(_KNOTS) if len(X) >= _ROWS_PER_SPLINE_TERM * n_spline_terms else 0
        terms = np.array([(j, *term, 0, 1) for j in inputs for term in _terms(X[:, j], n_knots)])
        terms = terms.reshape(-1, 5)
        blank = cls(inputs, terms, np.zeros((len(terms), X.shape[1])), np.ones((2, X.shape[1])))
        design = blank._design(X)
        complete = ~np.isnan(design).any(axis=1)
        if complete.sum() < _ROWS_PER_TERM * max(len(terms), 1):
            raise InputError(
                f"The inputs have {len(terms)} terms, which take {_ROWS_PER_TERM} rows each, but "
                f"only {complete.sum()} rows of the reference have every input. Use fewer inputs."
            )
        design = design[complete]
        terms[:, 3] = design.mean(axis=0)
        terms[:, 4] = np.where(np.ptp(design, axis=0) > 0, design.std(axis=0), 1)
        Y = X[complete]
        # An angle wraps round, which no additive model fits. It is left unadjusted.
        Y[:, np.r_[inputs, Kinds.with_angles(X).angles[:, 0].astype(int)]] = 0
        design = (design - terms[:, 3]) / terms[:, 4]
        coefficients, noise = _with_needed_knots(design, terms[:, 1] == _HINGE, Y)
        return replace(blank, coefficients=coefficients, noise=noise)

    def apply(self, X: np.ndarray) -> np.ndarray:
        """The columns less their `effects`, and the inputs as 0, or as gaps in an empty row."""
        effects = self.effects(X)
        adjusted = X - effects
        # Of a column that is computed from the inputs, only rounding is left.
        is_exact = np.abs(adjusted - self.noise[0]) < _ROUNDING * (np.abs(X) + np.abs(effects))
        np.copyto(adjusted, self.noise[0], where=is_exact)
        adjusted[:, self.inputs] = np.nan
        adjusted[:, self.inputs] = np.where(np.isnan(adjusted).all(axis=1), np.nan, 0)[:, None]
        return adjusted

    def effects(self, X: np.ndarray) -> np.ndarray:
        """An input that is missing, or a new category, gets the effect that suits its row best."""
        design = self._design(X)
        is_unknown = np.isnan(design)
        design[is_unknown] = 0
        effects = design @ self.coefficients
        incomplete = np.flatnonzero(is_unknown.any(axis=1))
        for part in row_blocks(len(incomplete), self.coefficients.size):
            rows = incomplete[part]
            effects[rows] += self._likeliest(X[rows] - effects[rows], is_unknown[rows])
        return effects

    def to_tree(self) -> Tree:
        return dict(vars(self))

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        inputs = stored_array(tree, "inputs", (None,), np.int64)
        terms = stored_array(tree, "terms", (None, 5))
        coefficients = stored_array(tree, "coefficients", (len(terms), width))
        noise = stored_array(tree, "noise", (2, width))
        are_columns = np.isin(np.r_[inputs, terms[:, 0]], np.arange(width)).all()
        is_finite = all(np.isfinite(array).all() for array in (terms, coefficients, noise))
        if not (are_columns and is_finite and (noise[1] > 0).all() and (terms[:, 4] > 0).all()):
            raise ValueError("the inputs' effects are not valid")
        return cls(inputs, terms, coefficients, noise)

    def _design(self, X: np.ndarray) -> np.ndarray:
        """Rows by standardised terms; NaN for all terms of an input that is not known."""
        columns, kinds, knots, means, spreads = self.terms.T
        cells = X[:, columns.astype(int)]
        is_level = (kinds == _LEVEL) & (cells == knots)
        has_level = is_level @ (columns[:, None] == columns)
        is_known = np.where(
            kinds == _LEVEL, has_level, (np.abs(cells) < 1e100) & ~is_category(cells)
        )
        values = np.where(kinds == _HINGE, np.maximum(cells - knots, 0), cells)
        values = np.where(kinds == _LEVEL, is_level, values)
        return (np.where(is_known, values, np.nan) - means) / spreads

    def _likeliest(self, residuals: np.ndarray, is_unknown: np.ndarray) -> np.ndarray:
        """The posterior mean of the unknown terms' effects, each of which has variance 1."""
        center, spread = self.noise
        is_seen = np.abs(residuals) < 1e100
        scaled = np.where(is_seen, residuals - center, 0) / spread
        slopes = self.coefficients / spread * is_unknown[:, :, None] * is_seen[:, None]
        information = np.eye(len(self.terms)) + slopes @ slopes.mT
        terms = np.linalg.solve(information, slopes @ scaled[:, :, None])[:, :, 0]
        # A rare level's indicator has a small spread, and must still be able to reach 1.
        reach = np.maximum(_MOST_UNKNOWN, (self.terms[:, 1] == _LEVEL) / self.terms[:, 4])
        return np.clip(terms, -reach, reach) @ self.coefficients


def _is_wild(column: np.ndarray) -> np.ndarray:
    seen = column[~np.isnan(column)]
    if not len(seen) or is_category(seen).any():
        return np.zeros(len(column), bool)
    scaler = Scaler.fit(seen[:, None], slice(None), robust=True)
    return np.abs(column / 2 - scaler.center / 2) > _WILD / 2 * scaler.spread


def _terms(column: np.ndarray, n_knots: int) -> list[tuple[int, float]]:
    """Each one's kind and knot. A level with too few rows counts as a new one."""
    seen = column[~np.isnan(column)]
    levels, counts = np.unique(seen, return_counts=True)
    if is_category(levels).any():
        return [(_LEVEL, level) for level in levels[counts >= _ROWS_PER_TERM]]
    if len(levels) < 2:
        return []
    knots = np.unique(np.quantile(seen, _KNOTS[:n_knots], method="nearest"))
    return [(_LINEAR, 0.0), *((_HINGE, knot) for knot in knots if levels[0] < knot < levels[-1])]


def _with_needed_knots(
    design: np.ndarray, is_hinge: np.ndarray, Y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`_huber`, with knots only where the BIC favours them. A straight line extrapolates better."""
    coefficients = np.zeros((len(is_hinge), Y.shape[1]))
    coefficients[~is_hinge], noise = _huber(design[:, ~is_hinge], Y)
    if not is_hinge.any():
        return coefficients, noise
    curved, curved_noise = _huber(design, Y)
    gain = 2 * len(Y) * np.log(noise[1] / curved_noise[1])
    is_curved = gain > is_hinge.sum() * np.log(len(Y))
    return np.where(is_curved, curved, coefficients), np.where(is_curved, curved_noise, noise)


def _huber(design: np.ndarray, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients, and the residuals' centres and spreads, for columns `Y` that have gaps.

    By Huber's pseudo-observations, so that all columns share one decomposition.
    """
    is_seen = ~np.isnan(Y)
    n_seen = np.maximum(is_seen.sum(axis=0), 1)
    middle = np.nanmedian(np.where(is_seen.any(axis=0), Y, 0), axis=0)
    Y = np.clip(np.where(is_seen, Y - middle, 0), -1e100, 1e100)
    design = np.c_[np.ones(len(Y)), design]
    solver = np.linalg.solve(design.T @ design + 1e-3 * np.eye(design.shape[1]), design.T)
    coefficients = np.zeros((design.shape[1], Y.shape[1]))
    # Wide at first, so that a rare level of a category can be reached.
    limit = 2 * np.quantile(np.abs(Y), 0.99, axis=0)
    unadjusted = np.minimum(np.abs(Y), limit).sum(axis=0) / n_seen
    for _ in range(_HUBER_STEPS):
        residuals = np.clip((Y - design @ coefficients) * is_seen, -limit, limit)
        coefficients += solver @ residuals
        spread = np.abs(residuals).sum(axis=0) / n_seen
        limit = _HUBER_LIMIT * spread
    left = np.abs((Y - design @ coefficients) * is_seen)
    left = np.minimum(left, 2 * np.quantile(np.abs(Y), 0.99, axis=0)).sum(axis=0) / n_seen
    helps = left < (1 - _LEAST_GAIN) * unadjusted
    spread = np.where(unadjusted > 0, np.maximum(spread, 1e-6 * unadjusted), 1)
    return coefficients[1:] * helps, np.array([middle + coefficients[0], spread])
