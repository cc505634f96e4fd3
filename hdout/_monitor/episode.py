"""A run of outlying rows, from the first until enough normal ones have followed."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hdout._monitor.diagnosis import Finding, fault_kind
from hdout._monitor.dynamics import Dynamics
from hdout._storage.archive import Tree, stored_array

_ROWS_KEPT = 100
_MOST_SUSPECTS = 5
_SUSPECT_SHARE = 0.2
_FORGETTING = 0.8
# The blame of a sensor that is ten standard deviations off.
_FULL_VOTE = 100.0
# One sensor is the cause if it explains this share of the outlying rows.
_EXPLAINS = 0.4


def leading(blame: np.ndarray) -> list[int]:
    """The few columns whose blame is near the largest, likeliest first."""
    order = np.argsort(-blame, kind="stable")[:_MOST_SUSPECTS]
    return order[blame[order] >= _SUSPECT_SHARE * blame[order[0]]].tolist()


@dataclass
class Episode:
    """`trace` holds the first rows' errors and expected values, which tell the kind of fault."""

    start: int
    last: int
    peak: int
    peak_score: float
    n_outliers: int
    n_traced: int
    n_explained: np.ndarray
    blame: np.ndarray
    recent_blame: np.ndarray
    trace: np.ndarray

    @classmethod
    def opened(cls, row: int, width: int) -> Self:
        sums = np.zeros((3, width))
        return cls(
            row,
            row,
            row,
            -np.inf,
            0,
            0,
            sums[0],
            sums[1],
            sums[2],
            np.zeros((_ROWS_KEPT, 2, width)),
        )

    def record(self, row: int, score: float, is_outlier: bool, finding: Finding) -> None:
        if self.n_traced < _ROWS_KEPT:
            self.trace[self.n_traced] = finding.error, finding.expected
            self.n_traced += 1
        if not is_outlier:
            return
        self.last, self.n_outliers = row, self.n_outliers + 1
        if score > self.peak_score:
            self.peak, self.peak_score = row, score
        # No row has more than one vote, or a single wild one would decide for the whole event.
        unit = max(float(finding.blame.max()), _FULL_VOTE)
        self.n_explained += finding.explains
        self.blame += finding.blame / unit
        self.recent_blame *= _FORGETTING
        self.recent_blame += finding.blame / unit

    def suspects(self, *, recent: bool) -> list[int]:
        return leading(self.recent_blame if recent else self.blame)

    def scope_and_kind(self, dynamics: Dynamics) -> tuple[str, str | None]:
        sensor = self.suspects(recent=False)[0]
        if self.n_explained[sensor] < _EXPLAINS * self.n_outliers:
            return "process", None
        signals = self.trace[: self.n_traced, :, sensor]
        # Undo the smoothing and the differencing, to see the fault as the sensor had it.
        before = np.vstack([[0, signals[0, 1]], signals[:-1]])
        signals = (signals - dynamics.smoothing * before) / (1 - dynamics.smoothing)
        if dynamics.wandering[sensor]:
            return "sensor", fault_kind(*signals.cumsum(axis=0).T)
        error, expected = signals[: self.last - self.start + 1].T
        return "sensor", fault_kind(*_while_faulty(error, expected))

    def to_tree(self) -> Tree:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        blank = cls.opened(0, width).to_tree()
        episode = cls(
            **{
                key: stored_array(tree, key, like.shape).copy()
                if np.ndim(like)
                else type(like)(tree[key])
                for key, like in blank.items()
            }
        )
        if not (0 < episode.n_traced <= _ROWS_KEPT and episode.start <= episode.last):
            raise ValueError("the open event is not valid")
        return episode


def _while_faulty(error: np.ndarray, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An event may open with a chance outlier, and smoothing keeps it going after the fault."""
    large = np.flatnonzero(~(np.abs(error) < np.abs(error).max() / 3))
    return error[large[0] : large[-1] + 1], expected[large[0] : large[-1] + 1]
