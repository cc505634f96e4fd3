"""The commands that work on whole files: fit, score and screen."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

import hdout
from hdout._cli import figures, options
from hdout._cli.console import say, working
from hdout._cli.history import (
    history_flags,
    read_reference,
    reading_flags,
    row_flags,
    running_flag,
    sensors_of,
)
from hdout._cli.inspect import model_summary
from hdout._model.notices import MOST_ROWS
from hdout._names import name_key
from hdout._table import Origin
from hdout._time import Times

if TYPE_CHECKING:
    from hdout._cli.results import Tally


@click.command()
@click.argument("reference", type=options.INPUT)
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="The model file to write.")
@history_flags
@options.rate_flag
@options.method_flags
@options.scale_flag
@options.table_flags
@options.plot_flag
def fit(
    reference: Path,
    output: Path,
    plot: Path | None,
    history: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Learn what is normal from a REFERENCE table, and store the model."""
    options.refuse_overwrite([output, plot], [reference])
    figures.check_format(plot)
    rows, numbers = read_reference(reference, table, history)
    keywords = {key: value for key, value in given.items() if value is not None}
    keywords |= {"inputs": history["inputs"]} if "inputs" in history else {}
    with working("Fitting"):
        model = hdout.fit(rows, **keywords | options.fit_keywords(method))
    model.save(output)
    click.echo(model_summary(model, numbers))
    say(f"Saved the model in {str(output)!r}.")
    if plot:
        figures.draw_scores(plot, model.reference, model.limit)


@click.command()
@click.argument("model_file", metavar="MODEL", type=options.MODEL)
@click.argument("file", type=options.INPUT)
@options.output_flag
@options.group("history", running_flag)
@options.rate_flag
@options.fail_flag
@options.table_flags
@options.plot_flag
def score(
    model_file: Path,
    file: Path,
    output: Path | None,
    false_alarm_rate: float | None,
    fail_on_outliers: bool,
    plot: Path | None,
    history: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Score each row of FILE against a MODEL, in bounded memory.

    Writes the row's labels, its score, p_value and is_outlier, and for an outlier the suspects.
    The model remembers the --running column that it was fitted with.
    """
    from hdout._cli.reading import expecting, read_file, read_options
    from hdout._cli.results import Tally, as_cells, result_table, suspects
    from hdout._history.roles import running_column
    from hdout._history.running import RunningState
    from hdout._tables.output import table_writer

    options.refuse_overwrite([output, plot], [model_file, file])
    figures.check_format(plot)
    if file.suffix == ".hdout":
        raise click.UsageError("The model comes first, then the table.")
    model = hdout.load(model_file)
    if false_alarm_rate is not None:
        model.false_alarm_rate = false_alarm_rate
    warnings.filterwarnings("ignore", "Rows with nothing observed")
    warnings.filterwarnings("ignore", MOST_ROWS)
    running = history.get("running", running_column(model))
    table = reading_flags(table, history)
    how = expecting(read_options(table), *sensors_of(model))
    state = RunningState(running)
    tally, kept = Tally(), []
    with table_writer(output) as write:
        for rows in read_file(file, how):
            judged = _as_judged(rows, model, state.of(rows))
            scores = model.score(judged)
            names = suspects(model, judged, scores)
            write(result_table(rows, scores, {"suspects": as_cells(names, scores.is_outlier)}))
            tally.add(scores, names)
            if plot:
                kept.append((scores.score, scores.time))
    if plot:
        whole, times = np.concatenate([s for s, _ in kept]), [time for _, time in kept if time]
        origin = Origin(Times.joined(times) if times else None)
        found = hdout.Scores(whole, whole * np.nan, whole > model.limit, _origin=origin)
        figures.draw_scores(plot, found, model.limit)
    tally.warn_if_most(model.false_alarm_rate)
    _conclude(tally, fail_on_outliers, running is not None)


@click.command()
@click.argument("file", type=options.INPUT)
@options.output_flag
@row_flags
@options.method_flags
@options.fail_flag
@options.table_flags
@options.plot_flag
def screen(
    file: Path,
    output: Path | None,
    fail_on_outliers: bool,
    plot: Path | None,
    history: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Find the outliers within one FILE, by the rule of the method's paper."""
    from hdout._cli.results import Tally, result_table, row_details
    from hdout._tables.output import table_writer

    options.refuse_overwrite([output, plot], [file])
    figures.check_format(plot)
    with table_writer(output) as write:
        rows = read_reference(file, table, history)[0]
        with working("Screening"):
            scores = hdout.screen(rows, **options.fit_keywords(method))
        write(result_table(rows, scores, row_details(scores)))
    if plot:
        figures.draw_screening(plot, scores)
    tally = Tally()
    tally.add(scores)
    _conclude(tally, fail_on_outliers)


def _as_judged(rows: "hdout.FileTable", model: hdout.Model, runs: np.ndarray) -> "hdout.FileTable":
    """With the model's inputs among the values, and only gaps where the machine is off."""
    from hdout._history.roles import readers_of, running_column
    from hdout._history.tables import read_rows

    if readers := readers_of(model):
        rows = read_rows(rows, {}, readers, (model.columns, model.n_columns))
    # The model must not follow its own column: `runs` spans the blocks, and may be of another.
    own = name_key(running_column(model) or "")
    rows = replace(rows, labels={k: v for k, v in rows.labels.items() if name_key(k) != own})
    if runs.all():
        return rows
    return replace(rows, values=np.where(runs[:, None], rows.values, np.nan))


def _conclude(tally: "Tally", fail_on_outliers: bool, may_be_off: bool = False) -> None:
    why_unscored = "had no values" + " or the machine off," * may_be_off
    n_rows, n_outliers, n_unscored = tally.n_rows, tally.n_outliers, tally.n_unscored
    unscored = f" {n_unscored:,} {why_unscored} and were not scored." if n_unscored else ""
    say(
        f"{n_outliers:,} of {n_rows:,} rows are outliers "
        f"({n_outliers / max(n_rows, 1):.1%}).{unscored}"
    )
    if fail_on_outliers and n_outliers:
        sys.exit(options.OUTLIERS_FOUND)
