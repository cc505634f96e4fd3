"""The monitor command: its flags, and how it starts."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hdout
from hdout._cli import figures, options
from hdout._cli.console import say, working
from hdout._cli.inspect import fleet_summary, monitor_summary
from hdout._monitor.access import columns_of, rows_to_warm_up
from hdout._monitor.config import OPTIONS

if TYPE_CHECKING:
    from hdout._monitor.fleet import Fleet

watch_flags = options.group(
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


def fleet_flags(command: options.Command) -> options.Command:
    for flag, metavar, text in (
        ("--key", "KEY", "With --by, the key to report on, or to --accept an event of."),
        ("--by", "COLUMN", "The column that says whose row it is. Each key has its own monitor."),
    ):
        settings: dict[str, Any] = options.NAME_LIST | {"metavar": metavar, "help": text}
        command = click.option(flag, **settings)(command)
    return command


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
@click.option(
    "--accept",
    type=click.IntRange(0),
    multiple=True,
    metavar="START",
    help="On resuming, make the event that began at this row part of normal.",
)
@fleet_flags
@options.rate_flag
@options.fail_flag
@watch_flags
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
    accept: tuple[int, ...],
    by: tuple[str, ...],
    key: tuple[str, ...],
    fail_on_outliers: bool,
    plot: Path | None,
    watch: dict[str, Any],
    method: dict[str, Any],
    table: dict[str, Any],
    **given: Any,
) -> None:
    """Watch the rows on standard input or in FILE, and write a JSON line for each.

    With neither --reference nor --model, the first --warmup rows are the reference. A malformed
    line is reported and skipped. SIGTERM and Ctrl-C write the checkpoint and stop. With --by,
    each key has its own rows of the reference, or its own warm-up.
    """
    from hdout._cli.fleet import FleetWatch, chosen_key
    from hdout._cli.reading import expecting, read_options
    from hdout._cli.streaming import follow, write_lines
    from hdout._cli.watch import Watch

    if reference and model:
        raise click.UsageError("Pass --reference or --model, not both.")
    if accept and not (checkpoint and checkpoint.exists()):
        raise click.UsageError("--accept needs the --checkpoint that holds the event.")
    options.refuse_overwrite([checkpoint, plot], [reference, model])
    figures.check_format(plot)
    if bool(key) != bool(by and accept):
        raise click.UsageError("In a fleet, --accept and --key go together, with --by.")
    if by and plot:
        raise click.UsageError("A fleet has no one plot. See 'hdout report --by COLUMN --key KEY'.")
    keywords = {name: value for name, value in given.items() if value is not None} | watch
    keywords |= options.fit_keywords(method)
    ignored = read_options(table).ignore
    whole: Any
    if by:
        fleet = _start_fleet(by, checkpoint, reference, model, keywords, table)
        say(fleet_summary(fleet))
        watcher, state, whole = fleet.start, fleet.save, FleetWatch(fleet, events, ignored)
        # A key may join at any time, and bring sensors of its own.
        table |= {"keys": fleet.by, "warmup": sys.maxsize}
    else:
        watcher = _start(checkpoint, reference, model, keywords, table)
        if watcher.is_ready:
            say(monitor_summary(watcher))
        state, whole = watcher.save, Watch(watcher, events, ignored, keeps_history=bool(plot))
        # A sensor that turns up after the warm-up comes too late to be learned.
        table |= {"warmup": rows_to_warm_up(watcher)}
    for start in accept:
        one = whole.watch(chosen_key(by, key, fleet.monitors)) if by else whole
        write_lines(one.accept(start, dict(zip(by, key, strict=False))))
        say(f"The event that began at row {start} is part of normal.")
    save = partial(state, checkpoint) if checkpoint else None
    if accept and save:
        save()
    how = expecting(read_options(table), watcher.columns, columns_of(watcher).legend)
    follow(file, how, lambda rows: (line for _, line in whole.take(rows)), save, checkpoint_every)
    whole.finish()
    if plot:
        whole.draw(plot)
    if fail_on_outliers and whole.has_alarmed:
        sys.exit(options.OUTLIERS_FOUND)


def _start_fleet(
    by: tuple[str, ...],
    checkpoint: Path | None,
    reference: Path | None,
    model: Path | None,
    keywords: dict[str, Any],
    table: dict[str, Any],
) -> "Fleet":
    from hdout._cli import fleet

    if checkpoint and checkpoint.exists():
        return fleet.resumed(by, checkpoint, keywords.get("false_alarm_rate"))
    return fleet.fitted(by, _start(None, None, model, keywords, table), reference, table)


def _start(
    checkpoint: Path | None,
    reference: Path | None,
    model: Path | None,
    keywords: dict[str, Any],
    table: dict[str, Any],
) -> "hdout.Monitor":
    from hdout._cli.reading import read_options, read_whole

    if checkpoint and checkpoint.exists():
        resumed = hdout.Monitor.load(checkpoint)
        resumed.false_alarm_rate = keywords.get("false_alarm_rate", resumed.false_alarm_rate)
        say(
            f"Resumed from {str(checkpoint)!r} at row {resumed.n_rows}, "
            "with the model and options stored there."
        )
        return resumed
    if model:
        named = {"missing": read_options(table).missing} if "missing" in table else {}
        return hdout.Monitor.from_model(hdout.load(model), **keywords | named)
    fresh = hdout.Monitor(**keywords)
    if reference:
        rows = read_whole(reference, table)
        with working("Fitting"):
            fresh.fit(rows)
    return fresh
