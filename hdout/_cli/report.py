"""The report command."""

import sys
from pathlib import Path
from typing import Any

import click

import hdout
from hdout._cli import options
from hdout._cli.console import say, working
from hdout._cli.history import expected_of, history_flags, labels_flag, reading_flags
from hdout._cli.inspect import is_archive, read_stored
from hdout._cli.monitor import fleet_flags, watch_flags


@click.command()
@click.argument("file", type=options.INPUT)
@click.option("-o", "--output", type=options.OUTPUT, required=True, help="The .html file to write.")
@click.option("--reference", type=options.MODEL, help="A table of healthy rows.")
@click.option("--model", type=options.MODEL, help="A model, in place of a reference.")
@click.option(
    "--checkpoint",
    type=options.MODEL,
    help="A monitor's checkpoint, in place of a reference. It is not changed.",
)
@options.order_flag
@click.option("--title", help="The page's heading. Default: the file's name.")
@labels_flag
@history_flags
@fleet_flags
@options.rate_flag
@options.fail_flag
@watch_flags
@options.method_flags
@options.scale_flag
@options.table_flags
def report(
    file: Path,
    output: Path,
    reference: Path | None,
    model: Path | None,
    checkpoint: Path | None,
    ordered: bool | None,
    title: str | None,
    labels: Any,
    history: dict[str, Any],
    by: tuple[str, ...],
    key: tuple[str, ...],
    fail_on_outliers: bool,
    watch: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Replay FILE through a monitor, and write one page about it that works offline.

    Rows with no order get a page of ranked outliers. With no reference, model or checkpoint, FILE
    is its own reference, up to --reference-until if that is given. The verdict also goes to
    standard output.
    """
    from hdout._report.writing import Job

    if len(sources := [path for path in (reference, model, checkpoint) if path]) > 1:
        raise click.UsageError("Pass only one of --reference, --model and --checkpoint.")
    options.refuse_overwrite([output], [file, *sources])
    if output.suffix.lower() not in (".html", ".htm", ""):
        raise click.UsageError(f"The report is a web page, so name it {output.stem + '.html'!r}.")
    source = sources[0] if sources else None
    is_table = bool(reference and not is_archive(reference))
    stored = read_stored(source) if source and not is_table else None
    flags = reading_flags(table, history)
    baseline, rows = _read(source if is_table else stored, file, flags, labels, (by, key))
    if rows.time and not by and 2 * len(set(rows.time.micros[:1000])) <= len(rows.time[:1000]):
        say(
            "Warning: rows share their times. If they are of several machines, pass --by and --key."
        )
    keywords = {name: value for name, value in given.items() if value is not None} | watch
    name = "standard input" if str(file) == "-" else file.name
    title = title or ": ".join([name, ", ".join(key)] if key else [name])
    keywords |= options.fit_keywords(method) | history | {"labels": labels}
    job = Job(title, ordered, keywords, source.name if source else None, working)
    verdict = job.write(baseline, rows, output)
    if ordered is None and not (job.ordered and rows.time):
        taken, flag = ("in time order", "unordered") if job.ordered else ("as samples", "ordered")
        say(f"The rows were taken {taken}; --{flag} overrides that.")
    click.echo("\n".join(verdict))
    say(f"Wrote {str(output)!r}.")
    if fail_on_outliers and job.has_findings:
        sys.exit(options.OUTLIERS_FOUND)


def _read(
    baseline: Any, file: Path, flags: dict[str, Any], labels: Any, member: tuple[Any, Any]
) -> tuple[Any, "hdout.FileTable"]:
    """The baseline, which may be a table's path, and the rows of `file` in its columns.

    `member` is --by and --key, which choose one machine of a fleet.
    """
    from hdout._cli.fleet import chosen_key, rows_of
    from hdout._cli.reading import read_whole
    from hdout._monitor.fleet import Fleet

    by, key = member
    if isinstance(baseline, Fleet):
        by = by or baseline.by
        baseline = baseline.monitors[chosen_key(by, key, baseline.monitors)]
    if key and not by:
        raise click.UsageError("--key needs --by, the column that holds it.")
    flags = flags | {"keys": by}
    if isinstance(baseline, Path):
        baseline = rows_of(read_whole(baseline, flags), by, key)
    expected = None if baseline is None else expected_of(baseline, labels)
    flags = reading_flags(flags, {}, labels) | {"expected": expected}
    return baseline, rows_of(read_whole(file, flags), by, key)
