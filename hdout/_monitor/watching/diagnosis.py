"""What each sensor should have read, in the rows that call for it."""

from typing import NamedTuple, Self

import numpy as np

from hdout._monitor.baseline import Baseline
from hdout._monitor.watching.scored import Scored

# The size of a cell that is infinite.
_INFINITE_SIZE = 1e6
# With more broken sensors, or over a third of them, it is the process.
_MOST_BROKEN = 4
_FEW_ROWS = 1000


class Findings(NamedTuple):
    """Rows by sensors. `sizes` are absolute standardised residuals; `blame` is like their squares.

    `observed` is as read. `levels` is how the score saw it, and `expected` is on that scale.
    """

    blame: np.ndarray
    sizes: np.ndarray
    observed: np.ndarray
    levels: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(cls, baseline: Baseline, scored: Scored, rows: slice | np.ndarray) -> Self:
        observed = scored.X[rows]
        width = observed.shape[1]
        levels = scored.features[rows, :width]
        most = min(_MOST_BROKEN, width // 3)
        threads = baseline.row_score.scorer.settings.threads if len(levels) > _FEW_ROWS else 1
        expected, sizes = baseline.row_score.expectation.estimate(levels, most, threads)
        blame = np.square(sizes)
        if scored.residuals is not None:
            # These also see the steps. Twice their rarity is about a squared z-score.
            blame += 2 * baseline.row_score.rarity(scored.residuals[rows])
        if (is_infinite := np.isinf(observed) & baseline.dynamics.watched).any():
            blame[is_infinite] = _INFINITE_SIZE**4
            sizes[is_infinite] = _INFINITE_SIZE
        # A column that is not watched is no suspect, even in a row that blames none.
        blame[:, ~baseline.dynamics.watched] = -1e-300
        return cls(blame, sizes, observed, levels, expected)

    def rows(self, rows: slice) -> Self:
        return type(self)(*[part[rows] for part in self])


def expected_readings(
    baseline: Baseline, observed: np.ndarray, levels: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The `expected` levels in the sensors' own units; NaN where that takes a missing reading."""
    dynamics = baseline.dynamics
    with np.errstate(all="ignore"):
        offset = dynamics.kinds.apply(observed) - levels
        return dynamics.kinds.undo(
            expected + np.where(dynamics.is_relative, offset, dynamics.center)
        )
