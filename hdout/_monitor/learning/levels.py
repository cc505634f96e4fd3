"""Discrete columns: a valve, a coarse reading, a one-hot code, or rain that is mostly zero."""

import numpy as np

from hdout.compute import row_blocks

_MOST_LEVELS = 4
_ROWS_PER_LEVEL = 5
# A stray cell lies this many times as far from the commonest value as any real level does.
_STRAY = 20


def discrete_columns(X: np.ndarray) -> np.ndarray:
    """A mask of the columns that vary, and are mostly one value or flip between a few."""
    # One value holds a fifth of such a column, which a sample fails to show with odds of 1e-11.
    sample = np.sort(X[np.random.default_rng(0).permutation(len(X))[:128]].T)
    is_discrete = (sample[:, 1:] == sample[:, :-1]).any(axis=1)
    tied = np.flatnonzero(is_discrete)
    for part in row_blocks(len(tied), len(X), max(2**18, 8 * len(X))):
        is_discrete[tied[part]] = _are_discrete(np.sort(X.T[tied[part]]))
    return is_discrete


def stray_cells(column: np.ndarray) -> np.ndarray:
    """A mask of the cells of a discrete column that lie far beyond its levels: its spikes."""
    levels, counts = np.unique(column, return_counts=True)
    sizes = np.abs(column / 2 - levels[counts.argmax()] / 2)
    ordered = np.sort(sizes[sizes > 0])
    ordered = ordered[(len(ordered) - 1) // 2 :]
    # A value seen once may be the end of a long tail, and must lie that far again.
    recurs = np.append(ordered[2:] == ordered[1:-1], False)[: len(ordered) - 1]
    breaks = np.flatnonzero(ordered[1:] / _STRAY ** (2 - recurs) > ordered[:-1])
    return sizes > ordered[breaks[0] if len(breaks) else -1]


def _are_discrete(ordered: np.ndarray) -> np.ndarray:
    """For sorted columns, one a row."""
    n, is_repeat = ordered.shape[1], ordered[:, 1:] == ordered[:, :-1]
    distinct = n - is_repeat.sum(axis=1)
    recurring = is_repeat[:, 0] + (is_repeat[:, 1:] & ~is_repeat[:, :-1]).sum(axis=1)
    is_switch = (recurring <= _MOST_LEVELS) & (distinct * _ROWS_PER_LEVEL <= n)
    is_mostly_tied = (ordered[:, n // 2 :] == ordered[:, : n - n // 2]).any(axis=1)
    return (distinct > 1) & (is_switch | is_mostly_tied)
