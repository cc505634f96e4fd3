"""From a baseline and some rows to the page's file."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hdout._errors import HdoutWarning, InputError, warn
from hdout._history.order import MONITOR_OPTIONS, is_ordered
from hdout._input import read_batch, read_reference
from hdout._model.fitting import fit
from hdout._model.model import Model, legend_of
from hdout._monitor.access import columns_of
from hdout._monitor.monitor import Monitor
from hdout._monitor.replay import replay
from hdout._report import samples, timeline
from hdout._report.axis import Axis
from hdout._report.page import Page, within_size
from hdout._report.subject import Subject
from hdout._report.wording import TIE
from hdout._storage.atomic import PathLike, replacing
from hdout._table import Legend, Table

# Takes a step's name and its number of rows, if that is known; yields what counts the rows done.
Progress = Callable[[str, int | None], AbstractContextManager[Callable[[int], None]]]

_SCREENING_BOUND = 0.5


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
        **options: Those of `Monitor`; or for rows with no order, those of `fit`.
    """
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
            if not isinstance(baseline, Model | Monitor | None):
                baseline = read_reference(baseline)
            table = _read(data, baseline)
            if self.ordered is None:
                reference = baseline if isinstance(baseline, Table) else None
                self.ordered = isinstance(baseline, Monitor) or is_ordered(
                    table, reference, self.options
                )
            analyse = self._replayed if self.ordered else self._scored
            page_with, legend, source = analyse(baseline, table)
        roles = legend.roles | table.legend.roles
        units = table.legend.units | legend.units
        subject = Subject(self.title, source, roles, units, _labels(data, table), notes)
        with self.progress("Drawing", None):
            page, html = within_size(partial(page_with, subject))
        with replacing(path) as file:
            file.write(html)
        self.has_findings = page.text["status"] != "calm"
        return [sentence.replace(TIE, " ") for sentence in page.text["verdict"]]

    def _replayed(self, baseline: Any, table: Table) -> tuple[Callable[..., Page], Legend, str]:
        if isinstance(baseline, Monitor):
            monitor, source = _adjusted(baseline, self.options), self.source or "a monitor"
        elif isinstance(baseline, Model):
            monitor, source = Monitor.from_model(baseline, **self.options), self.source or "a model"
        else:
            monitor, source = Monitor(**self.options), self.source or "a reference"
        if isinstance(baseline, Table):
            with self.progress("Fitting", None):
                monitor.fit(baseline)
        if table.time is not None and table.time.runs_backward:
            table = Table(table.values[::-1].copy(), table.columns, table.time[::-1], table.legend)
            warn("The newest row comes first, so the rows are replayed and counted from the last.")
        with self.progress("Replaying", len(table.values)) as advance:
            found = replay(monitor, table, advance)
        if np.isnan(found.limits).all():
            raise InputError(
                f"All {len(table.values):,} rows went into the warm-up, so none was judged. Give a "
                "reference, or a shorter warmup."
            )
        if np.isnan(found.readings.score).all():
            raise InputError("No row has a value of any sensor, so none was judged.")
        page_with = partial(timeline.page, found, Axis.of(len(table.values), table.time))
        return page_with, found.legend, source if monitor.is_ready else "its own first rows"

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
        legend = legend_of(model)
        with self.progress("Scoring", None):
            X = legend.as_gaps(table.values)
            scores = model.reference if baseline is None else model.score(table)
            if scores.unscored.all():
                raise InputError("No row has a value in any column, so none was judged.")
            reference = None if isinstance(baseline, Model) else (baseline or table).values
            reference = None if reference is None else legend.as_gaps(reference)
            found = samples.Findings.of(model, X, scores, reference)
        source = self.source or ("a model" if isinstance(baseline, Model) else "a reference")
        return partial(samples.page, found), legend, source if baseline else "each other"


def _read(data: Any, baseline: Table | Model | Monitor | None) -> Table:
    """In the baseline's columns."""
    if isinstance(baseline, Table):
        table = read_batch(data, baseline.columns, baseline.values.shape[1])
    elif isinstance(baseline, Model):
        table = read_batch(data, baseline.columns, baseline.n_columns)
    elif baseline is not None and baseline.columns:
        table = columns_of(baseline).read_rows(data)
    else:
        table = read_reference(data)
    if not len(table.values):
        raise InputError("The data has no rows, so there is nothing to report.")
    return replace(table, legend=data.legend) if isinstance(data, Table) else table


def _adjusted(fitted: Any, options: dict[str, Any]) -> Any:
    """A copy of a model or a monitor, with the one option that can change after the fit."""
    if fixed := sorted(options.keys() - {"false_alarm_rate", "random_state"}):
        kind = type(fitted).__name__.lower()
        raise InputError(f"{fixed[0]} cannot change for a stored {kind}. Fit on a reference.")
    if "false_alarm_rate" in options:
        fitted = copy.deepcopy(fitted)
        fitted.false_alarm_rate = options["false_alarm_rate"]
    return fitted


def _labels(data: Any, table: Table) -> list[Any]:
    """The columns that name the rows: a file's labels, or else an index that is no mere count."""
    if labels := getattr(data, "labels", None) if isinstance(data, Table) else None:
        roles = data.legend.roles
        naming = sorted(labels, key=lambda name: roles.get(name) not in ("id", "text"))
        return [labels[name] for name in naming if roles.get(name) not in ("empty", "unused")]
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
