"""For each column, the least shift of it alone that a model flags in half of the rows.

It is measured and not derived, so that it holds for any method: rows like new healthy ones are
shifted and scored, and the shift is found at which their median score meets the limit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._model.columns.kinds import Kinds
from hdout._model.scorer import Scorer
from hdout.compute import row_blocks

# The time grows as the square of the width, so `info` and the report stop here.
MOST_LISTED_COLUMNS = 10_000
_PROBES = 128
# Each step of the search scores about this many rows, or one for each column if that is more.
_ROWS_A_STEP = 3000
_MOST_PROBES_A_COLUMN = 63
# These columns go first, and give the others a start that is near.
_PILOT_COLUMNS = 50
_BLOCK_CELLS = 2**22
# In logs. The root is interpolated in a bracket this wide, halved so often if that is affordable.
_BRACKET = np.log(1.3)
_HALVINGS = 2
# In logs of the start. Beyond these a shift counts as 0, or as infinite.
_LEAST = np.log(1e-5)
_MOST = np.log(1e7)

# From some of the places, and the logs of their shifts, to the score's excess over the limit.
_Excess = Callable[[np.ndarray, np.ndarray], np.ndarray]


def least_shifts(
    scorer: Scorer, kinds: Kinds, typical: float, limit: float, width: int | None = None
) -> np.ndarray:
    """Upward, in the columns' own units; of the first `width` columns if that is given.

    `typical` is the median score of new healthy rows.
    """
    width = width or scorer.width
    probes = _Probes.of(scorer, kinds, typical)
    pilot = np.unique(np.linspace(0, width - 1, _PILOT_COLUMNS).astype(int))
    rest = np.setdiff1d(np.arange(width), pilot)
    shifts = np.empty(width)
    shifts[pilot] = probes.least_shifts(pilot, 4.0, limit)
    factors = shifts[pilot] / probes.units[pilot]
    factors = factors[(factors > 0) & (factors < np.inf)]
    start = float(np.median(factors)) if len(factors) else 4.0
    shifts[rest] = probes.least_shifts(rest, start, limit)
    return shifts


def listed_shifts(fitted: Any, width: int) -> np.ndarray:
    """The sensitivity of a model or a monitor, or NaN if that would take too long."""
    return fitted.sensitivity() if width <= MOST_LISTED_COLUMNS else np.full(width, np.nan)


@dataclass(frozen=True)
class _Probes:
    """Healthy `rows` in the user's units, with noise; and the same rows `plain`, without it.

    `chosen` holds the numbers of those for each column. `units` is a guess at each column's scale.
    """

    scorer: Scorer
    kinds: Kinds
    rows: np.ndarray
    plain: np.ndarray
    chosen: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, scorer: Scorer, kinds: Kinds, typical: float) -> Self:
        """A wide model affords few probes a column, so it takes the most ordinary ones.

        Ordinary, that is, in the three things that decide which shift a row needs: its score, the
        column's value, and the column's residual given the others.
        """
        noise = scorer.noise if scorer.state is not None else np.zeros(scorer.width)
        examples = scorer.example_rows()
        X = examples[np.arange(_PROBES) % len(examples)]
        noisy = _like_new_rows(X, scorer, noise, typical)
        residuals = np.zeros(X.shape)
        if scorer.state is not None:
            Z = scorer.scaler.transform(X)[0]
            residuals[:, scorer.scaler.varying] = scorer.stand_in.normal.blame(Z)
        scores = scorer.statistics(noisy)["score"][:, None]
        middle = (len(X) - 1) / 2
        oddness = np.abs(_ranks(scores) - middle) + np.abs(_ranks(X) - middle) + _ranks(residuals)
        count = np.clip(_ROWS_A_STEP // scorer.width, 1, _MOST_PROBES_A_COLUMN)
        plain = kinds.undo(X)
        units = np.median(np.abs(kinds.undo(X + noise) - plain), axis=0)
        units = np.where(units > 0, units, np.abs(plain[0]) + (plain[0] == 0))
        chosen = np.argsort(oddness, axis=0)[:count].T
        return cls(scorer, kinds, kinds.undo(noisy), plain, chosen, units)

    def least_shifts(self, columns: np.ndarray, start: float, limit: float) -> np.ndarray:
        """The search starts at `start` units."""
        starts = start * self.units[columns]

        def excess(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
            return self._median_scores(columns[places], starts[places] * np.exp(logs)) - limit

        halvings = _HALVINGS if self.scorer.width <= _ROWS_A_STEP else 0
        return starts * np.exp(_roots(excess, len(columns), _BRACKET / 2**halvings))

    def _median_scores(self, columns: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The shifted cell gets no noise, which would only blur the answer."""
        count = self.chosen.shape[1]
        medians = np.empty(len(columns))
        for block in row_blocks(len(columns), count * self.scorer.width, _BLOCK_CELLS):
            rows = self.chosen[columns[block]].ravel()
            cells = columns[block].repeat(count)
            X = self.rows[rows]
            X[np.arange(len(X)), cells] = self.plain[rows, cells] + shifts[block].repeat(count)
            scores = self.scorer.statistics(self.kinds.apply(X))["score"]
            medians[block] = np.median(np.minimum(scores, 1e300).reshape(-1, count), axis=1)
        return medians


def _like_new_rows(X: np.ndarray, scorer: Scorer, noise: np.ndarray, typical: float) -> np.ndarray:
    """Rows that were in a fit score too low: by far, if it is wide.

    So they get as much noise as it takes for their median score to be that of new rows.
    """
    errors = noise * np.random.default_rng(1).standard_normal(X.shape)

    def excess(_: np.ndarray, logs: np.ndarray) -> np.ndarray:
        scores = scorer.statistics(X + np.exp(logs[0]) * errors)["score"]
        return np.median(scores, keepdims=True) - typical

    amount = np.exp(_roots(excess, 1, _BRACKET / 2**_HALVINGS)[0])
    return X + amount * errors if amount < np.inf else X


def _roots(excess: _Excess, n: int, width: float) -> np.ndarray:
    """Of `n` rising functions at once: a bracket that doubles from 0, and bisection to `width`.

    SciPy's own solvers take several times as many steps to a precision that is of no use here.
    """
    bounds = np.tile([-np.inf, np.inf], (n, 1))
    values = np.zeros((n, 2))
    places = np.arange(n)
    trials = np.zeros(n)
    while len(places):
        found = excess(places, trials)
        side = (found > 0).astype(int)
        bounds[places, side] = trials
        values[places, side] = found
        low, high = bounds.T
        places = np.flatnonzero((high - low > 1.001 * width) & (low < _MOST) & (high > _LEAST))
        low, high = bounds[places].T
        trials = np.where(np.isinf(high), low + np.maximum(low, _BRACKET), (low + high) / 2)
        trials = np.where(np.isinf(low), high + np.minimum(high, -_BRACKET), trials).clip(
            _LEAST, _MOST
        )
    low, high = bounds.T
    roots = np.where(np.isinf(high), np.inf, -np.inf)
    is_found = np.isfinite(bounds).all(axis=1)
    below, above = values[is_found].T
    roots[is_found] = low[is_found] + (high - low)[is_found] * below / (below - above)
    return roots


def _ranks(X: np.ndarray) -> np.ndarray:
    return X.argsort(axis=0).argsort(axis=0)
