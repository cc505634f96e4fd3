"""Memory, checkpoint time and speed of `hdout monitor --by` at 1000 keys."""

import multiprocessing
import os
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
from scipy.signal import lfilter

import hdout
from common import low_rank, print_table
from hdout._cli.fleet import FleetWatch
from hdout._cli.service.checkpoint import Checkpoint, StreamState
from hdout._cli.watch import WatchOptions
from hdout._monitor.fleet import Fleet

KEYS, STREAMED_ROWS = 1000, 50
SHAPES = [(300, 10), (2000, 20)]


def resident():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")


def timed(work):
    """Seconds of the processor, and on the clock."""
    began = np.array([time.process_time(), time.perf_counter()])
    work()
    return tuple([time.process_time(), time.perf_counter()] - began)


def measure(n, p):
    rng, names = np.random.default_rng(0), tuple(f"s{j}" for j in range(p))
    fleet, later = Fleet(("pump",), hdout.Monitor(random_state=0)), []
    hdout.Monitor().fit(low_rank(rng, n, p)).update_many(low_rank(rng, n, p))
    before, began = resident(), time.process_time()
    for key in range(KEYS):
        rows = lfilter([1], [1, -0.7], low_rank(rng, n + STREAMED_ROWS, p), axis=0)
        fleet.fit((str(key),), hdout.FileTable(rows[:n], names))
        later.append(rows[n:].copy())
    fitting = time.process_time() - began
    keys = {"pump": pa.array([str(key) for key in range(KEYS)] * STREAMED_ROWS)}
    stream = hdout.FileTable(np.stack(later, axis=1).reshape(-1, p), names, labels=keys)
    watch, began = FleetWatch(fleet, WatchOptions()), time.process_time()
    for start in range(0, len(stream), KEYS):
        watch.take(stream[start : start + KEYS])
    speed, held = len(stream) / (time.process_time() - began), resident() - before
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet"
        save = partial(Checkpoint(path).save, fleet, StreamState())
        saving, waiting = min(timed(save) for _ in range(3))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before
        loading, size = timed(partial(Fleet.load, path))[0], path.stat().st_size
    return {
        "each key's reference": f"{n:,} x {p}",
        "fit": f"{fitting:.0f} s",
        "memory": f"{held / 1e6:,.0f} MB",
        "while saving": f"{peak / 1e6:,.0f} MB",
        "checkpoint": f"{size / 1e6:,.0f} MB",
        "save": f"{saving:.1f} s ({waiting:.1f} s)",
        "resume": f"{loading:.1f} s",
        "rows a second": f"{round(speed, -2):,.0f}",
    }


def fleets():
    for shape in SHAPES:
        # A process of its own, whose memory the last fleet has not raised.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool.submit(measure, *shape).result()


if __name__ == "__main__":
    print_table(f"A fleet of {KEYS} keys", fleets())
