"""What the benchmarks share: the data folder, simulated data, timing and printing."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

IMAGES = Path(__file__).parent.parent / "docs" / "images"

# The peers warn of much on wide and tied data, and hdout of every second regime.
warnings.simplefilter("ignore")


def data_folder(description, *needed):
    """The command's one argument, which must hold a match for each of the patterns `needed`."""
    sources = (
        'See "The data folder" in docs/benchmarks.md for how to get it from its public sources.'
    )
    parser = argparse.ArgumentParser(description=description, epilog=sources)
    parser.add_argument("data", type=Path, nargs="?", help="the data folder")
    if (folder := parser.parse_args().data) is None or not folder.is_dir():
        parser.error(f"This needs the data folder. {sources}")
    if absent := [pattern for pattern in needed if not any(folder.glob(pattern))]:
        parser.error(f"{folder} lacks {', '.join(absent)}. {sources}")
    return folder


def labelled(folder, name):
    table = pd.read_csv(folder / f"{name}.csv.gz")
    return table.iloc[:, 1:].to_numpy(float), table.iloc[:, 0].to_numpy() == 1


def plant(folder, name):
    return pd.read_csv(folder / "tep" / f"{name}.csv.gz")


def low_rank(rng, n, p, rank=3):
    return rng.normal(size=(n, rank)) @ rng.normal(size=(rank, p)) + 0.3 * rng.normal(size=(n, p))


def spectrum(p, q):
    """The FastHCS paper's variances: q Fibonacci numbers, then a slow fall from 0.1."""
    fibonacci = [1, 2]
    while len(fibonacci) < q:
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    return np.r_[fibonacci[::-1], np.linspace(0.1, 0.001, p - q)]


def contaminated(rng, n, p, axis, share, kind, distance, cauchy=False):
    """Spherical rows of which the first are outliers along `axis`, and a mask of those.

    The nearest outlier is `distance` times as far out as the normal 99% quantile. A barrow wheel
    is flat along the axis, with its outliers on the axle.
    """
    Z, bad = rng.normal(size=(n, p)), int(share * n)
    if cauchy:
        Z /= np.abs(rng.normal(size=(n, 1)))
    if kind == "barrow wheel":
        Z[:bad] *= 0.1
        Z[:bad, axis] = rng.choice([-1, 1], bad) * np.sqrt(rng.chisquare(p - 1, bad)) / 0.05
    else:
        Z[:bad] *= 0.01 if kind == "point mass" else 1
        Z[:bad, axis] = np.abs(Z[:bad, axis]) if cauchy else Z[:bad, axis]
        elsewhere = np.square(Z[:bad]).sum(axis=1) - np.square(Z[:bad, axis])
        needed = np.sqrt(np.maximum(distance**2 * chi2.ppf(0.99, p) - elsewhere, 0))
        Z[:bad, axis] += (needed - Z[:bad, axis]).max()
    return Z, np.arange(n) < bad


def seconds(work, repeats=3, clock=time.perf_counter):
    """The best of a few runs, after one that warms up."""
    times = []
    for _ in range(repeats + 1):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times[1:] or times)


def shown(duration):
    if duration is None:
        return "not installed"
    unit, factor = ("s", 1) if duration >= 1 else ("ms", 1e3) if duration >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{duration * factor:.2g}'):g} {unit}"


def print_table(title, rows):
    """Dicts with the same keys, as Markdown. Each row is printed as soon as it is known."""
    print(f"\n{title}\n")
    for number, row in enumerate(rows):
        if not number:
            print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
        print("| " + " | ".join(map(str, row.values())) + " |", flush=True)
