"""The monitor command: its flags, and how it starts."""

import sys
from pathlib import Path
from typing import Any

import click

import hdout
from hdout._cli import figures, options
from hdout._cli.console import say, working
from hdout._cli.inspect import monitor_summary
from hdout._monitor.config import OPTIONS

_watch_flags = options.group(
    "watch",
    ("--sensor-checks/--no-sensor-checks", {"help": OPTIONS["sensor_checks"].help}),
    *(
        (
            f"--{name.replace('_', '-')}",
            {
                "type": spec.type,
                "help": spec.help + f" Default: {spec.default}." * (spec.default is not None),
            },
        )
        for name, spec in OPTIONS.items()
        if spec.type is not bool
    ),
    (
        "--accept-after",
        {
            "metavar": "ROWS|DURATION",
            "help": "Adapt: a change that lasts this long, such as 300 or 6h, becomes normal.",
        },
    ),
    (
        "--wandering",
        options.NAME_LIST | {"help": "Columns of which only the steps count. Default: chosen."},
    ),
)


@click.command()
@click.argument("file", type=click.File("rb"), default="-")
@click.option("--reference", type=options.MODEL, help="A table of healthy rows, in time order.")
@click.option(
    "--model", type=options.MODEL, help="A model from 'hdout fit', in place of a reference."
)
@click.option(
    "--events", is_flag=True, help="Write a line when an event starts or ends, not one a row."
)
@click.option(
    "--checkpoint",
    type=options.OUTPUT,
    help="Keep the state here, and resume from it if it exists.",
)
@click.option(
    "--checkpoint-every",
    type=click.FloatRange(0),
    default=60,
    show_default=True,
    help="Seconds between checkpoints.",
)
@options.rate_flag
@options.fail_flag
@_watch_flags
@options.method_flags
@options.scale_flag
@options.table_flags
@options.plot_flag
def monitor(
    file: Any,
    reference: Path | None,
    model: Path | None,
    events: bool,
    checkpoint: Path | None,
    checkpoint_every: float,
    fail_on_outliers: bool,
    plot: Path | None,
    watch: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Watch JSON Lines or CSV on standard input or in FILE, and write a JSON line for each row.

    With neither --reference nor --model, the first --warmup rows are the reference. A malformed
    line is reported and skipped. SIGTERM and Ctrl-C write the checkpoint and stop.
    """
    from hdout._cli.reading import split_flags
    from hdout._cli.streaming import Stream
    from hdout._tables.stream import LineParser

    if reference and model:
        raise click.UsageError("Pass --reference or --model, not both.")
    options.refuse_overwrite([checkpoint, plot], [reference, model])
    figures.check_format(plot)
    keywords = {key: value for key, value in given.items() if value is not None} | watch
    watcher = _start(checkpoint, reference, model, keywords | options.fit_keywords(method), table)
    if watcher.is_ready:
        say(monitor_summary(watcher))
    read_options, selection = split_flags(table)
    stream = Stream(
        watcher,
        LineParser(watcher.columns, read_options, selection),
        events,
        keeps_history=bool(plot),
    )
    stream.run(file, read_options.encoding, checkpoint, checkpoint_every)
    if plot:
        stream.draw(plot)
    if fail_on_outliers and stream.has_alarmed:
        sys.exit(options.OUTLIERS_FOUND)


def _start(
    checkpoint: Path | None,
    reference: Path | None,
    model: Path | None,
    keywords: dict[str, Any],
    table: dict[str, Any],
) -> "hdout.Monitor":
    from hdout._cli.reading import read_whole

    if checkpoint and checkpoint.exists():
        resumed = hdout.Monitor.load(checkpoint)
        resumed.false_alarm_rate = keywords.get("false_alarm_rate", resumed.false_alarm_rate)
        say(
            f"Resumed from {str(checkpoint)!r} at row {resumed.n_rows}, "
            "with the model and options stored there."
        )
        return resumed
    if model:
        return hdout.Monitor.from_model(hdout.load(model), **keywords)
    fresh = hdout.Monitor(**keywords)
    if reference:
        rows = read_whole(reference, table)
        with working("Fitting"):
            fresh.fit(rows.named)
    return fresh
