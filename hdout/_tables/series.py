"""Evidence that the values of a column each have a series of rows, as tags and machines do."""

import numpy as np
import pyarrow as pa


def codes_of(cells: pa.Array) -> np.ndarray:
    """A number for each distinct cell, from 0."""
    return cells.dictionary_encode().indices.to_numpy().astype(np.int64)


def share_times(codes: np.ndarray, moments: np.ndarray) -> bool:
    """Whether the codes tell the rows of one moment apart, and most of them occur at each."""
    _, places = np.unique(moments, return_inverse=True)
    n_moments = places.max() + 1
    n_codes = codes.max() + 1
    n_pairs = len(np.unique(places * n_codes + codes))
    return bool(n_pairs >= max(1.5 * n_moments, 0.9 * len(codes), n_moments * n_codes / 3))


def take_turns(codes: np.ndarray, moments: np.ndarray) -> bool:
    """Whether, in time order, a code seldom follows itself and each comes at an even pace.

    Random classes of samples fail the second.
    """
    order = np.argsort(moments, kind="stable")
    codes = codes[order]
    if len(codes) < 2 or np.mean(codes[1:] != codes[:-1]) < 0.75:
        return False
    rows = np.argsort(codes, kind="stable")
    is_same = np.diff(codes[rows]) == 0
    gaps = np.diff(rows)[is_same]
    owners = codes[rows][1:][is_same]
    usual = np.bincount(owners, gaps) / np.maximum(np.bincount(owners), 1)
    return len(gaps) > 3 and bool(np.mean(np.abs(gaps / usual[owners] - 1) <= 0.5) > 0.75)


def overlap(codes: np.ndarray, moments: np.ndarray) -> bool:
    """Whether the codes' rows mix in time, where batches or states would follow each other."""
    codes = codes[np.argsort(moments, kind="stable")]
    n_changes = int(np.count_nonzero(np.diff(codes)))
    return n_changes >= max(3 * len(np.unique(codes)), len(codes) / 10)
