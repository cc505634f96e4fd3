"""What the monitor knows as normal. Learning makes it, and watching only reads it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hdout._model.calibration import Calibration
from hdout._model.columns.rounding import Rounding
from hdout._monitor.spans import mean_cluster_size
from hdout._monitor.watching.features import Dynamics
from hdout._monitor.watching.row_score import RowScore
from hdout._monitor.watching.running_mean import RunningMean
from hdout._storage.archive import Tree, stored_array


@dataclass(frozen=True)
class Baseline:
    """`scores` are those of healthy rows that the fit had not seen, in time order."""

    dynamics: Dynamics
    rounding: Rounding
    row_score: RowScore
    running_mean: RunningMean
    scores: np.ndarray
    comes_in_runs: bool

    @cached_property
    def calibration(self) -> Calibration:
        if not self.comes_in_runs:
            return Calibration(self.scores)
        # High scores cluster in time, so each rank is raised by the mean cluster size less one.
        is_high = self.scores > np.quantile(self.scores, 0.9)
        return Calibration(self.scores, mean_cluster_size(is_high) - 1)

    def unrounded(self, levels: np.ndarray, X: np.ndarray, half_steps: np.ndarray) -> np.ndarray:
        """The likeliest `levels` of the rows `X`, whose cells may be off by `half_steps`."""
        if kinds := self.dynamics.kinds:
            half_steps = np.abs(kinds.apply(X + half_steps) - kinds.apply(X - half_steps)) / 2
            half_steps = np.nan_to_num(half_steps, posinf=0)
        return self.row_score.expectation.unrounded(
            levels, levels - half_steps, levels + half_steps
        )

    def expected_levels(self, levels: np.ndarray) -> np.ndarray:
        """`levels`, with each row that has a gap replaced by its expected values."""
        rows = np.isnan(levels).any(axis=1)
        expected = levels.copy()
        expected[rows] = self.row_score.expectation.estimate(levels[rows]).expected
        return expected

    def to_tree(self) -> Tree:
        return {
            "dynamics": self.dynamics.to_tree(),
            "rounding": self.rounding.to_tree(),
            "row_score": self.row_score.to_tree(),
            "running_mean": asdict(self.running_mean),
            "scores": self.scores,
            "comes_in_runs": self.comes_in_runs,
        }

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        dynamics = Dynamics.from_tree(tree["dynamics"], width)
        scores = stored_array(tree, "scores", (None,))
        if len(scores) < 2 or not np.isfinite(scores).all():
            raise ValueError("the calibration scores are not valid")
        row_score = RowScore.from_tree(tree["row_score"], width, dynamics.lags)
        rounding = Rounding.from_tree(tree["rounding"], width)
        running_mean = RunningMean.from_tree(tree["running_mean"])
        return cls(dynamics, rounding, row_score, running_mean, scores, bool(tree["comes_in_runs"]))
