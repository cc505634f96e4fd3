"""The commands that describe things: info and methods."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click
import numpy as np

import hdout
from hdout._cli import options
from hdout._cli.console import say
from hdout._errors import counted, listing
from hdout._model.model import checked_model, legend_of
from hdout._model.notices import most_often_first
from hdout._model.sensitivity import listed_shifts
from hdout._model.views import limit_text
from hdout._names import Label
from hdout._storage.archive import read_archive
from hdout._table import Legend
from hdout._views.text import tabulated

if TYPE_CHECKING:
    from hdout._monitor.fleet import Fleet

_MOST_RUNS = 30
_MOST_EVENTS = 10


@click.command()
@click.argument("file", type=options.MODEL)
@options.table_flags
def info(file: Path, table: dict[str, Any]) -> None:
    """Describe a model, a monitor's checkpoint or a table, with the role of every column."""
    if not is_archive(file):
        from hdout._cli.reading import read_whole

        rows = read_whole(file, table)
        click.echo(f"{_table_summary(rows)}\n\n{_columns(rows.names, rows.legend)}")
        return
    found = read_stored(file)
    if isinstance(found, hdout.Model):
        names = found.columns or range(found.n_columns)
        parts = [
            model_summary(found),
            _fitted_columns(found, names),
        ]
    elif not isinstance(found, hdout.Monitor):
        columns = _fitted_columns(found.start, found.start.columns)
        parts = [fleet_summary(found), columns, _members(found)]
    else:
        columns = _fitted_columns(found, found.columns)
        parts = [monitor_summary(found), columns, _last_events(found)]
    click.echo("\n\n".join(filter(None, parts)))


@click.command()
@click.argument("name", required=False)
def methods(name: str | None) -> None:
    """List the methods, or the options of the one with this NAME."""
    if name:
        method = hdout.describe(name)
        click.echo(f"{name}: {method.summary}")
        for key, option in method.options.items():
            default = "" if option.default is None else f" Default: {option.default}."
            click.echo(f"  -O {key + '=...':<20}{option.help}{default}".rstrip())
        return
    for known in hdout.methods():
        try:
            click.echo(f"{known:<12}{hdout.describe(known).summary}")
        except hdout.PluginError as error:
            say(f"Warning: {error}")
    click.echo(f"{'pyod:NAME':<12}Any PyOD detector, such as pyod:KNN.")


def model_summary(model: hdout.Model, rows: np.ndarray | None = None) -> str:
    """`rows` holds the numbers in their file of the reference's rows, if some were left out."""
    given = {key: value for key, value in model.options.items() if value is not None}
    set_aside = (np.flatnonzero(model.set_aside) if rows is None else rows[model.set_aside]) + 1
    return _aligned(
        ("Method", model.method + "".join(f", {key}={value!r}" for key, value in given.items())),
        ("Reference", f"{len(model.set_aside):,} rows, {counted(model.n_columns, 'column')}"),
        (
            "Columns",
            listing(model.columns, 12) if model.columns else "unnamed, matched by position",
        ),
        ("Limit", limit_text(model.limit, model.false_alarm_rate)),
        (
            "Set aside",
            f"{len(set_aside):,} (data rows {_runs(set_aside)})" if len(set_aside) else "none",
        ),
        ("Bad cells", _bad_cells(model)),
    )


def monitor_summary(monitor: "hdout.Monitor") -> str:
    dynamics = ", ".join(f"{key}={value!r}" for key, value in (monitor.dynamics or {}).items())
    return _aligned(
        ("Monitor", f"{monitor.method}, {dynamics or 'warming up'}"),
        ("Columns", listing(monitor.columns, 12)),
        ("Limit", limit_text(monitor.limit, monitor.false_alarm_rate)),
        ("Seen", f"{counted(monitor.n_rows, 'row')}, {counted(len(monitor.events), 'event')}"),
    )


def fleet_summary(fleet: "Fleet") -> str:
    monitors = fleet.monitors.values()
    n_cold = sum(not monitor.is_ready for monitor in monitors)
    size = f"{counted(len(monitors), 'key')} in {listing(fleet.by)}"
    return _aligned(
        ("Fleet", size + f", {n_cold:,} warming up" * bool(n_cold)),
        (
            "Monitors",
            f"{fleet.start.method}, for {100 * fleet.start.false_alarm_rate:g}% false alarms",
        ),
        ("Seen", counted(sum(monitor.n_rows for monitor in monitors), "row")),
    )


def read_stored(file: Path) -> Any:
    """A model, a monitor or a fleet."""
    from hdout._monitor.fleet import Fleet
    from hdout._monitor.monitor import monitor_from_tree

    kinds = {"model": checked_model, "monitor": monitor_from_tree, "fleet": Fleet.from_tree}
    return read_archive(file, cast(dict[str, Any], kinds))


def is_archive(file: Path) -> bool:
    """A workbook is a zip file too, but does not begin with our manifest."""
    with open(file, "rb") as opened:
        start = opened.read(40)
    return (start[:2], start[30:]) == (b"PK", b"hdout.json") or file.suffix == ".hdout"


def _table_summary(table: "hdout.FileTable") -> str:
    time = table.time and table.time[~np.isnat(np.asarray(table.time))]
    span = f"{time[time.micros.argmin()]} to {time[time.micros.argmax()]}" if time else "none"
    return _aligned(
        ("Table", f"{counted(len(table), 'row')}, {counted(table.values.shape[1], 'sensor')}"),
        ("Time", span),
        ("Gaps", f"{np.isnan(table.values).sum():,}"),
    )


def _fitted_columns(fitted: Any, names: Sequence[Label]) -> str:
    from hdout._history.roles import legend_in, roles_of
    from hdout._history.tables import with_roles

    legend = legend_in(fitted)
    legend = with_roles(legend, roles_of(fitted), [*names, *legend.roles])
    is_ready = isinstance(fitted, hdout.Model) or fitted.is_ready
    return _columns(names, legend, listed_shifts(fitted, len(names)) if is_ready else ())


def _columns(sensors: Sequence[Label], legend: Legend, shifts: Iterable[float] = ()) -> str:
    """Every column, with its role, its unit, its codes for gaps, and the least shift found."""
    own = [name for name, role in legend.roles.items() if role == "sensor"]
    # A file with no header knows its sensors by their places among all of its columns.
    sensors = own if len(own) == len(sensors) and isinstance(sensors, range) else sensors
    roles, missing = (
        legend.roles
        | {
            name: "sensor" for name in sensors if legend.roles.get(name) not in ("input", "running")
        },
        legend.missing(sensors),
    )
    least = {name: _shift(shift) for name, shift in zip(sensors, shifts, strict=False)}
    rows = [
        (
            repr(name),
            role,
            repr(legend.units[name])[1:-1] if name in legend.units else "",
            ", ".join(f"{code:.10g}" for code in missing.get(name, ())),
            least.get(name, ""),
        )
        for name, role in roles.items()
    ]
    return tabulated(("column", "role", "unit", "missing", "least shift found"), rows)


def _shift(shift: float) -> str:
    return {0: "any", np.inf: "none"}.get(shift, "" if np.isnan(shift) else f"{shift:.3g}")


def _last_events(monitor: "hdout.Monitor") -> str:
    events = monitor.events
    rows = [
        (
            str(event.start),
            "open" if event.end is None else f"{event.end}{', accepted' * event.accepted}",
            str(event.start_time or ""),
            event.kind or event.scope,
            listing(event.suspects),
        )
        for i, event in enumerate(events)
        if event.end is None or i >= len(events) - _MOST_EVENTS
    ]
    return tabulated(("event start", "end", "start time", "kind", "suspects"), rows)


def _members(fleet: "Fleet") -> str:
    rows = [
        (
            listing(key),
            f"{monitor.n_rows:,}",
            "watching" if monitor.is_ready else "warming up",
            "; ".join(
                f"{listing(event.suspects)} since row {event.start}"
                for event in monitor.events
                if event.end is None
            ),
        )
        for key, monitor in fleet.monitors.items()
    ]
    return tabulated(("key", "rows", "state", "open events"), rows)


def _bad_cells(model: hdout.Model) -> str:
    counts = model.bad_cells.sum(axis=0)
    names = model.columns or legend_of(model).positions(model.n_columns)
    worst = most_often_first(counts)
    columns = listing([names[j] for j in worst], 12)
    return f"{counts.sum():,} (in column {columns})" if len(worst) else "none"


def _aligned(*facts: tuple[str, str]) -> str:
    return "\n".join(f"{title + ':':<11}{text}" for title, text in facts)


def _runs(rows: np.ndarray) -> str:
    """Row numbers as "3, 7-9"."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_RUNS]]
    return ", ".join(texts) + ", ..." * (len(runs) > _MOST_RUNS)
