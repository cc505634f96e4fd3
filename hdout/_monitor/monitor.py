"""The public face of online monitoring."""

import math
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self

import numpy as np

from hdout._errors import InputError
from hdout._input import Label, Table, read_reference
from hdout._inputs import places_of
from hdout._instances import named
from hdout._missing import MissingOption
from hdout._model.model import Model, legend_of, running_in
from hdout._model.settings import (
    RandomState,
    Settings,
    checked_rate,
    generator,
    own_arguments,
    own_missing,
)
from hdout._monitor import views
from hdout._monitor.columns import Columns, is_records
from hdout._monitor.config import Config
from hdout._monitor.readings import Event, Reading, Readings
from hdout._monitor.run import Run
from hdout._monitor.sensitivity import least_lasting_shifts
from hdout._monitor.watching.bands import BandsCallback
from hdout._names import find_names
from hdout._storage.archive import Tree, read_archive, write_archive
from hdout._storage.atomic import PathLike
from hdout._table import NO_ORIGIN
from hdout._time import NO_TIME, filled_times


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
        running: A column that is 0, false or a word such as "off" while the machine is off. Those
            rows are not learned from or judged, and neither start nor end an event.

    >>> import numpy as np
    >>> monitor = Monitor(random_state=0).fit(np.random.default_rng(0).normal(size=(300, 3)))
    >>> monitor.update([0.2, 9.0, -0.4]).suspects
    (1,)
    """

    def __init__(
        self,
        method: Any = "auto",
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
        inputs: Iterable[Label] | None = None,
        running: Label | None = None,
        **options: Any,
    ) -> None:
        method, options, random_state = named(method, options, random_state)
        newer = {"accept_after": accept_after, "inputs": inputs, "running": running}
        newer, options = own_arguments(newer, method, options)
        codes, options = own_missing(missing, method, options)
        config = Config.checked(
            lags=lags,
            smoothing=smoothing,
            wandering=wandering,
            persistence=persistence,
            hysteresis=hysteresis,
            sensor_checks=sensor_checks,
            warmup=warmup,
            refit_every=refit_every,
            window=window,
            **newer,
        )
        settings = Settings.checked(method, options, max_contamination, scale, n_jobs)
        rate = checked_rate(false_alarm_rate)
        seed = int(generator(random_state).integers(2**63))
        self._run = Run(settings, config, codes, rate, seed)

    @classmethod
    def from_model(cls, model: Model, **options: Any) -> Self:
        """Watch with a fitted model as it is: no lags, smoothing or differences.

        `options` are those that do not shape the model. How long each sensor may hold a value is
        learned from the first `warmup` rows. `running` is the model's own, and the rows must
        have that column too; pass None to do without it.
        """
        if not isinstance(model, Model):
            raise InputError(
                f"Expected an hdout.Model, not {type(model).__name__}. See hdout.load."
            )
        free = {"false_alarm_rate", "random_state", "persistence", "hysteresis", "warmup"}
        free |= {"refit_every", "window", "sensor_checks", "accept_after", "missing", "running"}
        if fixed := sorted(options.keys() - free):
            raise InputError(f"{fixed[0]} cannot change for a fitted model. Fit on a reference.")
        options.setdefault("false_alarm_rate", model.false_alarm_rate)
        options.setdefault("running", running_in(legend_of(model)) if model.columns else None)
        monitor = cls(**options)
        monitor._run.adopt(model)
        return monitor

    @classmethod
    def load(cls, path: PathLike) -> "Monitor":
        """Resume from a file that `save` wrote, with the readings of an unbroken run."""
        return read_archive(path, {"monitor": monitor_from_tree})

    def fit(self, reference: Any) -> Self:
        """Learn from a healthy window, put in the order of any times. Open events then end."""
        table = _in_time_order(read_reference(reference, self._run.config.readers))
        self._run.learn(table.without_codes(self._run.missing))
        return self

    def update(self, row: Any) -> Reading:
        """Judge the next row: a dict, a pandas Series or a sequence. An absent key is a gap.

        A datetime among its values, or as the name of a Series, is the row's time.
        """
        run = self._run
        readers = run.config.readers
        columns = run.columns
        if not columns.is_final:
            columns = columns.widened_by_row(row, readers)
        values, times = columns.read_row(row, readers) if columns.width else (np.empty(0), None)
        run.columns = columns
        return run.take_row(values, times)

    def update_many(self, batch: Any) -> Readings:
        """As `update` on each row in turn. If any row is malformed, none is taken."""
        run = self._run
        readers = run.config.readers
        if isinstance(batch, Table):
            batch = batch._with_labels_read(readers)
        if is_records(batch) and not run.columns.is_final:
            return self._update_while_warming_up(batch)
        if not run.columns.width:
            batch = read_reference(batch, readers)
            run.columns = Columns.of(batch)
        elif isinstance(batch, Table) and not run.columns.is_final:
            run.columns = run.columns.widened(batch.columns or ())
        table = run.columns.read_rows(batch, readers)
        parts = []
        done = 0
        while done < len(table.values):
            # The warm-up may find missing-value codes, which apply to the rows after it.
            rows = slice(done, done + (run.rows_to_warm_up or len(table.values)))
            X = run.columns.legend.as_gaps(table.values[rows])
            done = rows.stop
            parts.append(run.take_rows(X, table.time[rows] if table.time else None))
        return replace(Readings._joined(parts), _origin=table.origin)

    def peek(self, row: Any) -> tuple[float, float]:
        """The score and the p-value that `update(row)` would give, without taking the row."""
        if not self._run.learner:
            return math.nan, math.nan
        values, times = self._run.columns.read_row(row, self._run.config.readers)
        if not self._run.runs_in(values):
            return math.nan, math.nan
        return self._run.learner.watcher.peek(values, int(times.micros[0]) if times else NO_TIME)

    def accept(self, event: Event | None = None) -> None:
        """Make an event part of normal, beside all that was normal before.

        By default that is every open event, or the last one if none is open. An event of outlying
        rows can be accepted for as long as the window holds some of them.
        """
        if not isinstance(event, Event | None):
            raise InputError(f"Expected one of monitor.events, not {type(event).__name__}.")
        if not self._run.learner:
            raise InputError("The monitor is warming up, so it has nothing to accept.")
        self._run.learner.accept(event)

    def rebaseline(self) -> None:
        """Take a lasting change as the new normal, and forget the old one.

        Learns from the rows since the open event began, or from the whole window if none is open.
        If those are fewer than `warmup`, the monitor first warms up on the rows that follow.
        """
        self._run.rebaseline()

    def sensitivity(self) -> np.ndarray:
        """For each column, in its unit, the least lasting shift that flags half of its first rows.

        That holds upward and downward, over 40 rows. For a wandering sensor the shift is a jump,
        over the rows in which that fades, and for a counter a change of its usual step. It is
        infinite where no shift is found, and NaN for the inputs and `running`.
        """
        if not self._run.learner:
            raise InputError("The monitor is warming up, so it has no sensitivity yet.")
        shifts = least_lasting_shifts(self._run.baseline, self.limit)
        shifts[places_of(list(self._run.config.readers), self.columns, "inputs")] = np.nan
        return shifts

    def save(self, path: PathLike) -> None:
        """Write a checkpoint, atomically, in the model file's format."""
        write_archive(path, "monitor", self._run.to_tree())

    @property
    def events(self) -> list[Event]:
        """The last thousand events that ended, and those that are open, in order of their start."""
        still_open = self._run.learner.watcher.open_events() if self._run.learner else []
        return sorted(
            [*self._run.log, *still_open], key=lambda e: (e.start, e.peak is not None, e.kind or "")
        )

    @property
    def is_ready(self) -> bool:
        """False while the monitor warms up."""
        return self._run.learner is not None

    @property
    def n_rows(self) -> int:
        """How many rows it has been updated with."""
        return self._run.window.end

    @property
    def method(self) -> str:
        return self._run.settings.method

    @property
    def columns(self) -> tuple[Label, ...]:
        """The names of the sensors, the inputs and `running`; or their positions."""
        return self._run.columns.labels

    @property
    def units(self) -> dict[Label, str]:
        """By column, where the reference's file gave them."""
        return dict(self._run.columns.legend.units)

    @property
    def missing(self) -> dict[Label, tuple[float, ...]]:
        """By column, the numbers that are read as gaps."""
        return self._run.columns.legend.missing(self.columns)

    @property
    def false_alarm_rate(self) -> float:
        """The share of healthy rows that may be outliers. Assign to it to move the limit."""
        return self._run.rate

    @false_alarm_rate.setter
    def false_alarm_rate(self, rate: float) -> None:
        self._run.rate = checked_rate(rate)
        if self._run.learner:
            watcher = self._run.learner.watcher
            watcher.renew(replace(watcher.context, rate=self._run.rate))

    @property
    def limit(self) -> float:
        """The score above which a row is an outlier; NaN while the monitor warms up."""
        return self._run.learner.watcher.limit if self._run.learner else math.nan

    @property
    def dynamics(self) -> dict[str, Any] | None:
        """The "lags", "smoothing" and "wandering" in use; None while the monitor warms up."""
        if not self._run.learner:
            return None
        chosen = self._run.baseline.dynamics
        wandering = tuple(
            self.columns[j] for j in np.flatnonzero(chosen.wandering | chosen.conversion.counters)
        )
        return {"lags": chosen.lags, "smoothing": chosen.smoothing, "wandering": wandering}

    def __repr__(self) -> str:
        state = f"watching {self._run.columns.width} columns" if self._run.learner else "warming up"
        return f"<hdout.Monitor {self.method!r}: {state}, {self.n_rows} rows seen>"

    def _repr_html_(self) -> str:
        return views.monitor_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return monitor_from_tree, (self._run.to_tree(),)

    def _update_while_warming_up(self, records: Any) -> Readings:
        """Row by row until the warm-up ends, since until then each row may bring a new column."""
        run = self._run
        origin = read_reference(records, run.config.readers).origin if any(records) else NO_ORIGIN
        early: list[Reading] = []
        while len(early) < len(records) and not run.columns.is_final:
            early.append(self.update(records[len(early)]))
        parts = [Readings._of(early)]
        if rest := records[len(early) :]:
            parts.append(self.update_many(rest))
        return replace(Readings._joined(parts), _origin=origin)

    def _ignore_outages(self, names: Iterable[Label]) -> None:
        """For the command: report no outages of these sensors. No checkpoint stores the list."""
        if learner := self._run.learner:
            places = find_names(list(dict.fromkeys(names)), self.columns)
            learner.watcher.ignore([j for j in places if j is not None])

    def _show_bands_to(self, on_bands: BandsCallback) -> None:
        """For the report: call this with the bands of each block that `update_many` judges."""
        self._run.on_bands = on_bands


def _in_time_order(table: Table) -> Table:
    """A row with no time stays behind the one that it followed."""
    if table.time is None:
        return table
    rows = np.arange(len(table.time))
    if table.time.runs_backward:
        rows = rows[::-1]
    rows = rows[np.argsort(filled_times(table.time.micros[rows]), kind="stable")]
    if (np.diff(rows) > 0).all():
        return table
    return Table(table.values[rows], table.columns, table.time[rows], table.legend)


def monitor_from_tree(tree: Tree, kind: type[Run] = Run) -> Monitor:
    monitor = Monitor.__new__(Monitor)
    monitor._run = kind.from_tree(tree)
    return monitor
