"""The public face of online monitoring."""

import math
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, Self

import numpy as np

from hdout._errors import HdoutError, InputError, warn
from hdout._input import Label, Table, checked_columns, read_reference
from hdout._model.model import Model, stored_settings
from hdout._model.settings import RandomState, Settings, checked_rate, generator
from hdout._monitor.alarms import Alarms
from hdout._monitor.baseline import Baseline
from hdout._monitor.columns import Columns, is_records
from hdout._monitor.config import Config
from hdout._monitor.health import Health
from hdout._monitor.readings import Event, Reading, Readings
from hdout._monitor.tracker import Tracker
from hdout._monitor.watch import Watch
from hdout._monitor.window import Window
from hdout._storage.archive import Tree, read_archive, write_archive
from hdout._storage.atomic import PathLike


class Monitor:
    """Watches a stream of rows, and says when something broke and which sensor it was.

    Start it with `fit` or `from_model`, or just call `update`: the first `warmup` rows then serve
    as the reference. Takes the arguments of `hdout.fit`, and these:

    Args:
        lags: Earlier rows scored together with each row.
        smoothing: Weight of the past in a running mean of the sensors, from 0 to 0.99.
        wandering: Columns whose level drifts when healthy; only their steps are watched.
            These three are chosen from the reference unless given.
        persistence: Outlying rows that raise the alarm.
        hysteresis: Normal rows in a run that clear the alarm, or the count towards it.
        sensor_checks: Whether to report and mask stuck and missing sensors.
        warmup: Rows to learn from when there is no reference.
        refit_every: Refit on the window's healthy rows this often. By default the model is frozen.
        window: Recent rows kept for refits. By default as many as the reference, up to 5000.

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
        **options: Any,
    ) -> None:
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
        )
        self._settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
        self._rate = checked_rate(false_alarm_rate)
        self._seed = int(generator(random_state).integers(2**63))
        self._columns = Columns()
        self._window = Window(self._config.warmup)
        self._alarms = Alarms(self._config)
        self._watch: Watch | None = None
        self._n_rows = 0
        self._learn_holds_at: int | None = None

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
        if fixed := sorted(options.keys() - free - {"refit_every", "window", "sensor_checks"}):
            raise InputError(f"{fixed[0]} cannot change for a fitted model. Fit on a reference.")
        options.setdefault("false_alarm_rate", model.false_alarm_rate)
        monitor = cls(**options)
        monitor._settings = model._scorer.settings
        monitor._columns = Columns(model.columns, model.n_columns)
        monitor._window = Window(monitor._config.window_for(len(model.set_aside)))
        checks = monitor._config.sensor_checks
        monitor._learn_holds_at = monitor._config.warmup if checks else None
        monitor._begin(Baseline.of_model(model), Health.unlearned(model.n_columns, checks))
        return monitor

    @classmethod
    def load(cls, path: PathLike) -> "Monitor":
        """Resume from a file that `save` wrote, with the readings of an unbroken run."""
        return read_archive(path, {"monitor": monitor_from_tree})

    def fit(self, reference: Any) -> Self:
        """Learn from a healthy window, in time order. If that succeeds, open events end."""
        self._learn(read_reference(reference))
        return self

    def update(self, row: Any) -> Reading:
        """Judge the next row: a dict, a pandas Series or a sequence. An absent key is a gap."""
        columns = self._columns if self._columns.is_final else self._columns.widened_by_row(row)
        values = columns.read_row(row) if columns.width else np.empty(0)
        self._columns = columns
        return self._update(values)

    def update_many(self, batch: Any) -> Readings:
        """As `update` on each row in turn. If any row is malformed, none is taken."""
        if is_records(batch) and not self._columns.is_final:
            if any(batch):
                read_reference(batch)
            return Readings._of([self.update(row) for row in batch])
        if not self._columns.width:
            self._columns = Columns.of(read_reference(batch))
        return Readings._of([self._update(row.copy()) for row in self._columns.read_rows(batch)])

    def peek(self, row: Any) -> tuple[float, float]:
        """The score and the p-value that `update(row)` would give, without taking the row."""
        return self._watch.peek(self._columns.read_row(row)) if self._watch else (math.nan,) * 2

    def rebaseline(self) -> None:
        """Accept a lasting change as the new normal.

        Learns from the rows since the open event began, or from the whole window if none is open.
        If those are fewer than `warmup`, the monitor first warms up on the rows that follow.
        """
        if not self._watch:
            return
        rows = self._window.contents(self._columns.width)[0]
        if starts := [event.start for event in self._watch.open_events()]:
            rows = rows[max(starts) - self._n_rows :]
        if len(rows) >= self._config.warmup:
            self._learn(Table(rows, self._columns.names))
            return
        self._watch.close_events(self._n_rows - 1)
        self._watch, self._learn_holds_at = None, None
        self._window = Window.of(self._config.warmup, rows, np.ones(len(rows), bool))

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically, in the model file's format."""
        write_archive(path, "monitor", self._to_tree())

    @property
    def events(self) -> list[Event]:
        """The last thousand events that ended, and those that are open, in order of their start."""
        still_open = self._watch.open_events() if self._watch else []
        return sorted([*self._alarms.closed, *still_open], key=lambda event: event.start)

    @property
    def is_ready(self) -> bool:
        """False while the monitor warms up."""
        return self._watch is not None

    @property
    def n_rows(self) -> int:
        """How many rows it has been updated with."""
        return self._n_rows

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def columns(self) -> tuple[Label, ...]:
        """The sensors' names, or their positions if they have none."""
        return self._columns.labels

    @property
    def false_alarm_rate(self) -> float:
        """The share of healthy rows that may be outliers. Assign to it to move the limit."""
        return self._rate

    @false_alarm_rate.setter
    def false_alarm_rate(self, rate: float) -> None:
        self._rate = checked_rate(rate)
        if self._watch:
            self._watch.set_rate(self._rate)

    @property
    def limit(self) -> float:
        """The score above which a row is an outlier; NaN while the monitor warms up."""
        return self._watch.limit if self._watch else math.nan

    @property
    def dynamics(self) -> dict[str, Any] | None:
        """The "lags", "smoothing" and "wandering" in use; None while the monitor warms up."""
        if not self._watch:
            return None
        chosen = self._watch.baseline.dynamics
        wandering = tuple(self.columns[j] for j in np.flatnonzero(chosen.wandering))
        return {"lags": chosen.lags, "smoothing": chosen.smoothing, "wandering": wandering}

    def __repr__(self) -> str:
        state = f"watching {self._columns.width} columns" if self._watch else "warming up"
        return f"<hdout.Monitor {self.method!r}: {state}, {self._n_rows} rows seen>"

    def __reduce__(self) -> tuple[Any, ...]:
        return monitor_from_tree, (self._to_tree(),)

    def _update(self, values: np.ndarray) -> Reading:
        row = self._n_rows
        self._n_rows += 1
        if not self._watch:
            self._window.append(values, True)
            if len(self._window) >= self._config.warmup:
                self._learn(
                    Table(self._window.contents(self._columns.width)[0], self._columns.names)
                )
            return Reading(math.nan, math.nan, False, False, ())
        reading = self._watch.update(row, values, self._window)
        if self._n_rows == self._learn_holds_at:
            rows = self._window.contents(self._columns.width)[0]
            self._watch.tracker.health.learn(rows, self._watch.baseline.dynamics.watched)
        if self._config.refit_every and self._n_rows % self._config.refit_every == 0:
            self._adapt(self._watch)
        return reading

    def _learn(self, table: Table) -> None:
        baseline, healthy = Baseline.learn(table, self._settings, self._config, self._rng())
        health = Health.unlearned(table.values.shape[1], self._config.sensor_checks)
        if self._config.sensor_checks:
            health.learn(table.values[healthy], baseline.dynamics.watched)
        self._columns, self._learn_holds_at = Columns.of(table), None
        self._window = Window.of(self._config.window_for(len(healthy)), table.values, healthy)
        self._begin(baseline, health)

    def _begin(self, baseline: Baseline, health: Health) -> None:
        if self._watch:
            self._watch.close_events(self._n_rows - 1)
        self._columns = replace(self._columns, is_final=True)
        self._watch = Watch(
            Tracker(baseline, health), self._alarms, self._columns.labels, self._rate
        )

    def _adapt(self, watch: Watch) -> None:
        rows, healthy = self._window.contents(self._columns.width)
        # During an event the model must hold still, or it would judge the event by its onset.
        if self._alarms.is_persistent or 2 * healthy.sum() < self._window.capacity:
            return
        try:
            watch.switch_to(watch.baseline.adapted(rows, healthy, self._rng()))
        except (HdoutError, MemoryError, np.linalg.LinAlgError) as error:
            warn(f"A refit failed, so the monitor keeps its model: {error}")

    def _rng(self) -> np.random.Generator:
        # From the row count, so that a checkpoint needs no generator state.
        return np.random.default_rng([self._seed, self._n_rows])

    def _to_tree(self) -> Tree:
        return {
            "settings": self._settings.to_tree(),
            "config": asdict(self._config),
            "false_alarm_rate": self._rate,
            "seed": self._seed,
            "n_rows": self._n_rows,
            "learn_holds_at": self._learn_holds_at,
            "columns": self._columns.names,
            "has_final_columns": self._columns.is_final,
            "width": self._columns.width,
            "window": self._window.to_tree(self._columns.width),
            "alarms": self._alarms.to_tree(),
            "tracker": self._watch and self._watch.tracker.to_tree(),
        }


def monitor_from_tree(tree: Tree) -> Monitor:
    """Rebuild a monitor, checking every shape on the way."""
    monitor = Monitor(false_alarm_rate=tree["false_alarm_rate"], **tree["config"])
    monitor._settings = stored_settings(tree["settings"])
    monitor._seed, monitor._n_rows = abs(int(tree["seed"])), abs(int(tree["n_rows"]))
    monitor._learn_holds_at = tree["learn_holds_at"] and int(tree["learn_holds_at"])
    width = int(tree["width"])
    is_final = bool(tree["has_final_columns"] or tree["tracker"])
    monitor._columns = Columns(checked_columns(tree["columns"], width), width, is_final)
    monitor._window = Window.from_tree(tree["window"], width)
    monitor._alarms = Alarms.from_tree(tree["alarms"], monitor._config, width)
    if tree["tracker"] is not None:
        tracker = Tracker.from_tree(tree["tracker"], width)
        monitor._watch = Watch(tracker, monitor._alarms, monitor._columns.labels, monitor._rate)
    return monitor
