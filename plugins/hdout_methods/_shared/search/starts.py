"""Runs batches of starts on threads, and remembers the best subsets."""

from typing import NamedTuple, Self

import numpy as np

from hdout.compute import map_threads
from hdout.stats import median

_FINALISTS = 256
# Bounds the results that are held at once.
_STARTS_PER_WAVE = 20_000
# About 10 ms of work: short enough to balance the threads and to answer Ctrl-C.
_WORK_PER_TASK = 1_000_000
# Rows are pulled in to this many typical distances, which keeps the kernel in float32's range.
_FARTHEST = 1e3


def inner_products(X: np.ndarray) -> np.ndarray:
    """The Gram matrix of `X` about its medoid, in units of a typical row's distance from it."""
    centered = X - median(X)
    centered /= np.abs(centered).max() or 1.0
    gram = centered @ centered.T
    norms = gram.diagonal().copy()
    # A row as the origin, unlike the medians, turns with the data.
    medoid = np.argmin(median(norms + norms[:, None] - 2 * gram))
    gram += norms[medoid] - gram[medoid] - gram[medoid, :, None]
    lengths = np.sqrt(np.maximum(gram.diagonal(), 0))
    typical = median(lengths[lengths > 0]) if lengths.any() else 1.0
    factor = 1 / np.maximum(typical, lengths / _FARTHEST)
    return gram * factor * factor[:, None]


class Finalists(NamedTuple):
    """For each start: its I-index, and a mask of its subset."""

    indexes: np.ndarray
    subsets: np.ndarray

    @classmethod
    def blank(cls, count: int, n: int) -> Self:
        return cls(np.empty(count), np.zeros((count, n), bool))

    def best(self) -> Self:
        order = np.argsort(self.indexes, kind="stable")[:_FINALISTS]
        order = order[np.isfinite(self.indexes[order])]
        return type(self)(self.indexes[order], self.subsets[order])


class Starts:
    """Each start has a seed of its own, so the threads that run it make no difference."""

    def __init__(
        self,
        gram: np.ndarray,
        d: int,
        h: int,
        spans_all: bool,
        rng: np.random.Generator,
        n_jobs: int,
    ) -> None:
        self._problem = gram, d, h, spans_all
        self._n, self._d, self._rng, self._n_jobs = len(gram), d, rng, n_jobs
        self.finalists = Finalists.blank(0, self._n)

    def run(self, pools: np.ndarray, count: int, steps: int) -> None:
        """Run `count` starts of `steps` steps, from each of the masks `pools` in turn."""
        for done in range(0, count, _STARTS_PER_WAVE):
            self._run_wave(pools, min(_STARTS_PER_WAVE, count - done), steps)

    def _run_wave(self, pools: np.ndarray, count: int, steps: int) -> None:
        from hdout_methods._shared.search.kernels import run_starts, workspace

        seeds = self._rng.integers(2**64, size=count, dtype=np.uint64)
        size = max(1, min(_WORK_PER_TASK // ((self._n + self._d**2) * self._d), -(-count // 4)))

        def run_task(first: int) -> Finalists:
            own = np.arange(first, min(first + size, count))
            found = Finalists.blank(len(own), self._n)
            scratch = workspace(self._n, self._d)
            run_starts(*self._problem, steps, seeds[own], pools[own % len(pools)], scratch, *found)
            return found.best()

        tasks = map_threads(run_task, range(0, count, size), self._n_jobs)
        fields = zip(self.finalists, *tasks, strict=True)
        self.finalists = Finalists(*map(np.concatenate, fields)).best()
