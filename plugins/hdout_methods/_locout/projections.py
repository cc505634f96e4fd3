"""Every core's subspace, laid out so that a few matrix products measure a batch against all."""

from typing import Any

import numpy as np

from hdout.compute import row_blocks

_AT_CENTER = 1e-12
_FARTHEST = 1e200
# Expanding |x - mean|^2 cancels digits; a result under this share of its terms is done again.
_CANCELLED = 1e-6


class Projections:
    """Built from a state of "rows", "cores", "counts" and "n_axes".

    A state with "n_nearest" averages over that many cores, and one without has the paper's weights.
    With `sees_constant`, a column that is constant in a core keeps a unit scale there.
    """

    def __init__(self, state: dict[str, Any], *, sees_constant: bool) -> None:
        rows, self._cores, self._counts = state["rows"], state["cores"], state["counts"]
        (c, m), p, q = self._cores.shape, rows.shape[1], state["n_axes"]
        if not 0 <= q < m:
            raise ValueError(f"a core of {m} rows has no {q} axes")
        self._n_nearest = int(state.get("n_nearest", 0))
        self._means, self._precisions = np.empty((2, c, p))
        self._axes, self._inverse_variances = np.empty((c, q, p)), np.empty((c, q))
        for block in row_blocks(c, m * p, 2**17):
            self._describe(block, rows[self._cores[block]], sees_constant)
        self._weighted_means = self._means * self._precisions
        self._mean_norms = np.vecdot(self._means, self._weighted_means)
        self._mean_scores = np.vecdot(self._axes, self._means[:, None])

    def outlyingness(self, X: np.ndarray, stored_as: np.ndarray | None = None) -> np.ndarray:
        """LocOut's score. Given each row's number in the state, its own cores are left out."""
        score = np.empty(len(X))
        for block in row_blocks(len(X), self._cores.size, 2**21):
            inside, across = self.distances(X[block])
            counts = np.broadcast_to(self._counts, across.shape)
            if stored_as is not None:
                is_member = (self._cores == stored_as[block, None, None]).any(axis=2)
                counts = counts * (~is_member | is_member.all(axis=1, keepdims=True))
            if self._n_nearest > 0:
                score[block] = _mean_of_nearest(across, counts, self._n_nearest)
            else:
                score[block] = _published_mean(across, counts, inside)
        return score

    def distances(self, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows by cores: the core distance and the orthogonal distance."""
        c, q, p = self._axes.shape
        scores = (X @ self._axes.reshape(c * q, p).T).reshape(len(X), c, q)
        scores -= self._mean_scores
        np.square(scores, out=scores)
        terms = np.square(X) @ self._precisions.T + self._mean_norms
        across = terms - 2 * (X @ self._weighted_means.T) - np.einsum("ncq->nc", scores)
        rows, cores = np.nonzero(across < _CANCELLED * terms)
        for pairs in row_blocks(len(rows), max(q, 1) * p):
            across[rows[pairs], cores[pairs]] = self._exact_across(X[rows[pairs]], cores[pairs])
        inside = np.einsum("ncq,cq->nc", scores, self._inverse_variances)
        return np.sqrt(inside), np.sqrt(np.clip(across, 0, _FARTHEST))

    def _exact_across(self, X: np.ndarray, cores: np.ndarray) -> np.ndarray:
        centered = X - self._means[cores]
        scores = np.vecdot(self._axes[cores], centered[:, None])
        return np.vecdot(centered, centered * self._precisions[cores]) - np.vecdot(scores, scores)

    def _describe(self, block: slice, members: np.ndarray, sees_constant: bool) -> None:
        m, q = members.shape[1], self._axes.shape[1]
        self._means[block] = means = members.mean(axis=1)
        members -= means[:, None]
        variances = np.einsum("cmp,cmp->cp", members, members) / max(m - 1, 1)
        varies = variances > np.maximum(np.square(1e-14 * means), 1e-150)
        precisions = np.divide(1, variances, out=np.zeros_like(variances), where=varies)
        self._precisions[block] = np.where(varies, precisions, float(sees_constant))
        weighted = members * precisions[:, None]
        values, vectors = np.linalg.eigh(weighted @ members.transpose(0, 2, 1))
        values, vectors = values[:, ::-1][:, :q], vectors[:, :, ::-1][:, :, :q]
        is_axis = values > 1e-10 * np.maximum(values[:, :1], 1)
        inverse = np.divide(1, values, out=np.zeros_like(values), where=is_axis)
        # The columns' scales are folded into the axes, so that they apply to unscaled rows.
        loadings = (vectors * np.sqrt(inverse)[:, None]).transpose(0, 2, 1)
        np.matmul(loadings, weighted, out=self._axes[block])
        self._inverse_variances[block] = inverse * (m - 1)


def _published_mean(across: np.ndarray, counts: np.ndarray, inside: np.ndarray) -> np.ndarray:
    closeness = 1 / np.maximum(inside, _AT_CENTER)
    least = np.where(counts > 0, closeness, np.inf).min(axis=1, keepdims=True)
    weights = counts * (closeness - least)
    weights = np.where(weights.any(axis=1, keepdims=True), weights, counts)
    return np.vecdot(weights / weights.sum(axis=1, keepdims=True), across)


def _mean_of_nearest(across: np.ndarray, counts: np.ndarray, k: int) -> np.ndarray:
    """Of each row's k least distances, where a core counts as often as it was chosen."""
    keys, most = np.where(counts > 0, across, np.inf), min(k, across.shape[1])
    rows = np.arange(len(across))[:, None]
    nearest = np.argpartition(keys, most - 1, axis=1)[:, :most]
    nearest = nearest[rows, np.argsort(keys[rows, nearest], axis=1)]
    weights = np.diff(np.minimum(counts[rows, nearest].cumsum(axis=1), k), axis=1, prepend=0)
    return np.vecdot(weights / weights.sum(axis=1, keepdims=True), across[rows, nearest])
