"""The monitor command: its flags, and how it starts."""

import sys
from pathlib import Path
from typing import Any

import click

from hdout._cli import figures, options
from hdout._cli.history import history_flags
from hdout._monitor.config import OPTIONS, duration_seconds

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


def _duration(_: Any, __: Any, text: str | None) -> float | None:
    if text is None:
        return None
    if not (seconds := duration_seconds(text)):
        raise click.BadParameter("Give a duration, such as 30s, 5min or 2h.")
    return seconds


service_flags = options.group(
    "service",
    (
        "--events",
        {"is_flag": True, "help": "Write a line when an event starts or ends, not one a row."},
    ),
    (
        "--checkpoint",
        {"type": options.OUTPUT, "help": "Keep the state here, and resume from it if it exists."},
    ),
    (
        "--checkpoint-every",
        {"type": click.FloatRange(0), "help": "Seconds between checkpoints. Default: 60."},
    ),
    ("--skip-seen", {"is_flag": True, "help": "Skip the rows that were judged before."}),
    (
        "--silence",
        {
            "metavar": "DURATION",
            "callback": _duration,
            "help": "No rows for this long, such as 5min, is an event.",
        },
    ),
    (
        "--mqtt",
        {
            "metavar": "URL",
            "help": "A broker: mqtt://[USER@]HOST[:PORT], or mqtts:// for TLS. The password is "
            "taken from HDOUT_MQTT_PASSWORD.",
        },
    ),
    (
        "--topic",
        {
            "metavar": "FILTER",
            "multiple": True,
            "default": (),
            "help": "Read the broker's messages on these topics, such as 'plant/pump/#'.",
        },
    ),
    ("--publish", {"metavar": "TOPIC", "help": "Also publish each line on this topic."}),
    (
        "--webhook",
        {
            "metavar": "URL",
            "envvar": "HDOUT_WEBHOOK",
            "help": "Post each event's line here. Default: HDOUT_WEBHOOK.",
        },
    ),
    (
        "--metrics",
        {
            "metavar": "[ADDRESS:]PORT",
            "help": "Serve Prometheus metrics, on loopback unless an address is given.",
        },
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
@history_flags
@service_flags
@click.option(
    "--accept",
    type=click.IntRange(0),
    multiple=True,
    metavar="START",
    help="Make the event that began at this row part of normal, even while the monitor runs.",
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
    history: dict[str, Any],
    service: dict[str, Any],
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
    """Watch the rows on standard input, in FILE or from --mqtt, and write a JSON line for each.

    With neither --reference nor --model, the rows before --reference-until are the reference, or
    else the first --warmup rows. A malformed line is reported and skipped. SIGTERM, SIGHUP and
    Ctrl-C write the checkpoint and stop. With --by, each key has its own rows of the reference, or
    its own warm-up.
    """
    from hdout._cli.service.accepting import Acceptance
    from hdout._cli.service.start import Beginning, ServiceFlags, serve
    from hdout._cli.watch import Watch

    flags = ServiceFlags(**service)
    checkpoint = flags.checkpoint
    if flags.topic and _given_flags({"file"}):
        raise click.UsageError("Read FILE or a --topic, not both.")
    if reference and model:
        raise click.UsageError("Pass --reference or --model, not both.")
    _check_history(history, reference, model)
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
    unused = _given_flags({"reference", "model", "scale", *watch, *method, *history})
    beginning = Beginning(by, reference, model, keywords, table, history, unused)
    whole = serve(file, beginning, flags, Acceptance(accept, key), plots=bool(plot))
    if plot and isinstance(whole, Watch):
        whole.draw(plot)
    if fail_on_outliers and whole and whole.has_alarmed:
        sys.exit(options.OUTLIERS_FOUND)


def _check_history(history: dict[str, Any], reference: Path | None, model: Path | None) -> None:
    has_until = "reference_until" in history
    if model and (has_until or "exclude" in history):
        raise click.UsageError("A --model has learned already: no rows can be chosen for it.")
    if "exclude" in history and not (reference or has_until):
        raise click.UsageError("--exclude needs --reference or --reference-until.")


def _given_flags(names: set[str]) -> list[str]:
    """Those of these parameters that stand on the command line, as they are spelled there."""
    context = click.get_current_context()
    return [
        "/".join([parameter.opts[-1], *parameter.secondary_opts])
        for parameter in context.command.params
        if parameter.name in names
        and context.get_parameter_source(parameter.name) is click.core.ParameterSource.COMMANDLINE
    ]
