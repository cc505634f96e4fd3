"""Finds each row's core: the densest half of its neighbourhood."""

import math
from typing import Any

import numpy as np

from hdout.compute import row_blocks

# Past this many rows, a random choice of them propose cores, which keeps the time linear.
MOST_PROPOSERS = 2000
_MOST_FELLOWS_AT_ONCE = 1024


def find_cores(
    X: np.ndarray, k: int, rng: np.random.Generator
) -> tuple[dict[str, Any], np.ndarray]:
    """The state, and for each row of `X` its number among the state's rows, or -1.

    Equal rows count as one neighbour, since a core of copies spans nothing.
    """
    first_seen: dict[bytes, int] = {}
    copy_of = np.array([first_seen.setdefault(row.tobytes(), i) for i, row in enumerate(X + 0.0)])
    distinct, copy_of = np.unique(copy_of, return_inverse=True)
    points = X if len(distinct) == len(X) else X[distinct]
    proposers = copy_of
    if len(X) > MOST_PROPOSERS:
        proposers = rng.choice(copy_of, MOST_PROPOSERS, replace=False)
    proposers, votes = np.unique(proposers, return_counts=True)

    k = min(k, len(points) - 1)
    proposed = _densest(points, _nearest(points, proposers, k)) if k else np.zeros((1, 1), int)
    cores, which = np.unique(np.sort(proposed, axis=1), axis=0, return_inverse=True)
    members, renumbered = np.unique(cores, return_inverse=True)
    stored_as = np.full(len(points), -1)
    stored_as[members] = np.arange(len(members))
    state = {
        "rows": points[members],
        "cores": renumbered.reshape(cores.shape).astype(np.int64),
        "counts": np.bincount(which.ravel(), votes).astype(np.int64),
        "n_axes": _count_axes(points, cores.shape[1]),
    }
    return state, stored_as[copy_of]


def _nearest(points: np.ndarray, rows: np.ndarray, k: int) -> np.ndarray:
    norms, found = np.vecdot(points, points), []
    for block in row_blocks(len(rows), len(points), 2**21):
        own = rows[block]
        distances = norms - 2 * (points[own] @ points.T)
        distances[np.arange(len(own)), own] = np.inf
        found.append(np.sort(np.argpartition(distances, k - 1, axis=1)[:, :k], axis=1))
    return np.vstack(found)


def _densest(points: np.ndarray, neighbors: np.ndarray) -> np.ndarray:
    """In each neighbourhood, the row whose m-th nearest fellow is closest, with those fellows."""
    k = neighbors.shape[1]
    m, found = math.ceil(k / 2), []
    # Few points share one small Gram matrix; many get one for each block of neighbourhoods.
    is_small = len(points) <= _MOST_FELLOWS_AT_ONCE
    for block in row_blocks(
        len(neighbors), k, 2**22 // k if is_small else _MOST_FELLOWS_AT_ONCE // 4
    ):
        fellows, local = np.unique(neighbors[block], return_inverse=True)
        local, chosen = local.reshape(-1, k), points[fellows]
        gram = chosen @ chosen.T
        norms = gram.diagonal()
        distances = (norms + norms[:, None] - 2 * gram)[local[:, :, None], local[:, None, :]]
        reach = np.partition(distances, m - 1, axis=2)[:, :, m - 1]
        # Two rows are often each other's m-th fellow; the first wins, not the luckier in rounding.
        hubs = np.argmax(reach <= reach.min(axis=1, keepdims=True) * (1 + 1e-9), axis=1)
        closest = np.argsort(distances[np.arange(len(hubs)), hubs], axis=1, kind="stable")[:, :m]
        found.append(np.take_along_axis(neighbors[block], closest, axis=1))
    return np.vstack(found)


def _count_axes(points: np.ndarray, m: int) -> int:
    """m - 1, as published; but if a core would span all of the data, half of the data's rank."""
    sample = points[:: max(1, len(points) // (4 * m))]
    centered = sample - sample[0]
    centered /= np.maximum(np.abs(centered).max(axis=0), 1e-300)
    rank = np.linalg.matrix_rank(centered @ centered.T, hermitian=True)
    return m - 1 if rank >= m else int(rank) // 2
