"""Puts the service together from the monitor command's flags."""

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import hdout
from hdout._cli import fleet
from hdout._cli.console import say, working
from hdout._cli.history import read_reference, sensors_of
from hdout._cli.inspect import fleet_summary, monitor_summary
from hdout._cli.reading import expecting, read_options
from hdout._cli.service.accepting import Acceptance, hand_over
from hdout._cli.service.addresses import split_address
from hdout._cli.service.checkpoint import Checkpoint, StreamState
from hdout._cli.service.delivery import Delivery
from hdout._cli.service.loop import Service
from hdout._cli.service.saving import Saver
from hdout._cli.service.sources import Source, file_tables
from hdout._cli.watch import Watch, WatchOptions
from hdout._errors import InputError
from hdout._history.roles import running_column
from hdout._history.selection import Selection
from hdout._monitor.access import MonitorView
from hdout._monitor.fleet import Fleet
from hdout._names import Label
from hdout._tables.chunk import ReadOptions

if TYPE_CHECKING:
    from hdout._cli.service.broker import Broker
    from hdout._cli.service.webhook import Webhook


@dataclass(frozen=True)
class Beginning:
    """What a monitor starts from. `unused` are the flags that a resume ignores."""

    by: tuple[str, ...]
    reference: Path | None
    model: Path | None
    keywords: dict[str, Any]
    table: dict[str, Any]
    history: dict[str, Any]
    unused: list[str]

    @property
    def is_in_the_stream(self) -> bool:
        """Whether the reference is the stream's first rows, up to --reference-until."""
        return self.reference is None and "reference_until" in self.history


@dataclass(frozen=True)
class ServiceFlags:
    events: bool = False
    checkpoint: Path | None = None
    checkpoint_every: float = 60
    skip_seen: bool = False
    silence: float | None = None
    mqtt: str | None = None
    topic: tuple[str, ...] = ()
    publish: str | None = None
    webhook: str | None = None
    metrics: str | None = None


def serve(
    file: Any, beginning: Beginning, flags: ServiceFlags, wanted: Acceptance, plots: bool
) -> Watch | fleet.FleetWatch | None:
    """Until the input ends. Returns None if it only handed `wanted` to a running monitor."""
    # Mistakes in these must show before the fit.
    selection = Selection.of(**beginning.history)
    broker = _broker(flags)
    webhook = _webhook(flags)
    address = split_address(flags.metrics) if flags.metrics is not None else None
    checkpoint = Checkpoint(flags.checkpoint) if flags.checkpoint else None
    with ExitStack() as stack:
        if checkpoint:
            if not _lock(checkpoint, wanted):
                return None
            stack.callback(checkpoint.unlock)
        watched, state = _begin(beginning, checkpoint)
        reading = _read_options(watched, beginning)
        options = WatchOptions(
            skips_unless=_running_to_skip(watched, beginning.history),
            tells_rows=not flags.events,
            tells_events=bool(flags.events or webhook or address),
            ignored=reading.ignore,
            skips_seen=flags.skip_seen,
            keeps_history=plots,
            selection=selection if beginning.is_in_the_stream else None,
            collected=state.collected,
            has_checkpoint=checkpoint is not None,
        )
        whole = (
            fleet.FleetWatch(watched, options)
            if isinstance(watched, Fleet)
            else Watch(watched, options)
        )
        outbox = checkpoint.beside("outbox") if checkpoint else None
        delivery = Delivery(outbox, broker if flags.publish else None, webhook)
        saver = Saver(checkpoint, flags.checkpoint_every, watched, state, delivery)
        service = Service(whole, saver, broker, flags.silence)
        if address:
            from hdout._cli.service.metrics import serving

            stack.enter_context(serving(service, address))
        source: Source = broker.tables if broker and flags.topic else partial(file_tables, file)
        service.run(source, reading, wanted)
    return whole


def _broker(flags: ServiceFlags) -> "Broker | None":
    if (flags.mqtt is not None) != (bool(flags.topic) or flags.publish is not None):
        raise click.UsageError("--mqtt goes with --topic, --publish or both.")
    if flags.mqtt is None:
        return None
    from hdout._cli.service.broker import Broker

    return Broker(flags.mqtt, flags.topic, flags.publish, flags.checkpoint)


def _webhook(flags: ServiceFlags) -> "Webhook | None":
    if flags.webhook is None:
        return None
    from hdout._cli.service.webhook import Webhook

    return Webhook(flags.webhook)


def _lock(checkpoint: Checkpoint, wanted: Acceptance) -> bool:
    """False if the process that has it did what was wanted."""
    if checkpoint.try_lock():
        return True
    if not wanted.starts:
        raise InputError(
            f"Another monitor is using the checkpoint {str(checkpoint.path)!r}. Stop it, or give "
            "this one a checkpoint of its own."
        )
    if not hand_over(checkpoint, wanted):
        return True
    say("The running monitor has accepted the event, and goes on. This command reads no rows.")
    return False


def _begin(
    beginning: Beginning, checkpoint: Checkpoint | None
) -> tuple[hdout.Monitor | Fleet, StreamState]:
    if checkpoint and checkpoint.path.exists():
        watched, state = _resumed(beginning, checkpoint)
    else:
        watched = _fresh(beginning)
        state = StreamState()
    if isinstance(watched, Fleet):
        say(fleet_summary(watched))
    elif watched.is_ready:
        say(monitor_summary(watched))
    return watched, state


def _resumed(
    beginning: Beginning, checkpoint: Checkpoint
) -> tuple[hdout.Monitor | Fleet, StreamState]:
    with working("Resuming"):
        watched, state = checkpoint.load(is_fleet=bool(beginning.by))
    if state.collected and not beginning.is_in_the_stream:
        raise click.UsageError(
            "The checkpoint is still collecting its reference from the stream. Pass "
            "--reference-until again, or remove the checkpoint."
        )
    if isinstance(watched, Fleet):
        fleet.check_columns(watched, beginning.by)
        monitors = [watched.start, *watched.monitors.values()]
        resumed = ", with the models"
    else:
        monitors = [watched]
        resumed = f" at row {watched.n_rows}, with the model"
    if (rate := beginning.keywords.get("false_alarm_rate")) is not None:
        for monitor in monitors:
            monitor.false_alarm_rate = rate
    say(f"Resumed from {str(checkpoint.path)!r}{resumed} and options stored there.")
    unused = beginning.unused
    if beginning.is_in_the_stream:
        unused = [flag for flag in unused if flag not in ("--reference-until", "--exclude")]
    if MonitorView(monitors[0]).config.running is None:
        unused = [flag for flag in unused if flag != "--running"]
    if unused:
        say(f"A resume ignores {', '.join(unused)}. To use them, remove the checkpoint.")
    return watched, state


def _fresh(beginning: Beginning) -> hdout.Monitor | Fleet:
    table = beginning.table
    keywords = beginning.keywords | _given(beginning.history, "inputs")
    if beginning.model:
        named = {"missing": read_options(table).missing} if "missing" in table else {}
        model = hdout.load(beginning.model)
        running = _given(beginning.history, "running") if model.columns else {}
        monitor = hdout.Monitor.from_model(model, **keywords | named | running)
    else:
        monitor = hdout.Monitor(**keywords | _given(beginning.history, "running"))
    rows = None
    if beginning.reference:
        table = table | {"merges": True, "keys": beginning.by}
        rows = read_reference(beginning.reference, table, beginning.history, is_for_monitor=True)[0]
    if beginning.by:
        return fleet.fitted(beginning.by, monitor, rows)
    if rows is not None:
        with working("Fitting"):
            monitor.fit(rows)
    return monitor


def _given(history: dict[str, Any], name: str) -> dict[str, Any]:
    return {name: history[name]} if name in history else {}


def _running_to_skip(watched: hdout.Monitor | Fleet, history: dict[str, Any]) -> Label | None:
    """The running column of a monitor that has none: a resumed one, or one with no names."""
    monitor = watched.start if isinstance(watched, Fleet) else watched
    if MonitorView(monitor).config.running is not None:
        return None
    return history.get("running", running_column(monitor))


def _read_options(watched: hdout.Monitor | Fleet, beginning: Beginning) -> ReadOptions:
    if isinstance(watched, Fleet):
        monitor = watched.start
        # A key may join at any time, and bring sensors of its own.
        own = {"keys": watched.by, "warmup": sys.maxsize}
    else:
        monitor = watched
        # A sensor that turns up after the warm-up comes too late to be learned.
        is_collecting = beginning.is_in_the_stream and not monitor.is_ready
        own = {"warmup": sys.maxsize if is_collecting else MonitorView(monitor).rows_to_warm_up}
    return expecting(read_options(beginning.table | own), *sensors_of(monitor))
