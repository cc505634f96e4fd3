"""The default fit and scoring beside PyOD's IForest, and the first run after an install."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import numpy as np
from pyod.models.iforest import IForest

import hdout
from common import low_rank, print_table, seconds, shown

SHAPES = [(1000, 30), (10_000, 30), (1000, 500), (500, 5000)]
BATCH_ROWS = 10_000
FIRST_JOBS = {
    "`fit` and `score`": "hdout.fit(X).score(X)",
    "`screen` with FastHCS": "hdout.screen(X, 'fasthcs')",
    "`Monitor.fit` and `update`": "hdout.Monitor().fit(X).update(X[0])",
}


def beside_the_forest(clock):
    rng, timed = np.random.default_rng(0), partial(seconds, clock=clock)
    for n, p in SHAPES:
        reference, batch = np.split(low_rank(rng, n + BATCH_ROWS, p), [n])
        holed = np.where(rng.random(batch.shape) < 0.05, np.nan, batch)
        fit, forest = partial(hdout.fit, reference, random_state=0), IForest(random_state=0)
        score = fit().score
        jobs = {
            "`fit`": fit,
            "IForest's": partial(forest.fit, reference),
            f"`score`, {BATCH_ROWS:,} rows": partial(score, batch),
            "IForest's, the same": partial(forest.decision_function, batch),
            "`score` with 5% gaps": partial(score, holed),
        }
        times = {key: shown(timed(job)) for key, job in jobs.items()}
        yield {"reference": f"{n:,} x {p:,}"} | times


def start_up(clock):
    """Each job in a new Python, first with an empty cache of compiled kernels."""
    prelude = "import numpy, hdout; X = numpy.random.default_rng(0).normal(size=(200, 8)); "
    jobs = {"`import hdout`": ["-c", "import hdout"], "`hdout --help`": ["-m", "hdout", "--help"]}
    for job, words in (jobs | {key: ["-c", prelude + c] for key, c in FIRST_JOBS.items()}).items():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, *words]
            run = partial(subprocess.run, command, env=environment, capture_output=True, check=True)
            first, later = seconds(run, 0, clock), seconds(run, 1, clock)
        yield {"job": job, "first run": shown(first), "later runs": shown(later)}


def cpu_time():
    """Of this process and its finished children."""
    return time.process_time() + os.times().children_user + os.times().children_system


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--cpu", action="store_true", help="CPU time, for a busy machine; set OMP_NUM_THREADS=1"
    )
    clock = cpu_time if parser.parse_args().cpu else time.perf_counter
    print_table("The default method", beside_the_forest(clock))
    print_table("Start-up", start_up(clock))
