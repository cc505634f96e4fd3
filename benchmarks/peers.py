"""Times the peers that run outside this process. One that is not installed gives None."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

_ROBPY = """
import sys, time, numpy as np
from robpy.covariance import FastMCD
from robpy.pca import ROBPCA
X = np.loadtxt(sys.argv[1])
began = time.perf_counter()
{call}
print(time.perf_counter() - began)
"""
_R = """
suppressMessages(library(rrcov))
X <- as.matrix(read.table(commandArgs(TRUE)[1]))
cat(min(replicate(3, system.time({call})[["elapsed"]])))
"""


def in_r(call, X):
    """Needs Rscript and rrcov: apt-get install r-cran-rrcov."""
    return _run([shutil.which("Rscript"), "-e", _R.format(call=call)], X)


def in_robpy(call, X):
    """Needs ROBPY_PYTHON: the interpreter of an environment of robpy's own."""
    return _run([os.environ.get("ROBPY_PYTHON"), "-c", _ROBPY.format(call=call)], X)


def _run(command, X):
    if command[0] is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "X.txt", X)
        done = subprocess.run([*command, Path(folder) / "X.txt"], capture_output=True, text=True)
    return float(done.stdout.split()[-1]) if done.returncode == 0 else None
