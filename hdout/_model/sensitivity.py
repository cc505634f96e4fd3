"""For each column, the least shift of it alone that is flagged in half of the rows.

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
# Where their search starts, in the columns' noise.
_FIRST_GUESS = 4.0
_BLOCK_CELLS = 2**22
# In logs. The root is interpolated in a bracket this wide, halved so often if that is affordable.
_BRACKET = np.log(1.3)
_HALVINGS = 2
# In logs of the start. Beyond these a shift counts as 0, or as infinite.
_LEAST = np.log(1e-5)
_MOST = np.log(1e7)

# From some of the places, and the logs of their shifts, to the score's excess over the limit.
_Excess = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Response:
    """How a shift reaches the scorer, and what becomes of the scores. A model changes neither.

    The scorer has a feature for each of `width` columns, and then as many again for each lag.
    `center` is what was taken off the columns to make the first of those.
    """

    def __init__(self, center: np.ndarray) -> None:
        self.center = center
        self.width = len(center)

    def changes(self, columns: np.ndarray, shifts: np.ndarray, count: int) -> np.ndarray:
        """Of each column's own features in `count` shifted rows: columns by rows by lags."""
        return np.broadcast_to(shifts[:, None, None], (len(shifts), count, 1))

    def median_scores(self, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """From the scorer's scores of those rows, to what is compared with the limit."""
        return np.median(scores, axis=1)


def least_shifts(
    scorer: Scorer, kinds: Kinds, response: Response, typical: float, limit: float
) -> np.ndarray:
    """In the columns' own units, from their usual values: the larger of a rise and a fall.

    `typical` is the scorer's median score of new healthy rows.
    """
    probes = _Probes.of(scorer, response, typical)
    columns = np.arange(response.width)
    pilot = np.unique(np.linspace(0, response.width - 1, _PILOT_COLUMNS).astype(int))
    rest = np.setdiff1d(columns, pilot)
    units = probes.units
    rises = np.empty(response.width)
    rises[pilot] = probes.least_shifts(pilot, _FIRST_GUESS * units[pilot], limit)
    factors = (rises[pilot] / units[pilot])[_is_regular(rises[pilot])]
    starts = units * (np.median(factors) if len(factors) else _FIRST_GUESS)
    rises[rest] = probes.least_shifts(rest, starts[rest], limit)
    falls = np.full(response.width, -np.inf)
    seen = columns[np.isfinite(rises)]
    starts = np.where(_is_regular(rises), rises, starts)
    falls[seen] = probes.least_shifts(seen, -starts[seen], limit)
    usual = response.center + np.median(probes.plain[:, : response.width], axis=0)
    return _in_own_units(np.array([rises, falls]), usual, kinds).max(axis=0)


def listed_shifts(fitted: Any, width: int) -> np.ndarray:
    """The sensitivity of a model or a monitor, or NaN if that would take too long."""
    return fitted.sensitivity() if width <= MOST_LISTED_COLUMNS else np.full(width, np.nan)


@dataclass(frozen=True)
class _Probes:
    """Healthy `rows` as the scorer takes them, with noise; and the same rows `plain`, without it.

    `chosen` holds the numbers of those for each column. `units` is a guess at each column's scale.
    """

    scorer: Scorer
    response: Response
    rows: np.ndarray
    plain: np.ndarray
    chosen: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, scorer: Scorer, response: Response, typical: float) -> Self:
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
            residuals[:, scorer.scaler.varying] = scorer.imputer.normal.blame(Z)
        scores = scorer.statistics(noisy)["score"][:, None]
        middle = (len(X) - 1) / 2
        oddness = np.abs(_ranks(scores) - middle) + np.abs(_ranks(X) - middle) + _ranks(residuals)
        count = np.clip(_ROWS_A_STEP // scorer.width, 1, _MOST_PROBES_A_COLUMN)
        magnitudes = np.where(X[0] == 0, 1.0, np.abs(X[0]))
        units = np.where(noise > 0, noise, magnitudes)
        # Back in their random order, or a lasting shift would meet ever odder rows.
        chosen = np.sort(np.argsort(oddness, axis=0)[:count], axis=0).T
        return cls(scorer, response, noisy, X, chosen, units[: response.width])

    def least_shifts(self, columns: np.ndarray, starts: np.ndarray, limit: float) -> np.ndarray:
        """Each in the direction of the shift at which its search `starts`."""

        def excess(places: np.ndarray, logs: np.ndarray) -> np.ndarray:
            return self._median_scores(columns[places], starts[places] * np.exp(logs)) - limit

        halvings = _HALVINGS if self.scorer.width <= _ROWS_A_STEP else 0
        return starts * np.exp(_roots(excess, len(columns), _BRACKET / 2**halvings))

    def _median_scores(self, columns: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """The shifted column gets no noise, which would only blur the answer."""
        count = self.chosen.shape[1]
        changes = self.response.changes(columns, shifts, count)
        offsets = np.arange(0, self.scorer.width, self.response.width)
        scores = np.empty((len(columns), count))
        for block in row_blocks(len(columns), count * self.scorer.width, _BLOCK_CELLS):
            rows = self.chosen[columns[block]].ravel()
            cells = columns[block].repeat(count)[:, None] + offsets
            shifted = self.plain[rows[:, None], cells] + changes[block].reshape(cells.shape)
            X = self.rows[rows]
            np.put_along_axis(X, cells, shifted, axis=1)
            scores[block] = self.scorer.statistics(X)["score"].reshape(-1, count)
        return self.response.median_scores(columns, np.minimum(scores, 1e300))


def _is_regular(shifts: np.ndarray) -> np.ndarray:
    return (shifts > 0) & (shifts < np.inf)


def _in_own_units(shifts: np.ndarray, usual: np.ndarray, kinds: Kinds) -> np.ndarray:
    """The sizes of these shifts from `usual`. Of the kinds, only the logs change a size."""
    logs = Kinds(amounts=kinds.amounts)
    columns = logs.amounts[:, 0].astype(int)
    sizes = np.abs(shifts)
    sizes[:, columns] = np.abs(logs.undo(usual + shifts) - logs.undo(usual[None]))[:, columns]
    return sizes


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
        trials = np.where(np.isinf(low), high + np.minimum(high, -_BRACKET), trials)
        trials = trials.clip(_LEAST, _MOST)
    low, high = bounds.T
    roots = np.where(np.isinf(high), np.inf, -np.inf)
    is_found = np.isfinite(bounds).all(axis=1)
    below, above = values[is_found].T
    roots[is_found] = low[is_found] + (high - low)[is_found] * below / (below - above)
    return roots


def _ranks(X: np.ndarray) -> np.ndarray:
    return X.argsort(axis=0).argsort(axis=0)
