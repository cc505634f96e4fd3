"""What each sensor should have read, in the rows that call for it."""

from typing import NamedTuple, Self

import numpy as np

from hdout._model.expectation.expectation import BROKEN
from hdout._monitor.normal import Normal
from hdout.compute import _bare_kernel

# The size of a cell that is infinite.
_CERTAIN = 1e6
# With more broken sensors, or over a third of them, it is the process.
_MOST_BROKEN = 4
# A sensor with this share of the largest blame would explain the row about as well.
_RIVAL = 0.7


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
        parts: np.ndarray | None,
        *,
        threads: int = 1,
    ) -> Self:
        """With the `parts` of the score's own blame if it has any, since they also see the lags."""
        expectation, current = normal.row_score.expectation, features[:, : observed.shape[1]]
        most = min(_MOST_BROKEN, observed.shape[1] // 3)
        expected, sizes = expectation.estimate(current, half_steps, most, threads)
        if parts is None:
            blame = np.square(sizes)
        else:
            _add_without_smearing(parts, sizes, blame := np.empty(sizes.shape))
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


@_bare_kernel
def _add_without_smearing(parts: np.ndarray, sizes: np.ndarray, blame: np.ndarray) -> None:
    """A lone broken sensor smears those that it predicts."""
    for i in range(len(sizes)):
        n_broken, of_broken = 0, 0.0
        for j in range(sizes.shape[1]):
            blame[i, j] = parts[i, 0, j] + parts[i, 1, j]
            n_broken += sizes[i, j] > BROKEN
            of_broken += blame[i, j] * (sizes[i, j] > BROKEN)
        for j in range(sizes.shape[1] * (n_broken == 1)):
            if blame[i, j] < _RIVAL * of_broken:
                blame[i, j] = min(blame[i, j], sizes[i, j] * sizes[i, j])
