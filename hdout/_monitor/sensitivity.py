"""The least lasting shifts that a monitor finds, with its filter and its running mean at work."""

from dataclasses import replace

import numpy as np

from hdout._model.columns.kinds import Kinds
from hdout._model.sensitivity import Response, least_shifts
from hdout._monitor.baseline import Baseline
from hdout._monitor.watching.clock import Intervals
from hdout._monitor.watching.conversion import Conversion
from hdout._monitor.watching.features import DEAD_BAND, DECAY, Filter

# A shift is judged by its first rows. With no such bound, one that takes the running mean over the
# limit only in the long run would count as found. The faults that `evaluate` plants are as long.
FAULT_ROWS = 40


def least_lasting_shifts(baseline: Baseline, limit: float) -> np.ndarray:
    """For each column, in its unit."""
    dynamics = baseline.dynamics
    typical = baseline.running_mean.typical
    response = _StepResponse(baseline)
    shifts = least_shifts(baseline.row_score.scorer, dynamics.kinds, response, typical, limit)
    shifts = np.maximum(shifts, dynamics.shaping[DEAD_BAND])
    return np.where(dynamics.watched, shifts, np.inf)


class _StepResponse(Response):
    """Passes a step through the filter, and the scores of its rows through the running mean.

    The scored rows are spread evenly over the step's first rows, and each stands for those near it.
    """

    def __init__(self, baseline: Baseline) -> None:
        dynamics = baseline.dynamics
        super().__init__(dynamics.center)
        self._running_mean = baseline.running_mean
        # A wandering sensor's jump becomes its new level, so only its time constant counts.
        fading = np.rint(1 / (1 - dynamics.shaping[DECAY])).astype(int)
        self._n_rows = np.where(dynamics.wandering, np.minimum(fading, FAULT_ROWS), FAULT_ROWS)
        # The step is given as converted. The dead band is a bound on the answer.
        shaping = dynamics.shaping.copy()
        shaping[DEAD_BAND] = 0
        plain = replace(
            dynamics, kinds=Kinds(), shaping=shaping, conversion=Conversion.plain(self.width)
        )
        self._filter = Filter.fresh(plain)
        n_before = 2 * dynamics.settling_rows + 2
        steps = np.arange(-n_before, FAULT_ROWS)[:, None]
        at_rest = dynamics.center * np.where(dynamics.wandering, steps, 1)
        _features(self._filter, at_rest[:n_before])
        self._at_rest = at_rest[n_before:]

    def changes(self, columns: np.ndarray, shifts: np.ndarray, count: int) -> np.ndarray:
        """The filter keeps the columns apart, so one pass serves them all."""
        X = self._at_rest.copy()
        X[:, columns] += shifts
        features = _features(self._filter.copy(), X).reshape(FAULT_ROWS, -1, self.width)
        # What the filter takes for a spike is a gap, which changes nothing.
        return np.nan_to_num(features[_spread(count, self._n_rows[columns]), :, columns[:, None]])

    def median_scores(self, columns: np.ndarray, scores: np.ndarray) -> np.ndarray:
        medians = np.empty(len(columns))
        for n_rows in np.unique(self._n_rows[columns]).tolist():
            chosen = self._n_rows[columns] == n_rows
            series = np.ascontiguousarray(scores[chosen][:, _spread(n_rows, scores.shape[1])])
            for own in series:
                self._running_mean.apply(own, 0.0)
            medians[chosen] = np.median(series, axis=1)
        return medians


def _features(filter: Filter, X: np.ndarray) -> np.ndarray:
    intervals = Intervals.even(len(X))
    return filter.features(filter.levels(X, intervals), intervals.holes, np.nan_to_num)


def _spread(count: int, n: int | np.ndarray) -> np.ndarray:
    """The middles of `count` equal parts of `n` places; a row of them for each `n`."""
    return np.multiply.outer(n, 2 * np.arange(count) + 1) // (2 * count)
