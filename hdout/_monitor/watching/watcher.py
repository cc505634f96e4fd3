"""Passes rows through the stages, in blocks or one by one."""

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np

from hdout._input import Label
from hdout._monitor.config import Config
from hdout._monitor.readings import Event, Reading, Readings
from hdout._monitor.watching.alarm import OutlierCount
from hdout._monitor.watching.bands import Bands, BandsCallback
from hdout._monitor.watching.clock import Clock, Intervals
from hdout._monitor.watching.diagnosis import Findings, expected_readings
from hdout._monitor.watching.episodes import Context, Episodes
from hdout._monitor.watching.features import Filter
from hdout._monitor.watching.outages import Outages
from hdout._monitor.watching.scored import Scored
from hdout._monitor.watching.sensors import SensorChecks
from hdout._monitor.window import Stretch
from hdout._storage.archive import Tree

_NORMAL_ROW = np.zeros(1, bool)


@dataclass
class Watcher:
    """The state of each stage. `mean` is the score's EWMA."""

    context: Context
    clock: Clock
    checks: SensorChecks
    filter: Filter
    mean: float
    outliers: OutlierCount
    episodes: Episodes
    outages: Outages

    def __post_init__(self) -> None:
        self._last_score = np.nan
        self.renew(self.context)

    @classmethod
    def fresh(cls, context: Context, config: Config, clock: Clock, checks: SensorChecks) -> Self:
        dynamics = context.baseline.dynamics
        outliers = OutlierCount(config.hysteresis)
        episodes = Episodes.none(config, dynamics.width)
        return cls(
            context, clock, checks, Filter.fresh(dynamics), 0.0, outliers, episodes, Outages()
        )

    def renew(self, context: Context) -> None:
        """Carry on with another rate, window or fit of the same dynamics."""
        self.context = context
        calibration = context.baseline.calibration
        self.limit = calibration.limit(context.rate)
        self._p_value = calibration.p_value

    def step(self, row: np.ndarray, micros: int) -> Reading:
        """`watch` for one row, without the cost of arrays while nothing happens."""
        scored = self._score(row[None], self.clock.take_one(micros))
        score = scored.scores.item()
        in_alarm = self.outliers.count >= self.episodes.config.persistence
        if score > self.limit or in_alarm or scored.changes or self.outages.known:
            return next(iter(self._judge(scored, np.array([micros]))))
        self.context.window.append(scored.usable, micros, score)
        if self.outliers.count and not self.outliers.take(_NORMAL_ROW)[0]:
            self.episodes.close_all(self.context)
        return Reading(score, self._p_value(score), False, False, ())

    def watch(
        self, X: np.ndarray, micros: np.ndarray, on_bands: BandsCallback | None = None
    ) -> Readings:
        scored = self._score(X, self.clock.take(micros))
        if on_bands:
            bands = Bands.of(self.context.baseline, self._findings(scored, slice(None)))
            on_bands(self.context.window.end, self.limit, bands)
        return self._judge(scored, micros)

    def skip(self, stretch: Stretch, running: int | None) -> None:
        """Rows in which the column `running` says that the machine is off. Events stay open."""
        n = len(stretch.rows)
        self.filter.carry(stretch.rows)
        is_running_column = np.arange(stretch.rows.shape[1]) == running
        is_kept = self.filter.dynamics.conversion.carried | is_running_column
        stretch = stretch._replace(
            rows=np.where(is_kept, stretch.rows, np.nan), healthy=np.zeros(n, bool)
        )
        self.clock.take(stretch.micros)
        self.clock.was_off = True
        self.episodes.pause(n)
        for outage in self.outages.known:
            outage.opened += n
        self.context.window.extend(stretch)

    def peek(self, row: np.ndarray, micros: int) -> tuple[float, float]:
        """The score and p-value that `step` would give."""
        state = self.checks, self.filter, self.mean
        self.checks = self.checks.copy()
        self.filter = self.filter.copy()
        try:
            score = self._score(row[None], self.clock.next_interval(micros)).scores.item()
        finally:
            self.checks, self.filter, self.mean = state
        return score, self._p_value(score)

    @property
    def is_last_row_outlying(self) -> bool:
        """By its own score, and not as the aftermath of a fault in the running mean."""
        return self.context.baseline.running_mean.alone(self._last_score) > self.limit

    def ignore(self, sensors: list[int]) -> None:
        """Report no outages of these sensors. The list replaces any earlier one."""
        self.outages.ignored = sensors
        runs = self.checks.change_at(0).runs
        self.outages.take(self.context.window.end, runs, np.full(runs.shape, np.nan), self.context)

    def open_events(self) -> list[Event]:
        return self.outages.events() + self.episodes.events(self.context)

    def close_events(self) -> None:
        self.episodes.close_all(self.context)
        for outage in self.outages.open:
            self.outages.close(outage, self.context.window.end - 1, self.context)

    def to_tree(self) -> Tree:
        stages = {
            name: getattr(self, name).to_tree()
            for name in ("checks", "filter", "episodes", "outages")
        }
        counts = {"outliers": self.outliers.count, "calm_rows": self.outliers.calm_rows}
        return stages | counts | {"clock": asdict(self.clock), "mean": self.mean}

    @classmethod
    def from_tree(cls, tree: Tree, context: Context, config: Config) -> Self:
        dynamics = context.baseline.dynamics
        width = dynamics.width
        counts = (min(abs(int(tree[key])), 2**62) for key in ("outliers", "calm_rows"))
        return cls(
            context,
            Clock.from_tree(tree["clock"]),
            SensorChecks.from_tree(tree["checks"], width),
            Filter.from_tree(tree["filter"], dynamics),
            float(tree["mean"]),
            OutlierCount(config.hysteresis, *counts),
            Episodes.from_tree(tree["episodes"], config, width),
            Outages.from_tree(tree["outages"], width),
        )

    def _score(self, X: np.ndarray, intervals: Intervals) -> Scored:
        """sensor checks -> features -> score"""
        baseline = self.context.baseline
        half_steps, steps = baseline.rounding.half_steps(X) or (None, None)
        usable, changes, any_infinite = self.checks.check(X, steps)
        levels = self.filter.levels(usable, intervals)
        if half_steps is not None:
            levels = baseline.unrounded(levels, X, half_steps)
        features = self.filter.features(levels, intervals.holes, baseline.expected_levels)
        scores, residuals = baseline.row_score.score(features)
        self._last_score = scores.item(-1)
        self.mean = baseline.running_mean.apply(scores, self.mean)
        if any_infinite:
            scores[np.isinf(X[:, baseline.dynamics.watched]).any(axis=1)] = np.inf
        return Scored(X, usable, changes, features, scores, residuals)

    def _judge(self, scored: Scored, micros: np.ndarray) -> Readings:
        """alarm -> event"""
        scores = scored.scores
        window = self.context.window
        first_row = self.context.window.end
        is_outlier = scores > self.limit
        counts = self.outliers.take(is_outlier)
        alarm = counts >= self.episodes.config.persistence
        suspects: list[tuple[Label, ...]] = [()] * len(scores)
        readings = Readings(scores, self._p_values(scores), is_outlier, alarm, suspects)
        with window.taking(Stretch(scored.usable, micros, np.ones(len(scores), bool), scores)):
            self._note_outliers(scored, counts > 0, first_row, readings)
            if scored.changes or self.outages.known:
                self._note_outages(scored, first_row, readings)
        return readings

    def _p_values(self, scores: np.ndarray) -> np.ndarray:
        if len(scores) == 1:
            return np.array([self._p_value(scores.item())])
        return self.context.baseline.calibration.p_values(scores)

    def _note_outliers(
        self, scored: Scored, in_run: np.ndarray, first_row: int, readings: Readings
    ) -> None:
        """Only outliers are diagnosed. The normal rows of an alarm keep the last suspects."""
        context = self.context
        suspects = readings.suspects
        outliers = readings.is_outlier.nonzero()[0]
        if readings.alarm[0] and not readings.is_outlier[0]:
            suspects[0] = self.episodes.suspects(context.labels)
        if len(outliers):
            chosen = slice(None) if len(outliers) == len(in_run) else outliers
            findings = self._findings(scored, chosen)
            # Outliers are of one run if no row outside a run lies between them.
            runs = np.cumsum(~in_run)[outliers]
            bounds = [0, *((runs[1:] != runs[:-1]).nonzero()[0] + 1).tolist(), len(outliers)]
            for part in map(slice, bounds, bounds[1:]):
                if runs[part.start]:
                    self.episodes.close_all(context)
                rows = outliers[part]
                blamed = self.episodes.take(
                    first_row + rows, scored.scores[rows], findings.rows(part), context
                )
                for row, names in zip(rows.tolist(), blamed, strict=True):
                    suspects[row] = names
        for row in (readings.alarm & ~readings.is_outlier).nonzero()[0].tolist():
            suspects[row] = suspects[max(row - 1, 0)]
        if not in_run[-1]:
            self.episodes.close_all(context)

    def _note_outages(self, scored: Scored, first_row: int, readings: Readings) -> None:
        done = 0
        for index, runs in scored.changes:
            self._add_dead_sensors(readings, done, index)
            found = self._findings(scored, slice(index, index + 1))
            done = index
            expected = expected_readings(
                self.context.baseline, found.observed, found.levels, found.expected
            )
            values = np.vstack([found.observed, expected])
            self.outages.take(first_row + index, runs, values, self.context)
        self._add_dead_sensors(readings, done, len(readings))
        self.outages.expire(first_row + len(readings) - 1, self.context)

    def _add_dead_sensors(self, readings: Readings, start: int, end: int) -> None:
        if not (dead := tuple(self.context.labels[j] for j in self.outages.dead())):
            return
        for i in range(start, end):
            if not (blamed := readings.suspects[i]):
                readings.suspects[i] = dead
            else:
                # A chance outlier does not displace a dead sensor.
                is_first = readings.is_outlier[i] and readings.alarm[i]
                both = blamed + dead if is_first else dead + blamed
                readings.suspects[i] = tuple(dict.fromkeys(both))
        readings.alarm[start:end] = True

    def _findings(self, scored: Scored, rows: slice | np.ndarray) -> Findings:
        return Findings.of(self.context.baseline, scored, rows)
