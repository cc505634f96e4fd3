"""Columns that need more than a unit: angles that wrap, and amounts with a long upper tail."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hdout._model.columns.scaling import Scaler
from hdout._storage.archive import Tree, stored_array
from hdout.stats import ShrunkGaussian

# Where a circle starts, and its period.
_CIRCLES = ((0.0, 360.0), (-180.0, 360.0), (0.0, math.tau), (-math.pi, math.tau))
# Of the period. Values that span less leave a seam too wide for `_cut`, whatever their variance.
_LEAST_ARC = 0.84
# A column is skewed if its upper half is this many times as long as its lower half.
_SKEWED = 2.0
# Values left out at each end of a column's range. A transform that hugs the extremes suits the
# calibration rows better than new ones, and raises the false-alarm rate with each column.
_PAST_THE_RANGE = 2
# The offset is at least the width of this lowest share of a column. Noise under sparse peaks has no
# lower bound, and with a tiny offset its lowest values would outrank a fault in any other column.
_LOWER_TAIL = 0.05
_MOST_ROWS_TO_COMPARE = 1000
_LARGEST = np.finfo(float).max


@dataclass(frozen=True)
class Kinds:
    """Column transforms. Each row of either array is a column's number and three parameters.

    An angle from its `start` up to its `cut` gets one `period` added. An amount becomes
    log(1 + (x - least) / offset), continued along its tangents outside `least` to `most`, so that
    a far value stays far.
    """

    angles: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))
    amounts: np.ndarray = field(default_factory=lambda: np.empty((0, 4)))

    @classmethod
    def with_angles(cls, X: np.ndarray) -> Self:
        """Cut each angle's circle opposite its mean direction. `X` may have gaps."""
        with np.errstate(all="ignore"):
            could_wrap = np.fmax.reduce(X, initial=-np.inf) - np.fmin.reduce(X, initial=np.inf)
        found = []
        for start, period in _CIRCLES:
            # Apart from spikes, an angle never leaves its circle.
            for j in _within(X, np.flatnonzero(could_wrap > _LEAST_ARC * period), start, period):
                if (cut := _cut(X[:, j], start, period)) is not None:
                    found.append((j, start, cut, period))
        return cls(np.array(found, float).reshape(-1, 4))

    @classmethod
    def with_amounts(cls, X: np.ndarray) -> Self:
        """Take logs of the skewed columns of the clean rows `X`, if that makes them likelier.

        The offset is the quantile estimate of a lognormal's: it centres the median in the range.
        The likelihood is that of all columns together, since logs would bend a linear relation.
        """
        ends = min(_PAST_THE_RANGE, len(X) // 4)
        ordered = np.sort(X, axis=0)
        least = ordered[ends]
        low = ordered[int(_LOWER_TAIL * len(X))]
        middle = ordered[(len(X) - 1) // 2] / 2 + ordered[len(X) // 2] / 2
        high = ordered[-1 - ends]
        with np.errstate(all="ignore"):
            skew = (high - middle) / (middle - least)
            offset = np.maximum((middle - least) / (skew - 1), low - least)
            # As far again in logs, where no healthy value gets.
            most = least - offset + (high - least + offset) * skew
            is_skewed = (skew > _SKEWED) & (offset > 5e-10 * (high - least)) & np.isfinite(most)
        columns = np.flatnonzero(is_skewed)
        if not len(columns):
            return cls()
        amounts = np.column_stack([np.arange(X.shape[1]), least, offset, most])[columns]
        X = X[:: math.ceil(len(X) / _MOST_ROWS_TO_COMPARE)]
        logs = cls(amounts=amounts).apply(X)
        jacobian = -(logs[:, columns].mean(axis=0) + np.log(offset[columns])).sum()
        # Among many columns some are skewed by chance, so the choice has a price (extended BIC).
        price = math.log(math.comb(X.shape[1], len(columns))) + len(columns) * math.log(len(X)) / 2
        is_likelier = jacobian - _log_volume(logs) + _log_volume(X) > price / len(X)
        return cls(amounts=amounts) if is_likelier else cls()

    def __bool__(self) -> bool:
        return bool(len(self.angles) or len(self.amounts))

    def apply(self, X: np.ndarray) -> np.ndarray:
        """A copy if any column changes. Gaps and infinities stay as they are, and no more arise."""
        if not self:
            return X
        X = X.copy()
        columns, start, cut, period = self.angles.T
        cells = X[:, columns.astype(int)]
        X[:, columns.astype(int)] += period * ((cells >= start) & (cells < cut))
        columns, least, offset, most = self.amounts.T
        cells = X[:, columns.astype(int)]
        inside = np.clip(cells, least, most)
        with np.errstate(over="ignore"):
            beyond = np.clip((cells - inside) / (inside - least + offset), -_LARGEST, _LARGEST)
        logs = np.log1p((inside - least) / offset) + beyond
        X[:, columns.astype(int)] = np.where(np.isinf(cells), cells, logs)
        return X

    def undo(self, X: np.ndarray) -> np.ndarray:
        """The inverse of `apply`, with each angle on its circle."""
        if not self:
            return X
        X = X.copy()
        columns, least, offset, most = self.amounts.T
        logs = X[:, columns.astype(int)]
        inside = np.clip(logs, 0, np.log1p((most - least) / offset))
        with np.errstate(over="ignore"):
            above = np.expm1(inside) + np.exp(inside) * (logs - inside)
            X[:, columns.astype(int)] = least + offset * above
        columns, start, _, period = self.angles.T
        X[:, columns.astype(int)] = start + (X[:, columns.astype(int)] - start) % period
        return X

    def least_slopes(self, width: int) -> np.ndarray:
        """For each column, the least that a unit after `apply` is worth in its own units."""
        slopes = np.ones(width)
        slopes[self.amounts[:, 0].astype(int)] = self.amounts[:, 2]
        return slopes

    def to_tree(self) -> Tree:
        return {"angles": self.angles, "amounts": self.amounts}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        angles, amounts = (stored_array(tree, key, (None, 4)) for key in ("angles", "amounts"))
        both = np.vstack([angles, amounts])
        is_valid = np.isfinite(both).all() and np.isin(both[:, 0], np.arange(width)).all()
        if not (is_valid and (amounts[:, 2] > 0).all() and (amounts[:, 1] <= amounts[:, 3]).all()):
            raise ValueError("the columns' kinds are not valid")
        return cls(angles, amounts)


def _within(X: np.ndarray, columns: np.ndarray, start: float, period: float) -> np.ndarray:
    """Those of `columns` that have no value just outside the circle."""
    # The first rows rule out nearly every column of a wide table.
    for rows in (X[:16], X):
        from_middle = np.abs(rows[:, columns] - (start + period / 2))
        columns = columns[~((from_middle > 0.5001 * period) & (from_middle < period)).any(axis=0)]
    return columns


def _cut(column: np.ndarray, start: float, period: float) -> float | None:
    """Where to cut, if the values run on across the seam and that cut halves their variance."""
    values = column[np.abs(column - (start + period / 2)) < period]
    is_whole_radians = period == math.tau and (values == np.round(values)).all()
    if 2 * len(values) <= np.count_nonzero(~np.isnan(column)) or is_whole_radians:
        return None
    seam = period - np.ptp(values)
    half_variance = values.var() / 2
    if 4 * seam**2 >= half_variance:
        return None
    direction = np.angle(np.exp(1j * math.tau / period * (values - start)).sum())
    cut = start + (direction / math.tau + 0.5) * period
    variance = np.var(values + period * (values < cut))
    return float(cut) if 4 * seam**2 < variance < half_variance else None


def _log_volume(X: np.ndarray) -> float:
    """Half the log determinant of the shrunk covariance of the columns that vary."""
    scaler = Scaler.fit(X, slice(None), robust=False)
    model = ShrunkGaussian.fit(scaler.transform(X)[0])
    flat = (len(scaler.varying) - len(model.variances)) * np.log(model.floor)
    return np.log(scaler.spread[scaler.varying]).sum() + (np.log(model.variances).sum() + flat) / 2
