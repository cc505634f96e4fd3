"""What each sensor should have read, in the rows that call for it."""

from typing import NamedTuple, Self

import numpy as np

from hdout._monitor.normal import Normal

# The size of a cell that is infinite.
_CERTAIN = 1e6
# With more broken sensors, it is the process.
_MOST_BROKEN = 4


class Findings(NamedTuple):
    """Rows by sensors. `sizes` are errors in usual errors, and `blame` is in their squares.

    `observed` is as read. `levels` is how the score saw it, and `expected` is on that scale.
    """

    blame: np.ndarray
    sizes: np.ndarray
    observed: np.ndarray
    levels: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(
        cls,
        normal: Normal,
        observed: np.ndarray,
        features: np.ndarray,
        half_steps: np.ndarray | None,
        blame: np.ndarray | None,
        *,
        threads: int = 1,
    ) -> Self:
        """With the score's own `blame` if it has any, since that also sees the lags."""
        expectation, current = normal.row_score.expectation, features[:, : observed.shape[1]]
        expected, sizes = expectation.estimate(current, half_steps, _MOST_BROKEN, threads)
        blame = np.square(sizes) if blame is None else np.add(blame[:, 0], blame[:, 1], dtype=float)
        if (is_infinite := np.isinf(observed)).any():
            blame[is_infinite], sizes[is_infinite] = _CERTAIN**4, _CERTAIN
        return cls(blame, sizes, observed, current, expected)

    def rows(self, rows: slice) -> Self:
        return type(self)(*[part[rows] for part in self])


def expected_readings(
    normal: Normal, observed: np.ndarray, levels: np.ndarray, expected: np.ndarray
) -> np.ndarray:
    """The `expected` levels in the sensors' own units; NaN where a wandering one has no reading."""
    dynamics = normal.dynamics
    with np.errstate(all="ignore"):
        baseline = dynamics.kinds.apply(observed) - levels
        return dynamics.kinds.undo(
            expected + np.where(dynamics.wandering, baseline, dynamics.center)
        )
