"""The commands that work on whole files: fit, score and screen."""

import sys
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

import hdout
from hdout._cli import figures, options
from hdout._cli.console import say, working
from hdout._cli.inspect import model_summary


@click.command()
@click.argument("reference", type=options.INPUT)
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="The model file to write.")
@options.rate_flag
@options.method_flags
@options.scale_flag
@options.table_flags
@options.plot_flag
def fit(
    reference: Path,
    output: Path,
    plot: Path | None,
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Learn what is normal from a REFERENCE table, and store the model."""
    from hdout._cli.reading import read_whole

    options.refuse_overwrite([output, plot], [reference])
    figures.check_format(plot)
    rows = read_whole(reference, table)
    keywords = {key: value for key, value in given.items() if value is not None}
    with working("Fitting"):
        model = hdout.fit(rows.named, **keywords | options.fit_keywords(method))
    model.save(output)
    click.echo(model_summary(model))
    say(f"Saved the model in {str(output)!r}.")
    if plot:
        figures.draw_scores(plot, model.reference, model.limit)


@click.command()
@click.argument("model_file", metavar="MODEL", type=options.MODEL)
@click.argument("file", type=options.INPUT)
@options.output_flag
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
    table: dict[str, Any],
) -> None:
    """Score each row of FILE against a MODEL, in bounded memory.

    Writes the row's labels, its score, p_value and is_outlier, and for an outlier the suspects.
    """
    from hdout._cli.reading import read_for_model
    from hdout._cli.results import result_table, suspects
    from hdout._tables.output import table_writer

    options.refuse_overwrite([output, plot], [model_file, file])
    figures.check_format(plot)
    if file.suffix == ".hdout":
        raise click.UsageError("The model comes first, then the table.")
    model = hdout.load(model_file)
    if false_alarm_rate is not None:
        model.false_alarm_rate = false_alarm_rate
    warnings.filterwarnings("ignore", "Rows with nothing observed")
    counts, kept = np.zeros(3, int), []
    with table_writer(output) as write:
        for rows in read_for_model(file, table, model):
            scores = model.score(rows.X)
            write(result_table(rows, scores, {"suspects": suspects(model, rows, scores)}))
            counts += _tally(scores)
            if plot:
                kept.append(scores.score)
    if plot:
        whole = np.concatenate(kept)
        figures.draw_scores(
            plot, hdout.Scores(whole, whole * np.nan, whole > model.limit), model.limit
        )
    _conclude(counts, fail_on_outliers)


@click.command()
@click.argument("file", type=options.INPUT)
@options.output_flag
@options.method_flags
@options.fail_flag
@options.table_flags
@options.plot_flag
def screen(
    file: Path,
    output: Path | None,
    fail_on_outliers: bool,
    plot: Path | None,
    method: dict[str, Any],
    table: dict[str, Any],
) -> None:
    """Find the outliers within one FILE, by the rule of the method's paper."""
    from hdout._cli.reading import read_whole
    from hdout._cli.results import result_table, row_details
    from hdout._tables.output import table_writer

    options.refuse_overwrite([output, plot], [file])
    figures.check_format(plot)
    with table_writer(output) as write:
        rows = read_whole(file, table)
        with working("Screening"):
            scores = hdout.screen(rows.named, **options.fit_keywords(method))
        write(result_table(rows, scores, row_details(scores)))
    if plot:
        figures.draw_screening(plot, scores)
    _conclude(_tally(scores), fail_on_outliers)


def _tally(scores: hdout.Scores) -> np.ndarray:
    return np.array([len(scores), scores.is_outlier.sum(), scores.unscored.sum()])


def _conclude(tally: np.ndarray, fail_on_outliers: bool) -> None:
    n_rows, n_outliers, n_unscored = tally.tolist()
    unscored = f" {n_unscored:,} had no values and were not scored." if n_unscored else ""
    say(
        f"{n_outliers:,} of {n_rows:,} rows are outliers "
        f"({n_outliers / max(n_rows, 1):.1%}).{unscored}"
    )
    if fail_on_outliers and n_outliers:
        sys.exit(options.OUTLIERS_FOUND)
