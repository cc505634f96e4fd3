"""Seeded data that tests share."""

import numpy as np


def low_rank(seed, n, p, rank=3, noise=0.3):
    """Correlated columns: a few factors and a little noise."""
    rng = np.random.default_rng(seed)
    factors = rng.standard_normal((n, rank)) @ rng.standard_normal((rank, p))
    return factors + noise * rng.standard_normal((n, p))


def rotation(seed, p):
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((p, p)))[0]
