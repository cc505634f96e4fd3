"""The service's state for Prometheus. It is read in the server's threads, and changes nothing."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from prometheus_client import CollectorRegistry, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hdout._cli.watch import Status
from hdout._errors import InputError

if TYPE_CHECKING:
    from hdout._cli.service.loop import Service

_OF_EACH_KEY: list[tuple[str, str, Callable[[Status], float]]] = [
    ("rows_total", "Rows taken since the start.", lambda own: own.n_rows),
    ("alarm", "1 while the alarm is on.", lambda own: own.alarm),
    ("score", "The last row's score.", lambda own: own.score),
    ("limit", "The score above which a row is an outlier.", lambda own: own.limit),
    (
        "last_row_age_seconds",
        "Since the last row, or else the start.",
        lambda own: time.monotonic() - own.heard_at,
    ),
]


@contextmanager
def serving(service: "Service", address: tuple[str, int]) -> Iterator[None]:
    registry = CollectorRegistry()
    registry.register(_Metrics(service))
    host, port = address
    try:
        server, _ = start_http_server(port, host, registry)
    except OSError as error:
        raise InputError(
            f"Cannot serve metrics on {host!r}, port {port}: {error.strerror}."
        ) from None
    try:
        yield
    finally:
        server.shutdown()
        server.server_close()


class _Metrics(Collector):
    def __init__(self, service: "Service") -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        yield from self._of_each_key()
        service = self._service
        yield _one("skipped_lines_total", "Lines that gave no row.", service.n_skipped)
        is_unreadable = service.state.unreadable is not None
        yield _one("unreadable", "1 while the input cannot be read.", is_unreadable)
        if service.saver.checkpoint:
            age = time.monotonic() - service.saver.saved_at
            yield _one("checkpoint_age_seconds", "Since it last held all rows.", age)
        if broker := service.broker:
            yield _one("connected", "1 while connected to the broker.", broker.connected.is_set())
            yield _one("waiting_messages", "Messages not yet judged.", len(broker.inbox))
            yield _one("dropped_messages_total", "Messages with no room.", broker.inbox.n_dropped)
        receivers = service.delivery.receivers
        waiting = {own.name: len(own) for own in receivers}
        yield _labelled("undelivered_events", "Lines that wait.", "receiver", waiting)
        dropped = {own.name: own.n_dropped for own in receivers}
        yield _labelled("dropped_events_total", "Lines given up.", "receiver", dropped)

    def _of_each_key(self) -> Iterator[Metric]:
        silent = set(self._service.state.silences)
        statuses = {key: watch.status for key, watch in self._service.watches.copy().items()}
        families = [
            (name, text, {key: read(own) for key, own in statuses.items()})
            for name, text, read in _OF_EACH_KEY
        ]
        n_open = {key: float(own.n_open + (key in silent)) for key, own in statuses.items()}
        families.append(("open_events", "Events that have not ended.", n_open))
        for name, text, values in families:
            if () in values:
                yield _one(name, text, values[()])
            else:
                yield _labelled(name, text, "key", {",".join(k): v for k, v in values.items()})


def _family(name: str, text: str, labels: list[str]) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"hdout_{name}", text, labels=labels)


def _one(name: str, text: str, value: float) -> Metric:
    family = _family(name, text, [])
    family.add_metric([], float(value))
    return family


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = _family(name, text, [label])
    for own, value in values.items():
        family.add_metric([own], float(value))
    return family
