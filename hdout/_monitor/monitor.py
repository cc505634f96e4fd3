"""The public face of online monitoring."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import timedelta
from typing import Any, Self

import numpy as np

from hdout._errors import InputError
from hdout._input import Label, Table, checked_columns, read_reference
from hdout._missing import Missing, MissingOption
from hdout._model.model import Model, legend_of, parts_of, stored_settings
from hdout._model.settings import RandomState, Settings, checked_rate, generator, own_missing
from hdout._monitor import version_1
from hdout._monitor.columns import Columns, is_records
from hdout._monitor.config import Config
from hdout._monitor.learner import Learner
from hdout._monitor.learning.health import Health
from hdout._monitor.learning.reference import Lesson, learn_model, learn_reference
from hdout._monitor.learning.regimes import Regimes
from hdout._monitor.normal import Normal
from hdout._monitor.readings import Event, Reading, Readings
from hdout._monitor.watching.bands import Witness
from hdout._monitor.watching.clock import Clock
from hdout._monitor.watching.episodes import Context
from hdout._monitor.watching.event_log import event_log, event_to_tree, stored_event
from hdout._monitor.watching.sensors import SensorChecks
from hdout._monitor.watching.watcher import Watcher
from hdout._monitor.window import Stretch, Window
from hdout._plugins.registry import describe
from hdout._storage.archive import Tree, read_archive, write_archive
from hdout._storage.atomic import PathLike
from hdout._table import NO_ORIGIN, Legend
from hdout._time import NO_TIME, Times

_BLOCK_CELLS = 2**17
_NO_TIMES = (
    "accept_after is a duration, but the rows have no times. Give them a datetime column or index, "
    "or pass a number of rows."
)


class Monitor:
    """Watches a stream of rows, and says when something broke and which sensor it was.

    Start it with `fit` or `from_model`, or just call `update`: the first `warmup` rows then serve
    as the reference. Takes the arguments of `hdout.fit`, and these:

    Args:
        lags: Earlier rows scored together with each row.
        smoothing: Weight of the past in a running mean of the sensors, from 0 to 0.99. The score
            gets a slower one, unless this is 0. By default only the score gets one.
        wandering: Columns whose level drifts when healthy; only their recent steps are watched.
            These and the lags are chosen from the reference unless given.
        persistence: Outlying rows that raise the alarm.
        hysteresis: Normal rows in a run that clear the alarm, or the count towards it.
        sensor_checks: Whether to report and mask stuck and missing sensors.
        warmup: Rows to learn from when there is no reference.
        refit_every: Refit on the window's healthy rows this often. By default the model is frozen.
        window: Recent rows kept for refits. By default as many as the reference, up to 5000.
        accept_after: Rows, or a duration such as "6h". A change that has lasted this long becomes
            part of normal, the model follows slow drift, and the limit holds the rate.

    >>> import numpy as np
    >>> monitor = Monitor(random_state=0).fit(np.random.default_rng(0).normal(size=(300, 3)))
    >>> monitor.update([0.2, 9.0, -0.4]).suspects
    (1,)
    """

    def __init__(
        self,
        method: str = "auto",
        *,
        false_alarm_rate: float = 0.01,
        max_contamination: float = 0.1,
        random_state: RandomState = None,
        scale: bool = True,
        n_jobs: int | None = None,
        lags: int | None = None,
        smoothing: float | None = None,
        wandering: Iterable[Label] | None = None,
        persistence: int = 4,
        hysteresis: int = 10,
        sensor_checks: bool = True,
        warmup: int = 200,
        refit_every: int | None = None,
        window: int | None = None,
        accept_after: int | str | timedelta | None = None,
        missing: MissingOption = None,
        **options: Any,
    ) -> None:
        if accept_after is not None and "accept_after" in describe(method).options:
            options["accept_after"], accept_after = accept_after, None
        self._missing, options = own_missing(missing, method, options)
        self._config = Config.checked(
            lags=lags,
            smoothing=smoothing,
            wandering=wandering,
            persistence=persistence,
            hysteresis=hysteresis,
            sensor_checks=sensor_checks,
            warmup=warmup,
            refit_every=refit_every,
            window=window,
            accept_after=accept_after,
        )
        self._settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
        self._rate = checked_rate(false_alarm_rate)
        self._seed = int(generator(random_state).integers(2**63))
        self._columns = Columns()
        self._log = event_log()
        self._learner: Learner | None = None
        self._health: Health | None = None
        self._witness: Witness | None = None
        self._next_stop = 0
        self._warmup = Window(self._config.warmup, Stretch.of(np.empty((0, 0))), 0)

    @classmethod
    def from_model(cls, model: Model, **options: Any) -> Self:
        """Watch with a fitted model as it is: no lags, smoothing or differences.

        `options` are those that do not shape the model. How long each sensor may hold a value is
        learned from the first `warmup` rows.
        """
        if not isinstance(model, Model):
            raise InputError(
                f"Expected an hdout.Model, not {type(model).__name__}. See hdout.load."
            )
        free = {"false_alarm_rate", "random_state", "persistence", "hysteresis", "warmup"}
        free |= {"refit_every", "window", "sensor_checks", "accept_after", "missing"}
        if fixed := sorted(options.keys() - free):
            raise InputError(f"{fixed[0]} cannot change for a fitted model. Fit on a reference.")
        options.setdefault("false_alarm_rate", model.false_alarm_rate)
        monitor, width = cls(**options), model.n_columns
        monitor._settings, config = parts_of(model)[0].settings, monitor._config
        named = Table(np.empty((0, width)), model.columns, None, legend_of(model))
        monitor._columns = Columns.of(named.without_codes(monitor._missing), is_final=True)
        window = Window(
            config.window_for(len(model.set_aside)), Stretch.of(np.empty((0, width))), 0
        )
        checks = SensorChecks.unlearned(width, config.sensor_checks)
        monitor._health = Health.of_model(model)
        monitor._begin(learn_model(model), window, Clock(), checks, config.warmup)
        return monitor

    @classmethod
    def load(cls, path: PathLike) -> "Monitor":
        """Resume from a file that `save` wrote, with the readings of an unbroken run."""
        return read_archive(path, {"monitor": monitor_from_tree})

    def fit(self, reference: Any) -> Self:
        """Learn from a healthy window, in time order. If that succeeds, open events end."""
        table = read_reference(reference)
        if table.time is not None and table.time.runs_backward:
            table = Table(table.values[::-1].copy(), table.columns, table.time[::-1], table.legend)
        self._learn(table.without_codes(self._missing))
        return self

    def update(self, row: Any) -> Reading:
        """Judge the next row: a dict, a pandas Series or a sequence. An absent key is a gap.

        A datetime among its values, or as the name of a Series, is the row's time.
        """
        columns = self._columns if self._columns.is_final else self._columns.widened_by_row(row)
        values, times = columns.read_row(row) if columns.width else (np.empty(0), None)
        self._columns = columns
        return self._take_row(values, times)

    def update_many(self, batch: Any) -> Readings:
        """As `update` on each row in turn. If any row is malformed, none is taken."""
        if is_records(batch) and not self._columns.is_final:
            origin = read_reference(batch).origin if any(batch) else NO_ORIGIN
            # Until the warm-up ends, each row may bring a column.
            early = [self.update(row) for row in batch[: self._config.warmup - len(self._warmup)]]
            rest = batch[len(early) :]
            parts = [Readings._of(early), *([self.update_many(rest)] if rest else [])]
            return replace(Readings._joined(parts), _origin=origin)
        if not self._columns.width:
            batch = read_reference(batch)
            self._columns = Columns.of(batch)
        elif isinstance(batch, Table) and not self._columns.is_final:
            self._columns = self._columns.widened(batch.columns or ())
        table, parts = self._columns.read_rows(batch), []
        # The warm-up may find codes, which hold for the rows after it.
        n_early = 0 if self._learner else max(self._config.warmup - len(self._warmup), 1)
        for rows in slice(n_early), slice(n_early, None):
            if len(X := self._columns.legend.as_gaps(table.values[rows])):
                parts.append(self._take_rows(X, table.time[rows] if table.time else None))
        return replace(Readings._joined(parts), _origin=table.origin)

    def peek(self, row: Any) -> tuple[float, float]:
        """The score and the p-value that `update(row)` would give, without taking the row."""
        if not self._learner:
            return math.nan, math.nan
        values, times = self._columns.read_row(row)
        return self._learner.watcher.peek(values, int(times.micros[0]) if times else NO_TIME)

    def accept(self, event: Event | None = None) -> None:
        """Make an event part of normal, beside all that was normal before.

        By default that is every open event, or the last one if none is open. An event of outlying
        rows can be accepted for as long as the window holds some of them.
        """
        if not isinstance(event, Event | None):
            raise InputError(f"Expected one of monitor.events, not {type(event).__name__}.")
        if not self._learner:
            raise InputError("The monitor is warming up, so it has nothing to accept.")
        self._learner.accept(event)

    def rebaseline(self) -> None:
        """Take a lasting change as the new normal, and forget the old one.

        Learns from the rows since the open event began, or from the whole window if none is open.
        If those are fewer than `warmup`, the monitor first warms up on the rows that follow.
        """
        if not self._learner:
            return
        watcher, window = self._learner.watcher, self._window
        start = max((event.start for event in watcher.open_events()), default=window.start)
        held = window.between(start, window.end)
        if len(held.rows) >= self._config.warmup:
            self._learn_held(held)
            return
        watcher.close_events()
        self._learner = None
        self._warmup = Window(self._config.warmup, Stretch.of(held.rows, held.micros), window.end)
        self._warmup.zone = window.zone

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically, in the model file's format."""
        write_archive(path, "monitor", self._to_tree())

    @property
    def events(self) -> list[Event]:
        """The last thousand events that ended, and those that are open, in order of their start."""
        still_open = self._learner.watcher.open_events() if self._learner else []
        return sorted(
            [*self._log, *still_open], key=lambda e: (e.start, e.peak is not None, e.kind or "")
        )

    @property
    def is_ready(self) -> bool:
        """False while the monitor warms up."""
        return self._learner is not None

    @property
    def n_rows(self) -> int:
        """How many rows it has been updated with."""
        return self._window.end

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def columns(self) -> tuple[Label, ...]:
        """The sensors' names, or their positions if they have none."""
        return self._columns.labels

    @property
    def units(self) -> dict[Label, str]:
        """By column, where the reference's file gave them."""
        return dict(self._columns.legend.units)

    @property
    def missing(self) -> dict[Label, tuple[float, ...]]:
        """By column, the numbers that are read as gaps."""
        return self._columns.legend.missing(self.columns)

    @property
    def false_alarm_rate(self) -> float:
        """The share of healthy rows that may be outliers. Assign to it to move the limit."""
        return self._rate

    @false_alarm_rate.setter
    def false_alarm_rate(self, rate: float) -> None:
        self._rate = checked_rate(rate)
        if self._learner:
            watcher = self._learner.watcher
            watcher.renew(replace(watcher.context, rate=self._rate))

    @property
    def limit(self) -> float:
        """The score above which a row is an outlier; NaN while the monitor warms up."""
        return self._learner.watcher.limit if self._learner else math.nan

    @property
    def dynamics(self) -> dict[str, Any] | None:
        """The "lags", "smoothing" and "wandering" in use; None while the monitor warms up."""
        if not self._learner:
            return None
        chosen = self._learner.watcher.context.normal.dynamics
        wandering = tuple(self.columns[j] for j in np.flatnonzero(chosen.wandering))
        return {"lags": chosen.lags, "smoothing": chosen.smoothing, "wandering": wandering}

    def __repr__(self) -> str:
        state = f"watching {self._columns.width} columns" if self._learner else "warming up"
        return f"<hdout.Monitor {self.method!r}: {state}, {self.n_rows} rows seen>"

    def __reduce__(self) -> tuple[Any, ...]:
        return monitor_from_tree, (self._to_tree(),)

    @property
    def _window(self) -> Window:
        return self._learner.watcher.context.window if self._learner else self._warmup

    def _take_row(self, values: np.ndarray, times: Times | None) -> Reading:
        learner = self._learner
        if learner is None or times is not None or self._config.has_duration:
            if learner is None or times is None:
                return next(iter(self._take_rows(values[None], times)))
            learner.watcher.context.window.zone = times.zone
        reading = learner.watcher.step(values, NO_TIME if times is None else int(times.micros[0]))
        if learner.watcher.context.window.end >= self._next_stop:
            self._attend(learner)
        return reading

    def _take_rows(self, X: np.ndarray, times: Times | None) -> Readings:
        """In blocks that end wherever something may be learned."""
        knows_step = self._learner and self._learner.watcher.clock.step
        if times is None and self._config.has_duration and len(X) and not knows_step:
            raise InputError(_NO_TIMES)
        micros, parts, done = np.full(len(X), NO_TIME) if times is None else times.micros, [], 0
        while done < len(X):
            window, learner = self._window, self._learner
            window.zone = times.zone if times else window.zone
            if learner:
                count = min(_BLOCK_CELLS // X.shape[1], learner.next_lesson() - window.end)
                rows = slice(done, done + max(count, 1))
                threads = self._settings.threads if X[rows].size > _BLOCK_CELLS // 16 else 1
                parts.append(learner.watcher.watch(X[rows], micros[rows], threads, self._witness))
                if window.end >= self._next_stop:
                    self._attend(learner)
            else:
                rows = slice(done, done + max(self._config.warmup - len(window), 1))
                parts.append(self._warm_up(Stretch.of(X[rows], micros[rows])))
            done += len(parts[-1])
        return Readings._joined(parts)

    def _attend(self, learner: Learner) -> None:
        try:
            learner.attend()
        finally:
            self._next_stop = learner.next_stop()

    def _warm_up(self, stretch: Stretch) -> Readings:
        if stretch.rows.shape[1] != self._warmup.width:
            self._warmup = self._warmup.resized(self._config.warmup, stretch.rows.shape[1])
        self._warmup.extend(stretch)
        if len(self._warmup) >= self._config.warmup:
            self._learn_held(self._warmup.contents())
        return Readings._of([Reading(math.nan, math.nan, False, False, ())] * len(stretch.rows))

    def _learn_held(self, held: Stretch) -> None:
        time = Times(held.micros, self._window.zone)
        table = Table(held.rows, self._columns.names, time, self._columns.legend)
        self._learn(table.without_codes(self._missing, look_again=True))

    def _learn(self, table: Table) -> None:
        config, stretch = (
            self._config,
            Stretch.of(table.values, table.time.micros if table.time else None),
        )
        clock = Clock.learned(stretch.micros)
        if config.has_duration and clock.step is None:
            raise InputError(_NO_TIMES)
        holes = (
            replace(clock).follow_holes(stretch.micros) if len(stretch.rows) else stretch.healthy
        )
        # From the row count, so that a checkpoint needs no generator state.
        rng = np.random.default_rng([self._seed, self.n_rows])
        lesson, healthy, self._health = learn_reference(table, holes, self._settings, config, rng)
        checks = SensorChecks.unlearned(table.values.shape[1], config.sensor_checks)
        if config.sensor_checks:
            checks.learn(table.values, lesson.normal.dynamics.watched)
        self._columns = Columns.of(table, is_final=True)
        window = Window(
            config.window_for(len(healthy)), stretch._replace(healthy=healthy), self.n_rows
        )
        window.zone = table.time.zone if table.time else None
        self._begin(lesson, window, clock, checks, None)

    def _begin(
        self,
        lesson: Lesson,
        window: Window,
        clock: Clock,
        checks: SensorChecks,
        holds_known_at: int | None,
    ) -> None:
        if self._learner:
            self._learner.watcher.close_events()
        context = Context(lesson.normal, self._columns.labels, self._rate, window, self._log)
        watcher = Watcher.fresh(context, self._config, clock, checks)
        self._resume(watcher, lesson.regimes, holds_known_at)

    def _resume(self, watcher: Watcher, regimes: Regimes, holds_known_at: int | None) -> None:
        self._learner = Learner(
            watcher, regimes, self._settings, self._config, self._seed, holds_known_at
        )
        self._next_stop = self._learner.next_stop()
        self._warmup = Window(1, Stretch.of(np.empty((0, 0))), 0)

    def _marker(self) -> tuple[object, ...]:
        """Cheap, and different whenever an event has started or ended."""
        last = len(self._log), self._log[-1] if self._log else None
        if not self._learner:
            return last
        watcher = self._learner.watcher
        real = [
            e
            for e in watcher.episodes.open
            if e.n_outliers >= (1 if e.nested else self._config.persistence)
        ]
        return *last, *(episode.start for episode in real), *watcher.outages.events()

    def _to_tree(self) -> Tree:
        window = self._window
        if window.width != self._columns.width:
            window = window.resized(window.capacity, self._columns.width)
        tree = {
            "settings": self._settings.to_tree(),
            "config": asdict(self._config),
            "false_alarm_rate": self._rate,
            "seed": self._seed,
            "n_rows": self.n_rows,
            "columns": self._columns.names,
            "legend": self._columns.legend.to_tree(),
            "missing": self._missing.to_tree(),
            "has_final_columns": self._columns.is_final,
            "width": self._columns.width,
            "window": window.to_tree(),
            "events": [event_to_tree(event) for event in self._log],
            "health": self._health and self._health.to_tree(),
            "normal": None,
        }
        if learner := self._learner:
            tree["normal"], tree["stages"] = (
                learner.watcher.context.normal.to_tree(),
                learner.watcher.to_tree(),
            )
            tree["regimes"], tree["holds_known_at"] = (
                learner.regimes.to_tree(),
                learner.holds_known_at,
            )
        return tree


def monitor_from_tree(tree: Tree, kind: type[Monitor] = Monitor) -> Monitor:
    """Rebuild a monitor, checking every shape on the way."""
    tree = version_1.upgraded(tree) if "tracker" in tree else tree
    monitor = kind(false_alarm_rate=tree["false_alarm_rate"], **tree["config"])
    monitor._settings, monitor._seed = stored_settings(tree["settings"]), abs(int(tree["seed"]))
    width, is_final = int(tree["width"]), bool(tree["has_final_columns"] or tree["normal"])
    names, legend = checked_columns(tree["columns"], width), tree.get("legend")
    monitor._columns = Columns(names, width, is_final, Legend.from_tree(legend, width))
    monitor._missing = Missing.from_tree(tree.get("missing"))
    window = Window.from_tree(tree["window"], width, min(abs(int(tree["n_rows"])), 2**61))
    monitor._warmup, monitor._log = window, event_log(map(stored_event, tree["events"]))
    monitor._health = tree.get("health") and Health.from_tree(tree["health"], width)
    if tree["normal"] is not None:
        normal = Normal.from_tree(tree["normal"], width)
        context = Context(normal, monitor._columns.labels, monitor._rate, window, monitor._log)
        regimes = Regimes.from_tree(tree["regimes"], (normal.dynamics.lags + 1) * width)
        watcher = Watcher.from_tree(tree["stages"], context, monitor._config)
        monitor._resume(watcher, regimes, tree["holds_known_at"] and int(tree["holds_known_at"]))
    return monitor
