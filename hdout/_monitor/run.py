"""A monitor's state from warm-up to watching, and its checkpoint."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Self

import numpy as np

from hdout._errors import InputError, warn
from hdout._input import Table, checked_columns
from hdout._inputs import find_columns, is_on, places_of
from hdout._limits import MAX_WINDOW_ROWS
from hdout._missing import Missing
from hdout._model.model import (
    Model,
    inputs_of,
    legend_of,
    parts_of,
    stored_settings,
    with_running_column,
)
from hdout._model.settings import Settings, checked_rate
from hdout._monitor import old_formats
from hdout._monitor.baseline import Baseline
from hdout._monitor.columns import Columns
from hdout._monitor.config import Config
from hdout._monitor.learner import Learner
from hdout._monitor.learning.health import Health
from hdout._monitor.learning.reference import FitResult, TooFewValues, learn_model, learn_reference
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.readings import Reading, Readings
from hdout._monitor.spans import leading_run
from hdout._monitor.stops import last_values, with_short_stops, without_stops
from hdout._monitor.watching.bands import BandsCallback
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.episodes import Context
from hdout._monitor.watching.event_log import EventLog, event_log, event_to_tree, stored_event
from hdout._monitor.watching.features import WATCHED
from hdout._monitor.watching.sensors import SensorChecks
from hdout._monitor.watching.watcher import Watcher
from hdout._monitor.window import Stretch, Window
from hdout._storage.archive import Tree
from hdout._table import Legend
from hdout._time import NO_TIME, Times

# Blocks this small reuse each other's memory. Larger ones would cost page faults.
_BLOCK_CELLS = 2**18
# Wide tables get more cells, so that a block's fixed cost is shared by enough rows.
_LEAST_BLOCK_ROWS = 256
_MOST_BLOCK_CELLS = 2**20
# A warm-up that goes on holds at most this many times `warmup` rows.
_MOST_WARM_UPS = 20
_NO_TIMES = (
    "accept_after is a duration, but the rows have no times. Give them a datetime column or index, "
    "or pass a number of rows."
)


@dataclass
class Run:
    """It warms up while it has no `learner`. `on_bands` is called with each block's normal bands.

    `was_on` is whether the machine ran in the last row.
    """

    settings: Settings
    config: Config
    missing: Missing
    rate: float
    seed: int
    columns: Columns = field(default_factory=Columns)
    log: EventLog = field(default_factory=event_log)
    learner: Learner | None = None
    health: Health | None = None
    on_bands: BandsCallback | None = None
    was_on: bool = True

    def __post_init__(self) -> None:
        self._next_stop = 0
        self.warmup = Window(self.config.warmup, Stretch.of(np.empty((0, 0))), 0)

    def adopt(self, model: Model) -> None:
        """Watch with this model as it is."""
        if self.config.running is not None:
            model = with_running_column(model, self.config.running)
        self.settings = parts_of(model)[0].settings
        config = replace(self.config, inputs=inputs_of(model))
        self.config = config
        width = model.n_columns
        named = Table(np.empty((0, width)), model.columns, None, legend_of(model))
        self.columns = Columns.of(named.without_codes(self.missing), is_final=True)
        window = Window(config.window_for(len(model.set_aside)), Stretch.of(named.values), 0)
        result = learn_model(model)
        if config.running is not None:
            result.baseline.dynamics.shaping[WATCHED, -1] = 0
        checks = SensorChecks.unlearned(
            width, result.baseline.dynamics.watched & config.sensor_checks
        )
        self.health = Health.of_model(model)
        self._begin(result, window, Clock(), checks, config.warmup)

    def rebaseline(self) -> None:
        if not self.learner:
            return
        watcher = self.learner.watcher
        window = self.window
        start = max((event.start for event in watcher.open_events()), default=window.start)
        held = self._with_short_stops(window.between(start, window.end))
        if len(held.rows) >= self.config.warmup:
            self.learn_held(held)
            return
        watcher.close_events()
        self.learner = None
        self.warmup = Window(self.config.warmup, Stretch.of(held.rows, held.micros), window.end)
        self.warmup.zone = window.zone

    @property
    def baseline(self) -> Baseline:
        """Only after the warm-up."""
        assert self.learner
        return self.learner.watcher.context.baseline

    @property
    def window(self) -> Window:
        return self.learner.watcher.context.window if self.learner else self.warmup

    @property
    def rows_to_warm_up(self) -> int:
        """Rows until the next attempt to learn; 0 after the warm-up."""
        if self.learner:
            return 0
        held = len(self.warmup)
        to_next_multiple = self.config.warmup - held % self.config.warmup
        return max(min(to_next_multiple, self.warmup.capacity - held), 1)

    def take_row(self, values: np.ndarray, times: Times | None) -> Reading:
        learner = self.learner
        lacks_time = times is None and self.config.has_duration
        if learner is None or lacks_time or not self.runs_in(values):
            return next(iter(self.take_rows(values[None], times)))
        self.was_on = True
        if times is not None:
            learner.watcher.context.window.zone = times.zone
        reading = learner.watcher.step(values, NO_TIME if times is None else int(times.micros[0]))
        if learner.watcher.context.window.end >= self._next_stop:
            self._attend(learner)
        return reading

    def runs_in(self, row: np.ndarray) -> bool:
        """Whether the machine runs in this next row."""
        return self.config.running is None or bool(self._is_on(row[None], self.was_on)[0])

    def take_rows(self, X: np.ndarray, times: Times | None) -> Readings:
        """Judge the rows in blocks, which end where the baseline may change."""
        knows_step = self.learner and self.learner.watcher.clock.step
        if times is None and self.config.has_duration and len(X) and not knows_step:
            raise InputError(_NO_TIMES)
        micros = np.full(len(X), NO_TIME) if times is None else times.micros
        runs = self._is_on(X, self.was_on)
        parts = []
        done = 0
        while done < len(X):
            if times:
                self.window.zone = times.zone
            rows = slice(done, done + self._next_block_size(runs[done:], X.shape[1]))
            parts.append(self._take_block(X[rows], micros[rows], runs[rows]))
            done += len(parts[-1])
        return Readings._joined(parts)

    def _next_block_size(self, runs: np.ndarray, width: int) -> int:
        """After the warm-up, a block also ends where the machine starts or stops."""
        if not self.learner:
            return self.rows_to_warm_up
        most = max(min(_block_rows(width), self.learner.next_fit() - self.window.end), 1)
        return leading_run(runs[:most] == runs[0])

    def _take_block(self, X: np.ndarray, micros: np.ndarray, runs: np.ndarray) -> Readings:
        self.was_on = bool(runs[-1])
        learner = self.learner
        if not learner:
            return self._warm_up(Stretch.of(self._marked(X, runs), micros))
        if self.was_on:
            readings = learner.watcher.watch(X, micros, self.on_bands)
        else:
            learner.watcher.skip(Stretch.of(self._marked(X, runs), micros), self._running_place())
            readings = _unjudged(len(X))
        if self.window.end >= self._next_stop:
            self._attend(learner)
        return readings

    def _running_place(self) -> int | None:
        """The index of the `running` column; None if there is none, or no row has had it yet."""
        running = self.config.running
        return None if running is None else find_columns([running], self.columns.labels)[0]

    def _is_on(self, X: np.ndarray, was_on: bool) -> np.ndarray:
        place = self._running_place()
        return np.ones(len(X), bool) if place is None else is_on(X[:, place], was_on)

    def _marked(self, X: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """With no gap in the column that says whether the machine runs."""
        if (place := self._running_place()) is None:
            return X
        X = X.copy()
        X[:, place] = runs
        return X

    def _with_short_stops(self, held: Stretch) -> Stretch:
        runs = self._is_on(held.rows, True)
        return held if runs.all() else with_short_stops(held, runs)

    def _attend(self, learner: Learner) -> None:
        try:
            learner.attend()
        finally:
            self._next_stop = learner.next_stop()

    def _warm_up(self, stretch: Stretch) -> Readings:
        if stretch.rows.shape[1] != self.warmup.width:
            self.warmup = self.warmup.resized(self.warmup.capacity, stretch.rows.shape[1])
        before = len(self.warmup)
        is_due = len(stretch.rows) == self.rows_to_warm_up
        self.warmup.extend(stretch)
        if not self._is_on(stretch.rows, True).all():
            old = self.warmup
            self.warmup = Window(old.capacity, self._with_short_stops(old.contents()), old.end)
            self.warmup.zone = old.zone
            is_due &= len(self.warmup) == before + len(stretch.rows)
        if is_due:
            self.learn_held(self.warmup.contents())
        return _unjudged(len(stretch.rows))

    def learn_held(self, held: Stretch) -> None:
        time = Times(held.micros, self.window.zone)
        table = Table(held.rows, self.columns.names, time, self.columns.legend)
        try:
            self.learn(table.without_codes(self.missing, look_again=True))
        except TooFewValues:
            if self.learner:
                raise
            self._prolong_warm_up(held)

    def _prolong_warm_up(self, held: Stretch) -> None:
        """Up to the next multiple of `warmup` rows, counted from the first that has a value."""
        warn("The warm-up has too few values to learn from, so it goes on.")
        size = self.config.warmup
        n = len(held.rows)
        n_blank = leading_run(np.isnan(held.rows).all(axis=1))
        most_warm_ups = min(_MOST_WARM_UPS, MAX_WINDOW_ROWS // size)
        n_kept = min(n - n_blank, (most_warm_ups - 1) * size)
        kept = Stretch(*(part[n - n_kept :] for part in held))
        old = self.warmup
        self.warmup = Window((n_kept // size + 1) * size, kept, old.end)
        self.warmup.zone = old.zone

    def learn(self, table: Table) -> None:
        config = self.config
        stretch = Stretch.of(table.values, table.time.micros if table.time else None)
        clock = Clock.learned(stretch.micros)
        if config.has_duration and clock.step is None:
            raise InputError(_NO_TIMES)
        if excess := config.excess_patience(clock.step):
            raise InputError(f"{excess} Pass a shorter one.")
        runs = stretch.healthy
        if config.running is not None:
            runs = is_on(table.values[:, places_of([config.running], table.names, "running")[0]])
        values, intervals = without_stops(table.values, clock.intervals(stretch.micros), runs)
        running = table if runs.all() else Table(values, table.columns)
        # From the row count, so that a checkpoint needs no generator state.
        rng = np.random.default_rng([self.seed, self.window.end])
        healthy = runs.copy()
        result, is_healthy, health = learn_reference(running, intervals, self.settings, config, rng)
        healthy[runs] = is_healthy
        self.health = health
        checks = SensorChecks.unlearned(table.values.shape[1], config.sensor_checks)
        if config.sensor_checks:
            dynamics = result.baseline.dynamics
            checks.learn(running.values, dynamics.watched, dynamics.conversion.carried)
        self.columns = Columns.of(table, is_final=True)
        self.config = config.with_names(table.names)
        window = Window(
            config.window_for(len(healthy)), stretch._replace(healthy=healthy), self.window.end
        )
        window.zone = table.time.zone if table.time else None
        self._begin(result, window, clock, checks, None)
        self.was_on = bool(runs[-1])
        if self.learner and config.inputs:
            # An input that stayed unknown until its next change would explain any fault away.
            known = np.full(table.values.shape[1], np.nan)
            inputs = places_of(config.inputs, table.names, "inputs")
            known[inputs] = last_values(table.values[:, inputs])
            self.learner.watcher.filter.carry(known[None])

    def _begin(
        self,
        result: FitResult,
        window: Window,
        clock: Clock,
        checks: SensorChecks,
        holds_known_at: int | None,
    ) -> None:
        if self.learner:
            self.learner.watcher.close_events()
        context = Context(result.baseline, self.columns.labels, self.rate, window, self.log)
        watcher = Watcher.fresh(context, self.config, clock, checks)
        self._resume(watcher, result.regimes, holds_known_at)

    def _resume(self, watcher: Watcher, regimes: Regimes, holds_known_at: int | None) -> None:
        self.learner = Learner(
            watcher, regimes, self.settings, self.config, self.seed, holds_known_at
        )
        self._next_stop = self.learner.next_stop()
        self.warmup = Window(1, Stretch.of(np.empty((0, 0))), 0)

    def to_tree(self) -> Tree:
        window = self.window
        if window.width != self.columns.width:
            window = window.resized(window.capacity, self.columns.width)
        tree = {
            "settings": self.settings.to_tree(),
            "config": asdict(self.config),
            "false_alarm_rate": self.rate,
            "seed": self.seed,
            "was_on": self.was_on,
            "n_rows": self.window.end,
            "columns": self.columns.names,
            "legend": self.columns.legend.to_tree(),
            "missing": self.missing.to_tree(),
            "has_final_columns": self.columns.is_final,
            "width": self.columns.width,
            "window": window.to_tree(),
            "events": [event_to_tree(event) for event in self.log],
            "health": self.health and self.health.to_tree(),
            "normal": None,
        }
        if learner := self.learner:
            tree["normal"] = learner.watcher.context.baseline.to_tree()
            tree["stages"] = learner.watcher.to_tree()
            tree["regimes"] = learner.regimes.to_tree()
            tree["holds_known_at"] = learner.holds_known_at
        return tree

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        """Checks every shape on the way."""
        tree = old_formats.upgraded(tree)
        settings = stored_settings(tree["settings"])
        config = Config.checked(**tree["config"])
        rate = checked_rate(tree["false_alarm_rate"])
        seed = abs(int(tree["seed"]))
        run = cls(settings, config, Missing.from_tree(tree.get("missing")), rate, seed)
        run.was_on = bool(tree.get("was_on", True))
        width = int(tree["width"])
        is_final = bool(tree["has_final_columns"] or tree["normal"])
        names = checked_columns(tree["columns"], width)
        legend = tree.get("legend")
        run.columns = Columns(names, width, is_final, Legend.from_tree(legend, width))
        window = Window.from_tree(tree["window"], width, min(abs(int(tree["n_rows"])), 2**61))
        run.warmup = window
        run.log = event_log(map(stored_event, tree["events"]))
        run.health = tree.get("health") and Health.from_tree(tree["health"], width)
        if tree["normal"] is not None:
            baseline = Baseline.from_tree(tree["normal"], width)
            context = Context(baseline, run.columns.labels, rate, window, run.log)
            regimes = Regimes.from_tree(tree["regimes"], (baseline.dynamics.lags + 1) * width)
            watcher = Watcher.from_tree(tree["stages"], context, run.config)
            run._resume(watcher, regimes, tree["holds_known_at"] and int(tree["holds_known_at"]))
        return run


def _unjudged(n: int) -> Readings:
    return Readings._of([Reading(math.nan, math.nan, False, False, ())] * n)


def _block_rows(width: int) -> int:
    return max(_BLOCK_CELLS // width, min(_LEAST_BLOCK_ROWS, _MOST_BLOCK_CELLS // width))
