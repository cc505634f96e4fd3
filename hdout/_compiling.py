"""Tells a user at a terminal why the first run is slow, and shortens it."""

import gc
import sys
from contextlib import suppress
from weakref import WeakSet

from numba.core import event

_NOTICE = "hdout is compiling its inner loops, which takes some seconds. "
_CACHED = "Later runs skip this."
_UNCACHED = "Set NUMBA_CACHE_DIR to a writable folder, and later runs skip this."


class CompileNotice(event.Listener):
    """Speaks once, when numba first compiles one of `kernels`. A load from the cache is silent."""

    def __init__(self) -> None:
        self.kernels: WeakSet[object] = WeakSet()
        self._has_spoken = False

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if self._has_spoken or dispatcher not in self.kernels:
            return
        self._has_spoken = True
        # Standard error may be absent, closed or broken, and the work must go on.
        with suppress(AttributeError, OSError, ValueError):
            if sys.stderr.isatty():
                advice = _CACHED if dispatcher.stats.cache_path else _UNCACHED
                # From the line's start, over a progress bar if there is one.
                print(f"\r{_NOTICE}{advice}", file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        """Nothing to add."""


class CollectorPause(event.Listener):
    """While one of `kernels` compiles. Numba's many objects would set off full collections."""

    def __init__(self, kernels: WeakSet[object]) -> None:
        self._kernels = kernels
        self._paused_for: object = None

    def on_start(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] in self._kernels and gc.isenabled():
            self._paused_for = compilation.data
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data is self._paused_for:
            self._paused_for = None
            gc.enable()


notice = CompileNotice()
event.register("numba:compile", notice)
event.register("numba:compile", CollectorPause(notice.kernels))
