"""The messages a second that `hdout monitor --mqtt` holds, from a Mosquitto with its defaults.

A rate is held if every row of ten seconds of QoS 1 messages is judged within a second of the last.
The broker and the publisher run on this machine too. It needs Linux.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd

from common import low_rank, print_table

RATES = [2000, 5000, 6000, 7500, 10_000, 15_000, 20_000]
SECONDS = 10
SENSORS = [f"s{j}" for j in range(10)]
REFERENCE_ROWS = 500
# Each has its count of keys, and whether a message is a whole row.
SHAPES = {
    "a number on a topic for each of 10 sensors": (1, False),
    "a JSON row of 10 sensors": (1, True),
    "numbers, from a fleet of 100": (100, False),
    "JSON rows, from a fleet of 100": (100, True),
}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def running(*command):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


def packet(kind, body):
    """MQTT 3.1.1, written out beforehand, since a client library would be the slowest part."""
    size = len(body)
    return bytes([kind, size] if size < 128 else [kind, size % 128 + 128, size // 128]) + body


def text(word):
    return len(word).to_bytes(2) + word.encode()


def packets(rows, n_keys, is_row):
    messages = []
    for i, row in enumerate(rows.round(3).tolist()):
        topic = f"plant/p{i % n_keys}"
        cells = dict(zip(SENSORS, row, strict=True))
        own = [(f"{topic}/{name}", str(value)) for name, value in cells.items()]
        messages += [(topic, json.dumps(cells))] if is_row else own
    return [
        packet(0x32, text(topic) + (i % 65535 + 1).to_bytes(2) + payload.encode())
        for i, (topic, payload) in enumerate(messages)
    ]


def publish(port, messages, rate):
    with socket.create_connection(("127.0.0.1", port)) as broker:
        broker.sendall(packet(0x10, text("MQTT") + b"\4\2\0\0" + text("publisher")))
        broker.recv(4)
        began = time.monotonic()
        n_acknowledged = 0
        size = rate // 100
        for done in range(0, len(messages), size):
            time.sleep(max(began + done / rate - time.monotonic(), 0))
            broker.sendall(b"".join(messages[done : done + size]))
            with suppress(BlockingIOError):
                n_acknowledged += len(broker.recv(2**20, socket.MSG_DONTWAIT)) / 4
        while n_acknowledged < len(messages):
            n_acknowledged += len(broker.recv(2**20)) / 4
        return time.monotonic() - began


def metric(port, name):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), opener.open(f"http://127.0.0.1:{port}/metrics") as page:
        lines = page.read().decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(name))
    return 0


def cpu_seconds(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


def measure(n_keys, is_row):
    rows = low_rank(np.random.default_rng(0), REFERENCE_ROWS + SECONDS * RATES[-1], len(SENSORS))
    reference = pd.DataFrame(rows[:REFERENCE_ROWS], columns=SENSORS).round(3)
    keyed = [reference.assign(pump=f"p{key}") for key in range(n_keys)]
    pd.concat(keyed).to_csv("healthy.csv", index=False)
    port = free_port()
    metrics = free_port()
    Path("broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    flags = f"--reference healthy.csv --checkpoint state --events --metrics {metrics} "
    flags += f"--mqtt mqtt://127.0.0.1:{port} --topic plant/#" + " --by pump" * (n_keys > 1)
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
    per_row = 1 if is_row else len(SENSORS)
    best = {"held, a second": "none", "CPU a message": "", "load": ""}
    with ExitStack() as stack:
        stack.enter_context(running(mosquitto, "-c", "broker.conf"))
        monitor = stack.enter_context(
            running(sys.executable, "-m", "hdout", "monitor", *flags.split())
        )
        while not metric(metrics, "hdout_connected"):
            assert monitor.poll() is None, "the monitor has stopped"
            time.sleep(0.2)
        # The first rows load the kernels.
        publish(port, packets(rows[:REFERENCE_ROWS], n_keys, is_row), 1000)
        while metric(metrics, "hdout_rows_total") < REFERENCE_ROWS:
            time.sleep(0.2)
        for rate in RATES:
            n_rows = SECONDS * rate // per_row
            messages = packets(rows[REFERENCE_ROWS:][:n_rows], n_keys, is_row)
            due = metric(metrics, "hdout_rows_total") + n_rows
            before = cpu_seconds(monitor)
            took = publish(port, messages, rate)
            time.sleep(max(SECONDS + 1 - took, 0))
            if metric(metrics, "hdout_rows_total") != due:
                break
            best = {
                "held, a second": f"{rate:,}",
                "CPU a message": f"{1e6 * (cpu_seconds(monitor) - before) / len(messages):.0f} µs",
                "load": f"{os.getloadavg()[0]:.1f}",
            }
    return best


def shapes():
    for name, shape in SHAPES.items():
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            yield {"messages": name} | measure(*shape)


if __name__ == "__main__":
    print_table("Messages from Mosquitto", shapes())
