"""Compiled kernels and threads, set up so that they are safe inside someone else's process."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

__all__ = ["kernel", "map_threads", "row_blocks", "single_threaded", "subkernel"]

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_COMPILER_OPTIONS: dict[str, Any] = {
    # Sums may be reordered for SIMD, but NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
}
# No entry from C, and no reference counts.
_BARE = {"no_cfunc_wrapper": True, "_nrt": False}
_SMALL_WORK = 1e8

_is_single_threaded = ContextVar("hdout_is_single_threaded", default=False)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` with numba: without the GIL, and cached on disk if possible.

    The cache holds until its file changes, or one that it imports from its package or hdout.
    """
    return _compiled(function)


def _bare_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that neither makes nor returns an array, and so is faster to call and compile."""
    return _compiled(function, **_BARE)


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    import numba

    from hdout._compiling import notice
    from hdout._kernel_cache import KernelCache

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Compiled code overflows and divides by zero without a warning.
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, **options, **_COMPILER_OPTIONS)(function)
    # Numba raises the first if no folder is writable.
    with suppress(RuntimeError, OSError):
        compiled._cache = KernelCache(function)
    notice.kernels.add(compiled)
    return compiled


def subkernel(function: Callable[..., Any]) -> Any:
    """A step that only kernels call, and that neither makes nor returns an array.

    It needs no entry from Python and no reference counts, and so compiles faster than a `kernel`.
    """
    from numba.extending import register_jitable

    return register_jitable(**_BARE, **_COMPILER_OPTIONS)(function)


def row_blocks(n_rows: int, width: int, cells: int = 2**20) -> list[slice]:
    """Slices that cut `n_rows` rows of `width` numbers into blocks of about `cells` numbers."""
    step = max(1, cells // max(width, 1))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def map_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item], n_jobs: int
) -> list[_Result]:
    """`work` on each item, in order, on up to `n_jobs` threads with BLAS kept to one each.

    The threads end with the call, which makes a later fork safe. Ctrl-C waits only for the items
    that have begun, so keep each one short.
    """
    items = list(items)
    if n_jobs == 1 or len(items) < 2:
        return [work(item) for item in items]
    # Not an executor: Ctrl-C can strike while the caller holds one of its locks, and hang it.
    waiting = list(enumerate(items))
    queue, results, failures = iter(waiting), {}, []

    def drain() -> None:
        try:
            with _blas.single_threaded():
                # Taking the next of an iterator over a list is atomic.
                for place, item in queue:
                    results[place] = work(item)
        except BaseException as error:
            failures.append(error)
            waiting.clear()

    others = [threading.Thread(target=drain) for _ in range(min(n_jobs, len(items)) - 1)]
    with _blas.single_threaded():
        try:
            for thread in others:
                thread.start()
            drain()
        finally:
            waiting.clear()
            for thread in filter(threading.Thread.is_alive, others):
                thread.join()
    if failures:
        raise failures[0]
    return [results[place] for place in range(len(items))]


@contextmanager
def single_threaded() -> Iterator[None]:
    """Within this context BLAS uses one thread, and so does hdout in this thread."""
    token = _is_single_threaded.set(True)
    try:
        with _blas.single_threaded():
            yield
    finally:
        _is_single_threaded.reset(token)


def _blas_for(n: int, p: int) -> AbstractContextManager[None]:
    """One BLAS thread for a small table: a second gains nothing, and spins on a core when idle."""
    return _blas.single_threaded() if n * p * min(n, p) < _SMALL_WORK else nullcontext()


@cache
def _thread_pools() -> Any:
    # SciPy brings a BLAS of its own, which only counts if it is loaded by now.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> list[int]:
    return [pool.num_threads for pool in _thread_pools().lib_controllers]


def _thread_count(n_jobs: int | None) -> int:
    """By default as many as BLAS may use, which Dask, joblib and OMP_NUM_THREADS all set."""
    if _is_single_threaded.get():
        return 1
    if n_jobs is not None and n_jobs > 0:
        return n_jobs
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = list(_blas.threads_when_free())
    # On macOS, NumPy may use Accelerate beside another library's OpenBLAS.
    if not limits or sys.platform == "darwin":
        limits += _limits_in_environment()
    # As in joblib, -1 is all of them and -2 is all but one.
    return max(min([cores or 1, *limits]) + 1 + (n_jobs or -1), 1)


def _limits_in_environment() -> list[int]:
    """For a BLAS that threadpoolctl cannot see, such as Accelerate on macOS."""
    names = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    # OpenMP takes a list, with the outermost level first.
    texts = (os.environ.get(name, "").partition(",")[0].strip() for name in names)
    return [int(text) for text in texts if text.isdecimal() and int(text)]


def _set_blas_threads(counts: list[int]) -> None:
    """From a thread that ends at once.

    threadpoolctl 3.8 lets no other thread lift OpenBLAS's limit while the one that set it lives.
    """

    def apply() -> None:
        for pool, count in zip(_thread_pools().lib_controllers, counts, strict=True):
            pool.set_num_threads(count)

    if counts != _blas_threads():
        setter = threading.Thread(target=apply)
        setter.start()
        setter.join()


@contextmanager
def _one_thread_here() -> Iterator[None]:
    """MKL and an OpenMP build of OpenBLAS keep a limit for each thread, which only it can set."""
    before = [
        (pool, count)
        for pool in _thread_pools().lib_controllers
        if (pool.internal_api == "mkl" or getattr(pool, "threading_layer", "") == "openmp")
        and (count := pool.num_threads) > 1
    ]
    try:
        for pool, _ in before:
            pool.set_num_threads(1)
        yield
    finally:
        for pool, count in before:
            pool.set_num_threads(count)


class _BlasLimit:
    """Where the limit is process-wide, the first caller in sets it and the last out lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._threads: list[int] = []

    def threads_when_free(self) -> list[int]:
        with self._lock:
            return self._threads if self._holders else _blas_threads()

    def after_fork(self) -> None:
        """The holders did not come along, so the child keeps their limit as its own."""
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def single_threaded(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._threads = _blas_threads()
                _set_blas_threads([1] * len(self._threads))
            self._holders += 1
        try:
            with _one_thread_here():
                yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    _set_blas_threads(self._threads)


_blas = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.after_fork)
