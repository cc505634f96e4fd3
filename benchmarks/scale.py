"""Time and memory on large fits, a 2 GB file and a million streamed rows. Needs an idle machine."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import hdout
from common import low_rank, print_table, seconds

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


def large_file():
    table = pd.DataFrame(low_rank(np.random.default_rng(0), 20_000, 50)).add_prefix("s").round(6)
    with tempfile.TemporaryDirectory() as name:
        folder, block = Path(name), table.to_csv(index=False, header=False)
        hdout.fit(table[:1000], random_state=0).save(folder / "model")
        with open(folder / "large.csv", "w") as file:
            file.write(table[:0].to_csv(index=False))
            while file.tell() < 2**31:
                file.write(block)
        began = time.perf_counter()
        command = [sys.executable, "-m", "hdout", "score", "model", "large.csv", "-o", "out.csv"]
        _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
        assert status == 0
    return f"{time.perf_counter() - began:.0f} s", f"{usage.ru_maxrss / 1024:.0f} MB at most"


def long_stream():
    rng, mixing, resident = (
        np.random.default_rng(0),
        np.random.default_rng(1).normal(size=(3, 20)),
        [],
    )
    monitor, began = (
        hdout.Monitor(warmup=500, refit_every=2000, random_state=0),
        time.perf_counter(),
    )
    for _ in range(1000):
        rows = rng.normal(size=(1000, 3)) @ mixing + 0.3 * rng.normal(size=(1000, 20))
        rows[700:720, rng.integers(20)] += 5
        monitor.update_many(rows)
        resident.append(
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
        )
    sizes = ", ".join(f"{resident[i] / 2**20:.0f}" for i in (99, 499, 999))
    return f"{time.perf_counter() - began:.0f} s", f"{sizes} MB after 0.1, 0.5 and 1 million rows"


def endurance():
    jobs = {
        "`hdout score` on a 2 GiB CSV of 50 columns": large_file,
        "a million rows of 20 sensors, with 500 refits and 1000 faults": long_stream,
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
