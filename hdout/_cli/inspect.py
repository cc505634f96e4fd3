"""The commands that describe things: info and methods."""

from pathlib import Path
from typing import Any

import click
import numpy as np

import hdout
from hdout._cli import options
from hdout._cli.console import say
from hdout._errors import counted, listing
from hdout._model.model import checked_model
from hdout._model.notices import most_often_first
from hdout._storage.archive import read_archive

_MOST_RUNS = 30


@click.command()
@click.argument("file", metavar="MODEL", type=options.MODEL)
def info(file: Path) -> None:
    """Describe a MODEL file, or a monitor's checkpoint."""
    from hdout._monitor.monitor import monitor_from_tree

    restorers: dict[str, Any] = {"model": checked_model, "monitor": monitor_from_tree}
    found = read_archive(file, restorers)
    click.echo(model_summary(found) if isinstance(found, hdout.Model) else monitor_summary(found))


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


def model_summary(model: hdout.Model) -> str:
    given = {key: value for key, value in model.options.items() if value is not None}
    set_aside = np.flatnonzero(model.set_aside) + 1
    return _aligned(
        ("Method", model.method + "".join(f", {key}={value!r}" for key, value in given.items())),
        ("Reference", f"{len(model.set_aside):,} rows, {counted(model.n_columns, 'column')}"),
        (
            "Columns",
            listing(model.columns, 12) if model.columns else "unnamed, matched by position",
        ),
        ("Limit", f"{model.limit:.6g}, for {100 * model.false_alarm_rate:g}% false alarms"),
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
        ("Limit", f"{monitor.limit:.6g}, for {100 * monitor.false_alarm_rate:g}% false alarms"),
        ("Seen", f"{counted(monitor.n_rows, 'row')}, {counted(len(monitor.events), 'event')}"),
    )


def _bad_cells(model: hdout.Model) -> str:
    counts, names = model.bad_cells.sum(axis=0), model.columns or range(1, model.n_columns + 1)
    worst = most_often_first(counts)
    columns = listing([names[j] for j in worst], 12)
    return f"{counts.sum():,} (counted as gaps, in column {columns})" if len(worst) else "none"


def _aligned(*facts: tuple[str, str]) -> str:
    return "\n".join(f"{title + ':':<11}{text}" for title, text in facts)


def _runs(rows: np.ndarray) -> str:
    """Row numbers as "3, 7-9"."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_RUNS]]
    return ", ".join(texts) + ", ..." * (len(runs) > _MOST_RUNS)
