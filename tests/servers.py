"""Real processes and servers for the tests of the service, all on loopback."""

import getpass
import json
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import urllib.request
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from paho.mqtt import client as mqtt
from paho.mqtt import publish
from prometheus_client.parser import text_string_to_metric_families

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def parsed(output):
    return [json.loads(line, parse_constant=pytest.fail) for line in output.splitlines()]


def csv(rows, **options):
    return rows.to_csv(index=False, **options)


def of_the_fault(events):
    """Which lines tell of the pressure."""
    return [line["event"] for line in events if line["suspects"][:1] == ["press"]]


def wait_for(condition):
    """Its first true value. The time is only a bound for a test that fails."""
    deadline = time.monotonic() + 180
    while time.monotonic() < deadline:
        with suppress(OSError):
            if found := condition():
                return found
        time.sleep(0.03)
    pytest.fail("It never happened.")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


class Service:
    """`hdout monitor`, with its metrics."""

    def __init__(self, process, folder, port):
        self.process = process
        self.port = port
        self._folder = folder

    @classmethod
    @contextmanager
    def started(cls, flags, env=None):
        folder = Path(tempfile.mkdtemp(dir="."))
        port = free_port()
        command = [sys.executable, "-m", "hdout", "monitor", *shlex.split(flags)]
        with (
            open(folder / "out", "w") as out,
            open(folder / "err", "w") as err,
            running(
                [*command, "--metrics", str(port)],
                stdin=subprocess.PIPE,
                stdout=out,
                stderr=err,
                env=os.environ | (env or {}),
            ) as process,
        ):
            yield cls(process, folder, port)

    @property
    def lines(self):
        return parsed((self._folder / "out").read_text().rpartition("\n")[0])

    @property
    def said(self):
        return (self._folder / "err").read_text()

    def feed(self, text):
        print(text, end="", file=self.process.stdin, flush=True)

    def metrics(self):
        """By name, and then by the label's value or None."""
        assert self.process.poll() is None, self.said
        with DIRECT.open(f"http://127.0.0.1:{self.port}/metrics", timeout=60) as page:
            families = text_string_to_metric_families(page.read().decode())
        found = {}
        for sample in (sample for family in families for sample in family.samples):
            label = next(iter(sample.labels.values()), None)
            found.setdefault(sample.name.removeprefix("hdout_"), {})[label] = sample.value
        return found

    def wait_for(self, name, value):
        wait_for(lambda: sum(self.metrics().get(name, {}).values()) == value)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(180) == 0, self.said

    def kill(self):
        self.process.kill()
        self.process.wait()


class Hook(ThreadingHTTPServer):
    """Answers with each of `statuses` once, and then with `status`. It waits while not `awake`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/events"
        self.statuses = []
        self.status = 204
        self.awake = threading.Event()
        self.awake.set()
        self.requests = []
        self.taken = []

    @classmethod
    @contextmanager
    def serving(cls):
        with cls() as server:
            threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
            try:
                yield server
            finally:
                server.awake.set()
                server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        hook = self.server
        body = self.rfile.read(int(self.headers["Content-Length"]))
        hook.requests.append(self.headers)
        hook.awake.wait()
        status = hook.statuses.pop(0) if hook.statuses else hook.status
        # A sender that was killed leaves half a request.
        with suppress(OSError, ValueError):
            if status < 300:
                hook.taken.append(json.loads(body))
            self.send_response(status)
            self.send_header("Location", "/moved")
            self.end_headers()

    def do_GET(self):
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mosquitto:
    def __init__(self, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._folder = folder
        self._log = folder / "broker.log"

    def start(self, more=""):
        """`more` of its configuration may add a listener."""
        (self._folder / "broker.conf").write_text(
            f"user {getpass.getuser()}\nlog_type all\nper_listener_settings true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n{more}"
        )
        with open(self._log, "w") as log:
            command = [MOSQUITTO, "-c", "broker.conf"]
            self._process = subprocess.Popen(command, cwd=self._folder, stderr=log)
        wait_for(lambda: " running" in self._log.read_text())

    def stop(self):
        self._process.kill()
        self._process.wait()

    @property
    def n_subscriptions(self):
        return self._log.read_text().count("Sending SUBACK")

    def publish(self, messages, retain=False):
        """Pairs of a topic and a payload."""
        own = [(topic, payload, 1, retain) for topic, payload in messages]
        publish.multiple(own, "127.0.0.1", self.port)

    @contextmanager
    def listening(self, topic):
        """Yields the list of the JSON messages that have come."""
        heard = []
        subscribed = threading.Event()
        client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, message: heard.append(json.loads(message.payload))
        client.on_subscribe = lambda *_: subscribed.set()
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic, 1)
        client.loop_start()
        try:
            wait_for(subscribed.is_set)
            yield heard
        finally:
            client.disconnect()
            client.loop_stop()
