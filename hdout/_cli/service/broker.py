"""The connection to an MQTT broker, which paho keeps in a thread of its own."""

import hashlib
import os
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import click
from paho.mqtt import client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from hdout._cli.console import say
from hdout._cli.reading import announced
from hdout._cli.service.addresses import split_url
from hdout._cli.service.inbox import Inbox
from hdout._cli.service.sources import Attend
from hdout._errors import InputError, listing
from hdout._limits import MAX_UNDELIVERED
from hdout._tables.chunk import ReadOptions
from hdout._tables.file_table import FileTable
from hdout._tables.topics import Message, TopicFilter, read_messages

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_KEEPALIVE_SECONDS = 30
_LAST_RETRY_SECONDS = 30
_ACK_SECONDS = 10
# How long the broker keeps messages for a monitor that is away, if it has a checkpoint.
_SESSION_SECONDS = 7 * 24 * 3600
# Mosquitto's default is 20 unacknowledged messages, and it drops what a burst adds beyond 1000.
_RECEIVE_MAXIMUM = 65_535
_WRONG_LOGIN = ("Bad user name or password", "Not authorized")


class Broker:
    """With a checkpoint it asks for a lasting session, so that a restart misses no message."""

    def __init__(
        self, url: str, topics: Sequence[str], publish: str | None, checkpoint: Path | None
    ) -> None:
        parts = split_url(url, "--mqtt", tuple(_PORTS))
        if parts.password is not None:
            raise click.UsageError("Put the broker's password in HDOUT_MQTT_PASSWORD, not the URL.")
        if parts.path.strip("/") or parts.query:
            raise click.UsageError("--mqtt takes a host and a port. Name the topics with --topic.")
        if publish is not None and (not publish or {"+", "#"} & set(publish)):
            raise click.UsageError("--publish needs one topic, with no + or #.")
        self.inbox = Inbox()
        self.connected = threading.Event()
        self.n_rows_dropped = 0
        self.n_unsent = 0
        self._lock = threading.Lock()
        self._filters = [TopicFilter.checked(topic) for topic in topics]
        self._publish = publish
        self._address = (parts.hostname or "", parts.port or _PORTS[parts.scheme])
        self._name = "the broker at {}:{}".format(*self._address)
        self._has_connected = False
        self._trouble: str | None = None
        self._failure: str | None = None
        self._is_stopping = False
        self._is_too_old = False
        self._refused: set[int] = set()
        self._session = _session_id(checkpoint, topics)
        self._is_lasting = checkpoint is not None
        self._user = unquote(parts.username or "") or os.environ.get("HDOUT_MQTT_USERNAME")
        if os.environ.get("HDOUT_MQTT_PASSWORD") and not self._user:
            raise click.UsageError("HDOUT_MQTT_PASSWORD needs a user, as in mqtt://USER@HOST.")
        self._has_tls = parts.scheme == "mqtts"

    def start(self, protocol: MQTTProtocolVersion = mqtt.MQTTv5) -> None:
        is_5 = protocol == mqtt.MQTTv5
        self._client = client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            self._session,
            clean_session=None if is_5 else not self._is_lasting,
            protocol=protocol,
            manual_ack=True,
        )
        client.reconnect_delay_set(1, _LAST_RETRY_SECONDS)
        client.max_queued_messages_set(MAX_UNDELIVERED)
        if self._user:
            client.username_pw_set(self._user, os.environ.get("HDOUT_MQTT_PASSWORD"))
        if self._has_tls:
            client.tls_set_context(ssl.create_default_context())
        client.on_connect = self._on_connect
        client.on_connect_fail = self._on_connect_fail
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        properties = Properties(PacketTypes.CONNECT)
        properties.ReceiveMaximum = _RECEIVE_MAXIMUM
        properties.SessionExpiryInterval = _SESSION_SECONDS * self._is_lasting
        of_version_5: dict[str, Any] = {"clean_start": False, "properties": properties}
        client.connect_async(*self._address, _KEEPALIVE_SECONDS, **(of_version_5 if is_5 else {}))
        client.loop_start()

    def stop(self) -> None:
        self._is_stopping = True
        self._client.disconnect()
        self._client.loop_stop()

    def check(self) -> None:
        """Raises what no retry would mend, and turns to MQTT 3.1.1 if the broker lacks 5."""
        if self._is_too_old:
            self._client.loop_stop()
            self._is_too_old = False
            self.n_rows_dropped += self.n_unsent
            self.n_unsent = 0
            self.start(mqtt.MQTTv311)
        if self._failure:
            raise InputError(self._failure)

    def tables(self, options: ReadOptions, attend: Attend) -> Iterator[FileTable]:
        return announced(read_messages(self.inbox.batches(attend), self._filters, options), options)

    def publish_event(self, line: str) -> None:
        """Returns once the broker has it."""
        if not self.connected.wait(_ACK_SECONDS):
            raise OSError("not connected")
        try:
            sent = self._send(line)
            sent.wait_for_publish(_ACK_SECONDS)
            if not sent.is_published():
                raise TimeoutError("no answer")
        except (RuntimeError, ValueError) as error:
            raise OSError(str(error)) from None
        if sent.mid in self._refused:
            raise OSError("refused")

    def publish_rows(self, lines: Sequence[str]) -> None:
        """These wait in paho's queue, and are dropped if that is full."""
        for line in lines:
            self.n_rows_dropped += self._send(line).rc == mqtt.MQTT_ERR_QUEUE_SIZE

    def _send(self, line: str) -> mqtt.MQTTMessageInfo:
        sent = self._client.publish(self._publish or "", line.rstrip("\n"), qos=1)
        self._count_unsent(sent.rc != mqtt.MQTT_ERR_QUEUE_SIZE)
        return sent

    def _on_message(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        # A retained message is an old reading, which each new connection would bring again.
        is_unwanted = message.retain or not message.payload or message.topic == self._publish
        own = Message(message.topic, bytes(message.payload), time.time())
        # What comes during a stop is not acknowledged, so the broker keeps it for the next run.
        if is_unwanted or self.inbox.add(own):
            client.ack(message.mid, message.qos)

    def _on_publish(self, _: Any, __: Any, number: int, reason: Any, ___: Any) -> None:
        if reason.is_failure:
            if not self._refused:
                say(f"Warning: {self._name} refuses lines on {self._publish!r} ({reason}).")
            self._refused.add(number)
        else:
            self._refused.clear()
        self._count_unsent(-1)

    def _count_unsent(self, change: int) -> None:
        with self._lock:
            self.n_unsent += change

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, reason: Any, ___: Any) -> None:
        if reason == "Unsupported protocol version" and client.protocol == mqtt.MQTTv5:
            self._is_too_old = True
        elif reason.is_failure:
            is_passing = str(reason) not in _WRONG_LOGIN
            hint = "" if is_passing else ". Check the user's name and HDOUT_MQTT_PASSWORD"
            self._note_trouble(f"{self._name} refuses the connection ({reason}){hint}", is_passing)
        elif self._filters:
            client.subscribe([(own.subscription, 1) for own in self._filters])
        else:
            self._note_connected()

    def _on_subscribe(self, _: Any, __: Any, ___: int, reasons: list[Any], ____: Any) -> None:
        pairs = zip(self._filters, reasons, strict=False)
        if refused := [own.subscription for own, reason in pairs if reason.is_failure]:
            self._failure = f"Cannot subscribe to {listing(refused)}: {self._name} refuses."
        else:
            self._note_connected()

    def _on_connect_fail(self, *_: Any) -> None:
        # paho calls this while it handles the error, but does not pass it.
        error = sys.exception()
        if isinstance(error, ssl.SSLCertVerificationError):
            self._note_trouble(
                f"the certificate of {self._name} is not trusted ({error.verify_message}). "
                "SSL_CERT_FILE can name its authority",
                is_passing=False,
            )
        else:
            self._note_trouble(f"{self._name} cannot be reached ({error})", is_passing=True)

    def _on_disconnect(self, *_: Any) -> None:
        self.connected.clear()
        if not (self._is_stopping or self._is_too_old or self._trouble):
            self._note_trouble(f"{self._name} has closed the connection", is_passing=True)

    def _note_connected(self) -> None:
        say(f"Connected to {self._name}.")
        self._trouble = None
        self._has_connected = True
        self.connected.set()

    def _note_trouble(self, trouble: str, is_passing: bool) -> None:
        """At the start a refusal is a mistake in the set-up. Later it may be the broker's."""
        if not (is_passing or self._has_connected):
            self._failure = f"Cannot connect: {trouble}."
        elif trouble != self._trouble:
            say(f"Warning: {trouble}. It is tried again.")
        self._trouble = trouble


def _session_id(checkpoint: Path | None, topics: Sequence[str]) -> str:
    """A session keeps its subscriptions, so other topics need another."""
    place = f"{socket.gethostname()} {checkpoint.resolve()} {sorted(topics)}" if checkpoint else ""
    digest = hashlib.sha256(os.fsencode(place) or os.urandom(16)).hexdigest()
    # Every broker takes an id of 23 letters and digits.
    return f"hdout{digest[:18]}"
