"""Seeded data that tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

DATA = Path(__file__).parent / "data"
ROOT = DATA.parent.parent

BUILT_IN = [
    "auto",
    "cop",
    "fasthcs",
    "fastpcs",
    "kurtosis1",
    "locout",
    "mcd",
    "mve",
    "ogk",
    "pcapp",
    "pcout",
    "robpca",
    "sde",
    "sign",
    "spherical",
]
MAIN = ["auto", "fasthcs", "fastpcs", "pcout", "locout"]

# Each draws n rows of k healthy columns, none of them normal.
HEALTHY_COLUMNS = {
    "categories": lambda rng, n, k: np.eye(k)[rng.zipf(1.6, n) % k],
    "flags": lambda rng, n, k: 1.0 * (rng.random((n, k)) < np.geomspace(0.004, 0.2, k)),
    "cauchy": lambda rng, n, k: rng.standard_cauchy((n, k)),
    "pareto": lambda rng, n, k: rng.pareto(np.linspace(1, 4, k), (n, k)),
    "overdispersed": lambda rng, n, k: 1.0 * rng.negative_binomial(0.3, 0.1, (n, k)),
    "volatile": lambda rng, n, k: rng.normal(size=(n, k)) * rng.lognormal(0, 1, (n, 1)),
    "proportions": lambda rng, n, k: rng.dirichlet(np.full(k, 0.2), n),
    "ratings": lambda rng, n, k: 1.0 * rng.integers(1, 6, (n, k)),
    "copies": lambda rng, n, k: np.repeat(rng.uniform(size=(n, k // 10)), 10, axis=1),
}


def low_rank(seed, n, p, rank=3, noise=0.3):
    """Correlated columns: a few factors and a little noise."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, p))
    return factors + noise * rng.standard_normal((n, p))


def normal(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def rotation(seed, p):
    return np.linalg.qr(normal(seed, p, p))[0]


def frame(values):
    return pd.DataFrame(values, columns=[f"s{j}" for j in range(values.shape[1])])


def sensors(seed, n, p=8):
    """A frame of sensors that depend on each other and on their past."""
    slow = lfilter([1], [1, -0.8], low_rank(seed, n + 100, p), axis=0)[100:]
    return frame(20 + slow + 0.3 * normal(seed + 1, n, p))


def stored(name):
    return pd.read_csv(DATA / f"{name}.csv")


def manual_commands(page):
    """The lines of a page's first shell block, less the word hdout."""
    block = (ROOT / "docs" / page).read_text(encoding="utf-8").split("```sh\n")[1].split("```")[0]
    return [line.removeprefix("hdout ") for line in block.splitlines()]
