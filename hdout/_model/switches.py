"""Columns that flip between a few recurring values, such as a valve or a coarse reading."""

import numpy as np

_MOST_LEVELS = 4
_ROWS_PER_LEVEL = 5
_ROWS_TO_RULE_OUT = 40


def without_switching(X: np.ndarray) -> np.ndarray:
    """`X` with each switch held at its commonest value, for judging which rows to trust.

    To a robust fit the rarer state looks like a group of outliers, but it recurs in healthy data.
    A value seen once is kept. If most columns are switches, they are the data, and all are kept.
    """
    head = np.sort(X[:_ROWS_TO_RULE_OUT], axis=0)
    held = {}
    for j in np.flatnonzero((head[1:] != head[:-1]).sum(axis=0) < len(head) / 2):
        levels, which, counts = np.unique(X[:, j], return_inverse=True, return_counts=True)
        n_recurring = np.count_nonzero(counts > 1)
        if 1 < n_recurring <= _MOST_LEVELS and len(levels) * _ROWS_PER_LEVEL <= len(X):
            held[j] = np.where(counts[which] > 1, levels[counts.argmax()], X[:, j])
    if not 0 < len(held) <= X.shape[1] / 2:
        return X
    X = X.copy()
    for j, column in held.items():
        X[:, j] = column
    return X
