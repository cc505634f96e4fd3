"""From a baseline and some rows to the page's file."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hdout._errors import HdoutWarning, InputError, counted, warn
from hdout._history.order import MONITOR_OPTIONS, is_ordered
from hdout._history.roles import INPUT, LABELS, readers_of, roles_of, running_column
from hdout._history.running import is_running
from hdout._history.selection import Selection
from hdout._history.tables import has_column, layout_of, with_roles
from hdout._inputs import RUNNING
from hdout._instances import named
from hdout._limits import MIN_MONITOR_ROWS, MIN_REFERENCE_ROWS
from hdout._model.fitting import fit
from hdout._model.model import Model, legend_of
from hdout._monitor.access import MonitorView
from hdout._monitor.columns import is_records
from hdout._monitor.monitor import Monitor
from hdout._plugins.registry import describe
from hdout._report import samples, timeline
from hdout._report.axis import Axis
from hdout._report.page import Page, within_size
from hdout._report.replay import replay
from hdout._report.sensitivity import Sensitivity
from hdout._report.subject import Subject
from hdout._report.wording import TIE
from hdout._storage.atomic import PathLike, replacing
from hdout._table import Legend, Table
from hdout._tables.file_table import FileTable

# Takes a step's name and its number of rows, if that is known; yields what counts the rows done.
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[int], None]]]

_SCREENING_BOUND = 0.5
_NO_NAMES = "empty", "unused", LABELS, RUNNING


def report(
    baseline: Any,
    data: Any,
    path: PathLike,
    *,
    title: str = "hdout report",
    ordered: bool | None = None,
    **options: Any,
) -> list[str]:
    """Write one HTML page on `data`, which works offline. Returns the sentences of its verdict.

    Args:
        baseline: A table of healthy rows, a `Model`, or a `Monitor`, which is left as it is. With
            None, rows in time order start with a warm-up, and others are judged among themselves.
        data: The table to judge.
        ordered: Whether the rows are in time order, and so are replayed through a monitor. By
            default they are if they have times or depend on each other, and are no spectra.
        **options: Those of `Monitor`; or for rows with no order, those of `fit`. Also `labels`, as
            in `evaluate`, and `reference_until`, `exclude` and `running`, as in `split_history`.
    """
    if "method" in options:
        given = options.pop("method"), options, options.get("random_state")
        method, options, seed = named(*given)
        options |= {"method": method, "random_state": seed}
    return Job(title, ordered, options).write(baseline, data, path)


@contextmanager
def _silently(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    yield lambda count: None


@dataclass
class Job:
    """`source` names the baseline's file, and `has_findings` is set by `write`."""

    title: str
    ordered: bool | None
    options: dict[str, Any]
    source: str | None = None
    progress: Progress = _silently
    has_findings: bool = False

    def write(self, baseline: Any, data: Any, path: PathLike) -> list[str]:
        with _noted() as notes:
            declared = describe(_method(baseline, self.options)).options
            selection, self.options = Selection.among(self.options, declared)
            selection = _remembering(selection, baseline, data)
            baseline, table, faulty = self._chosen(baseline, data, selection)
            analyse = self._replayed if self.ordered else self._scored
            page_with, legend, source = analyse(baseline, table)
        roles = legend.roles | table.legend.roles
        roles |= {name: role for name, role in legend.roles.items() if role in (INPUT, RUNNING)}
        units = table.legend.units | legend.units
        n_off = int(np.sum(~is_running(table, selection.running)))
        subject = Subject(self.title, source, roles, units, _labels(table), notes, faulty, n_off)
        with self.progress("Drawing", None):
            page, html = within_size(partial(page_with, subject))
        with replacing(path) as file:
            file.write(html)
        self.has_findings = page.text["has_findings"]
        return [sentence.replace(TIE, " ") for sentence in page.text["verdict"]]

    def _chosen(
        self, baseline: Any, data: Any, selection: Selection
    ) -> tuple[Any, FileTable, np.ndarray | None]:
        """The baseline, the rows to judge, and a mask of the faulty ones. Settles `ordered`."""
        is_fitted = isinstance(baseline, Model | Monitor)
        if is_fitted and selection.until:
            raise InputError(
                f"{selection.until} cannot change a fitted model. Give it no baseline."
            )
        reference = None if is_fitted or baseline is None else selection.read(baseline)
        table = _read(data, baseline if reference is None else reference, selection)
        if self.ordered is None:
            is_monitor = isinstance(baseline, Monitor)
            self.ordered = is_monitor or is_ordered(table, reference, self.options)
        least = MIN_MONITOR_ROWS if self.ordered else MIN_REFERENCE_ROWS
        parts = selection.parts(reference, table, least)
        if self.ordered and not is_fitted:
            self.options |= selection.for_a_monitor
        elif not (
            isinstance(baseline, Monitor) and MonitorView(baseline).config.running is not None
        ):
            parts = parts.while_running(selection.running)
        if self.ordered and parts.rows.time is not None and parts.rows.time.runs_backward:
            parts = parts.in_time_order()
            warn("The newest row comes first, so the rows are replayed and counted from the last.")
        if baseline is None and parts.reference is not None:
            self.source = f"{counted(len(parts.reference), 'earlier row')} of its own"
        return baseline if is_fitted else parts.reference, parts.rows, parts.faulty

    def _replayed(self, baseline: Any, table: Table) -> tuple[Callable[..., Page], Legend, str]:
        if isinstance(baseline, Monitor):
            monitor, source = _adjusted(baseline, self.options), self.source or "a monitor"
        elif isinstance(baseline, Model):
            # The stops have left the table already.
            monitor = Monitor.from_model(baseline, running=None, **self.options)
            source = self.source or "a model"
        else:
            monitor, source = Monitor(**self.options), self.source or "a reference"
        if isinstance(baseline, Table):
            with self.progress("Fitting", None):
                monitor.fit(baseline)
        table = table._with_labels_read(readers_of(monitor))
        if monitor.is_ready:
            table = table.in_columns(MonitorView(monitor).columns.names)
        with self.progress("Replaying", len(table.values)) as advance:
            found = replay(monitor, table, advance)
        if np.isnan(found.limits).all():
            raise InputError(
                f"All {len(table.values):,} rows went into the warm-up, so none was judged. Give a "
                "reference, or a shorter warmup."
            )
        if np.isnan(found.readings.score).all():
            raise InputError("No row has a value of any sensor, so none was judged.")
        normal = table
        if isinstance(baseline, Table):
            normal = baseline._with_labels_read(readers_of(monitor))
        with self.progress("Measuring the sensitivity", None):
            runs = is_running(normal, MonitorView(monitor).config.running)
            rows = found.view.columns.legend.as_gaps(normal.values[runs])
            sensitivity = Sensitivity.of(found.monitor, found.monitor.columns, rows)
        axis = Axis.of(len(table.values), table.time)
        legend = with_roles(found.view.columns.legend, roles_of(monitor), found.monitor.columns)
        return (
            partial(timeline.page, found, axis, sensitivity),
            legend,
            source if monitor.is_ready else "its own first rows",
        )

    def _scored(self, baseline: Any, table: Table) -> tuple[Callable[..., Page], Legend, str]:
        if isinstance(baseline, Monitor):
            raise InputError("A monitor judges rows in order. Give a reference or a model.")
        if given := sorted(MONITOR_OPTIONS & self.options.keys()):
            raise InputError(f"{given[0]} is for rows in time order, and these have none.")
        with self.progress("Fitting", None):
            if isinstance(baseline, Model):
                model = _adjusted(baseline, self.options)
            elif baseline is None:
                options: dict[str, Any] = {"max_contamination": _SCREENING_BOUND} | self.options
                model = fit(table, **options)
            else:
                model = fit(baseline, **self.options)
        legend = with_roles(legend_of(model), roles_of(model), model.columns or ())
        with self.progress("Scoring", None):
            X = legend.as_gaps(table.values)
            scores = model.reference if baseline is None else model.score(table)
            if scores.unscored.all():
                raise InputError("No row has a value in any column, so none was judged.")
            reference = (
                None
                if isinstance(baseline, Model)
                else (table if baseline is None else baseline).values
            )
            reference = None if reference is None else legend.as_gaps(reference)
            found = samples.Findings.of(model, X, scores, reference)
        source = self.source or ("a model" if isinstance(baseline, Model) else "a reference")
        return (
            partial(samples.page, found),
            legend,
            source if baseline is not None else "each other",
        )


def _read(data: Any, baseline: Table | Model | Monitor | None, selection: Selection) -> FileTable:
    """In the baseline's columns."""
    layout = None
    if isinstance(baseline, Table):
        layout = layout_of(baseline)
    elif isinstance(baseline, Model):
        layout = baseline.columns, baseline.n_columns
    elif baseline is not None and baseline.columns:
        columns = MonitorView(baseline).columns
        layout = columns.names, columns.width
        if is_records(data) and not selection.roles:
            # To a monitor, an absent key is a gap.
            data = columns.read_rows(data, readers_of(baseline))
    readers = readers_of(baseline) if isinstance(baseline, Model | Monitor) else None
    table = selection.read(data, layout, readers)
    if not len(table):
        raise InputError("The data has no rows, so there is nothing to report.")
    return table


def _method(baseline: Any, options: dict[str, Any]) -> str:
    is_fitted = isinstance(baseline, Model | Monitor)
    return baseline.method if is_fitted else options.get("method", "auto")


def _remembering(selection: Selection, baseline: Any, data: Any) -> Selection:
    """With the running column of a model or a monitor, if `data` has it and no other is given."""
    if selection.running is not None or not isinstance(baseline, Model | Monitor):
        return selection
    column = running_column(baseline)
    has_it = column is not None and has_column(data, column)
    return replace(selection, running=column) if has_it else selection


def _adjusted(fitted: Any, options: dict[str, Any]) -> Any:
    """A copy of a model or a monitor, with the one option that can change after the fit."""
    if fixed := sorted(options.keys() - {"false_alarm_rate", "random_state"}):
        kind = type(fitted).__name__.lower()
        raise InputError(f"{fixed[0]} cannot change for a stored {kind}. Fit on a reference.")
    if "false_alarm_rate" in options:
        fitted = copy.deepcopy(fitted)
        fitted.false_alarm_rate = options["false_alarm_rate"]
    return fitted


def _labels(table: FileTable) -> list[Any]:
    """The columns that name the rows: a file's labels, or else an index that is no mere count."""
    roles = table.legend.roles
    if names := [name for name in table.labels if roles.get(name) not in _NO_NAMES]:
        names.sort(key=lambda name: roles.get(name) not in ("id", "text"))
        return [table.labels[name] for name in names]
    if (index := table.index) is None:
        return [table.time] if table.time else []
    is_plain = type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1)
    return [] if is_plain else [index]


@contextmanager
def _noted() -> Iterator[list[str]]:
    """Collects hdout's warnings for the page, and still gives them."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HdoutWarning)
            yield notes
    finally:
        for message, category in dict.fromkeys((str(w.message), w.category) for w in caught):
            notes += [message] * issubclass(category, HdoutWarning)
            warn(message, category)  # type: ignore[arg-type]
