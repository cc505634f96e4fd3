"""The evidence of one open event of outlying rows."""

from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Self

import numpy as np

from hdout._input import Label
from hdout._model.expectation import BROKEN
from hdout._monitor.baseline import Baseline
from hdout._monitor.readings import Event, Kind
from hdout._monitor.watching.diagnosis import Findings, expected_readings
from hdout._monitor.watching.event_log import known_values, with_times_as_text, with_times_read
from hdout._monitor.watching.fault_kinds import fault_kind
from hdout._monitor.watching.features import DECAY
from hdout._monitor.watching.suspects import MOST_SUSPECTS, rank_suspects
from hdout._storage.archive import Tree, stored_array
from hdout.compute import _bare_kernel

_ROWS_TRACED = 100
# The blame of a sensor that is ten standard deviations off. No row has more than this one vote, or
# a single wild one would decide for the whole event.
FULL_VOTE = 100.0
# One sensor is the cause if it explains this share of the outlying rows.
_EXPLAINS = 0.4
# The rows of `sums`. The last three are those of `Findings` in the clearest row.
_VOTES, _EXPLAINED, _OBSERVED, _LEVELS, _EXPECTED = range(5)


@dataclass(eq=False)
class Episode:
    """An open event of outlying rows.

    Attributes:
        opened: The row that revealed it, which may be later than its `start`.
        own: A mask of the sensors that no later fault has claimed.
        trace: The levels and expected values of its first rows, which tell the kind of fault.
        nested: Whether it began within another event.
        lead: One of its sensors that is broken.
        paused: For how many rows the machine has been off since it opened.
    """

    start: int
    opened: int
    own: np.ndarray
    sums: np.ndarray
    trace: np.ndarray
    nested: bool
    lead: int = 0
    last: int = 0
    peak: int = 0
    peak_score: float = -np.inf
    largest_size: float = -1.0
    n_outliers: int = 0
    paused: int = 0
    start_time: datetime | None = None
    peak_time: datetime | None = None
    end_time: datetime | None = None

    @classmethod
    def open(cls, start: int, opened: int, own: np.ndarray, *, nested: bool) -> Self:
        sums = np.zeros((_EXPECTED + 1, len(own)))
        sums[_OBSERVED:] = np.nan
        return cls(start, opened, own, sums, np.empty((2, 0, len(own))), nested, 0, opened, opened)

    def record(self, rows: np.ndarray, scores: np.ndarray, findings: Findings) -> None:
        """Take the outliers with these row numbers."""
        if rows[0] < self.opened + _ROWS_TRACED:
            n_traced = rows.searchsorted(self.opened + _ROWS_TRACED)
            places = rows[:n_traced] - self.opened
            # The normal rows between them have no error.
            trace = np.zeros((2, max(places[-1] + 1, self.trace.shape[1]), len(self.own)))
            trace[:, : self.trace.shape[1]] = self.trace
            self.trace = trace
            trace[0, places] = findings.levels[:n_traced]
            trace[1, places] = findings.expected[:n_traced]
        clearest, self.largest_size = _record(
            findings.blame, findings.sizes, self.own, self.sums, self.largest_size
        )
        self.last = int(rows[-1])
        self.n_outliers += len(rows)
        peak = scores.argmax()
        if scores[peak] > self.peak_score:
            self.peak = int(rows[peak])
            self.peak_score = float(scores[peak])
        if clearest >= 0:
            self.sums[_OBSERVED:] = [part[clearest] for part in findings[2:]]

    def suspects(self) -> list[int]:
        found = np.empty(MOST_SUSPECTS, np.int64)
        rank_suspects(np.where(self.own, self.sums[_VOTES], -1), found)
        return [j for j in found.tolist() if j >= 0]

    def event(self, baseline: Baseline, labels: tuple[Label, ...]) -> Event:
        """As it stands, with no end."""
        blamed = self.suspects()
        votes = self.sums[_VOTES]
        is_sensor = self.sums[_EXPLAINED, blamed[0]] >= _EXPLAINS * self.n_outliers
        expected = expected_readings(baseline, *self.sums[_OBSERVED:, None])[0]
        return Event(
            self.start,
            None,
            self.peak,
            self.peak_score,
            tuple(labels[j] for j in blamed),
            tuple((votes[blamed] / (votes.sum() or 1)).tolist()),
            "sensor" if is_sensor else "process",
            self._kind(baseline, blamed[0]) if is_sensor else None,
            known_values(self.sums[_OBSERVED, blamed]),
            known_values(expected[blamed]),
            start_time=self.start_time,
            peak_time=self.peak_time,
        )

    def to_tree(self) -> Tree:
        return with_times_as_text({field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        blank = cls.open(0, 0, np.ones(width, bool), nested=False)
        tree = with_times_read(tree)
        found: dict[str, Any] = {}
        for key, like in blank.to_tree().items():
            if np.ndim(like):
                shape = tuple(size or None for size in like.shape)
                found[key] = stored_array(tree, key, shape, like.dtype).copy()
            else:
                found[key] = tree[key] if like is None else type(like)(tree[key])
        if not (found["own"].any() and np.isfinite(found["sums"][_VOTES]).all()):
            raise ValueError("an open event is not valid")
        return cls(**found | {"lead": range(width)[found["lead"]]})

    def _kind(self, baseline: Baseline, sensor: int) -> Kind | None:
        dynamics = baseline.dynamics
        unit = baseline.row_score.expectation.scaler.spread[sensor] or 1
        levels, expected = self.trace[:, : self.last - self.opened + 1, sensor]
        with np.errstate(all="ignore"):
            signals = np.array([levels - expected, expected]).T / unit
        signals = np.minimum(np.maximum(signals, -1e100), 1e100)
        if not len(signals):
            return None
        # Undo the smoothing and the high-pass filter, to see the fault as the sensor had it.
        if dynamics.smoothing:
            before = np.nan_to_num(np.vstack([[0, signals[0, 1]], signals[:-1]]))
            signals = (signals - dynamics.smoothing * before) / (1 - dynamics.smoothing)
        if dynamics.wandering[sensor]:
            faded = np.nancumsum(signals, axis=0) - signals
            signals += (1 - dynamics.shaping[DECAY, sensor]) * faded
        return fault_kind(*signals.T)


@_bare_kernel
def _record(
    blame: np.ndarray, sizes: np.ndarray, own: np.ndarray, sums: np.ndarray, largest_size: float
) -> tuple[int, float]:
    """Add the rows' votes. Returns the row that has a new `largest_size`, or -1, and that size."""
    clearest = -1
    for i in range(len(blame)):
        lead = 0
        most = -1.0
        n_broken = 0
        for j in range(len(own)):
            if own[j] and blame[i, j] > most:
                lead = j
                most = blame[i, j]
        weight = 1 / max(most, FULL_VOTE)
        for j in range(len(own)):
            sums[_VOTES, j] += own[j] * blame[i, j] * weight
            n_broken += own[j] & (sizes[i, j] > BROKEN)
        # The lead explains the row if no other sensor is broken.
        n_others = n_broken - 1 if sizes[i, lead] > BROKEN else n_broken
        if n_others == 0:
            sums[_EXPLAINED, lead] += 1
        if sizes[i, lead] > largest_size:
            clearest = i
            largest_size = sizes[i, lead]
    return clearest, largest_size
