"""Time and memory on large fits, a 2 GB file and long streams. Needs an idle machine."""

import copy
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import hdout
from common import low_rank, print_table, seconds, shown

SHAPES = [(1000, 100), (10_000, 100), (100_000, 100), (10_000, 1000), (500, 5000), (500, 50_000)]


def fits():
    for n, p in SHAPES:
        X = low_rank(np.random.default_rng(0), n, p)
        X[: n // 20] += 3
        hdout.fit(X[:100, :10])
        elapsed = seconds(lambda X=X: hdout.fit(X, random_state=0), 0)
        tracemalloc.start()
        hdout.fit(X, random_state=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        memory = f"{peak / 1e6:.0f} MB, {peak / X.nbytes:.1f} times the input"
        yield {
            "reference": f"{n:,} x {p:,}",
            "time": f"{elapsed:.1f} s",
            "peak memory beyond the input": memory,
        }


def timed_command(folder, *arguments):
    """Its time and peak memory. A small parent starts it: a child's peak includes the fork."""
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", measure, sys.executable, "-m", "hdout", *arguments]
    began = time.perf_counter()
    kilobytes = int(subprocess.check_output(command, cwd=folder))
    return f"{time.perf_counter() - began:.1f} s", f"{kilobytes / 1024:.0f} MB at most"


def large_file():
    table = pd.DataFrame(low_rank(np.random.default_rng(0), 20_000, 50)).add_prefix("s").round(6)
    with tempfile.TemporaryDirectory() as name:
        folder, block = Path(name), table.to_csv(index=False, header=False)
        hdout.fit(table[:1000], random_state=0).save(folder / "model")
        with open(folder / "large.csv", "w") as file:
            file.write(table[:0].to_csv(index=False))
            while file.tell() < 2**31:
                file.write(block)
        return timed_command(folder, "score", "model", "large.csv", "-o", "out.csv")


def long_stream():
    rng = np.random.default_rng(0)
    mixing = np.random.default_rng(1).normal(size=(3, 20))
    resident = []
    monitor = hdout.Monitor(warmup=500, refit_every=2000, random_state=0)
    began = time.perf_counter()
    for _ in range(1000):
        rows = rng.normal(size=(1000, 3)) @ mixing + 0.3 * rng.normal(size=(1000, 20))
        rows[700:720, rng.integers(20)] += 5
        monitor.update_many(rows)
        resident.append(
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
        )
    sizes = ", ".join(f"{resident[i] / 2**20:.0f}" for i in (99, 499, 999))
    return f"{time.perf_counter() - began:.0f} s", f"{sizes} MB after 0.1, 0.5 and 1 million rows"


def minutes(rng, n):
    """Fifty sensors with a daily cycle and a memory, and a fault of an hour every week."""
    causes = lfilter([0.44], [1, -0.9], rng.normal(size=(n, 3)), axis=0)
    causes[:, 0] += np.sin(2 * np.pi * np.arange(n) / 1440)
    rows = 50 + causes @ rng.normal(size=(3, 50)) + 0.3 * rng.normal(size=(n, 50))
    for start in range(15_000, n, 10_080):
        rows[start : start + 60, rng.integers(50)] += 5
    times = pd.date_range("2025-01-01", periods=n, freq="min", name="time")
    return pd.DataFrame(rows.round(3), times).add_prefix("s")


def replay(n):
    table = minutes(np.random.default_rng(0), 10_080 + n)
    with tempfile.TemporaryDirectory() as folder:
        table[:10_080].to_csv(Path(folder, "week.csv"))
        table[10_080:].to_csv(Path(folder, "stream.csv"))
        del table
        return timed_command(folder, "monitor", "--reference", "week.csv", "stream.csv")


def two_weeks():
    return minutes(np.random.default_rng(0), 20_160).to_numpy()


def wide_record():
    return low_rank(np.random.default_rng(0), 2000, 2000)


def pauses(record, accept_after):
    """Of each `update` of an adapting monitor that was fitted on the first half of a `record`."""
    reference, stream = np.split(record(), 2)
    monitor = hdout.Monitor(accept_after=accept_after).fit(reference)
    copy.deepcopy(monitor).update(stream[0])
    times = []
    for row in stream:
        began = time.perf_counter()
        monitor.update(row)
        times.append(time.perf_counter() - began)
    median, mean, longest = (shown(f(times)) for f in (np.median, np.mean, max))
    return f"{median} as a rule, {mean} on average, {longest} at most", ""


def endurance():
    jobs = {
        "`hdout score` on a 2 GiB CSV of 50 columns": large_file,
        "a million rows of 20 sensors, with 500 refits and 1000 faults": long_stream,
        "`hdout monitor` on a year of minutes from 50 sensors": partial(replay, 525_600),
        "the same on a tenth of it": partial(replay, 52_560),
        "an `update` of those sensors with `accept_after=60`": partial(pauses, two_weeks, 60),
        "the same of 2,000 sensors with `accept_after=300`": partial(pauses, wide_record, 300),
    }
    for title, job in jobs.items():
        # A process of its own, whose memory the large fits have not raised.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield dict(
                zip(
                    ("job", "time", "resident memory"),
                    (title, *pool.submit(job).result()),
                    strict=True,
                )
            )


if __name__ == "__main__":
    print_table("Endurance", endurance())
    print_table("Default fits", fits())
