"""The evaluate command."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from hdout._cli import options
from hdout._cli.console import say, working
from hdout._cli.history import expected_of, history_flags, labels_flag, reading_flags
from hdout._cli.monitor import watch_flags


@click.command()
@click.argument("file", type=options.INPUT)
@click.option(
    "-o",
    "--output",
    type=options.OUTPUT,
    help="Also write all figures to this .csv, .tsv, .jsonl, .parquet or .xlsx file.",
)
@click.option("--reference", type=options.MODEL, help="A table of healthy rows, if FILE is not it.")
@labels_flag
@history_flags
@options.order_flag
@options.rate_flag
@watch_flags
@options.methods_flags
@options.scale_flag
@options.table_flags
def evaluate(
    file: Path,
    output: Path | None,
    reference: Path | None,
    labels: Any,
    history: dict[str, Any],
    ordered: bool | None,
    watch: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Compare methods on your own data: what each finds in FILE, and at how many false alarms.

    They learn from --reference, or from the rows before --reference-until, or else from two thirds
    of FILE. With no --labels, faults are planted in healthy rows that are held back.
    """
    import pyarrow as pa

    from hdout._evaluation.comparison import Comparison
    from hdout._evaluation.evaluation import as_columns
    from hdout._tables.output import table_writer

    options.refuse_overwrite([output], [file, reference])
    keywords = {name: value for name, value in given.items() if value is not None} | watch
    keywords |= options.fit_keywords(method) | history
    comparison = Comparison(keywords.pop("method", "auto"), ordered, keywords, _shown)
    with ExitStack() as stack:
        # Opened first, so that a format that cannot be written costs no fit.
        write = stack.enter_context(table_writer(output)) if output else None
        evaluation = comparison.run(*_read(reference, file, table, history, labels), labels)
        click.echo(options.in_flags(repr(evaluation)))
        if not evaluation.results:
            raise click.ClickException("No method could be fitted.")
        if write:
            columns = as_columns(evaluation).items()
            write(pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns}))


def _read(
    reference: Path | None, file: Path, table: dict[str, Any], history: dict[str, Any], labels: Any
) -> tuple[Any, Any]:
    """The reference, and the data or None."""
    from hdout._cli.reading import read_whole

    flags = reading_flags(table, history, labels)
    if reference is None:
        return read_whole(file, flags), None
    baseline = read_whole(reference, reading_flags(table, history))
    return baseline, read_whole(file, flags | {"expected": expected_of(baseline, labels)})


@contextmanager
def _shown(step: str) -> Iterator[None]:
    """A bar on a terminal, and a line in a log."""
    if not sys.stderr.isatty():
        say(step)
    with working(step):
        yield
