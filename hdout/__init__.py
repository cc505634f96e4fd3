"""Outlier detection for high-dimensional data: fit on a reference window, score new rows."""

from typing import TYPE_CHECKING, Any

from hdout._errors import (
    ContaminationWarning,
    HdoutError,
    HdoutWarning,
    InputError,
    ModelFileError,
    PluginError,
)
from hdout._model.fitting import fit
from hdout._model.model import Model, load
from hdout._model.scores import Scores
from hdout._model.screening import screen
from hdout._monitor.readings import Event, Reading, Readings
from hdout._plugins.declaration import Method, Option
from hdout._plugins.hooks import hookimpl
from hdout._plugins.registry import describe, methods, register, unregister

if TYPE_CHECKING:
    from hdout._monitor.monitor import Monitor

__all__ = [
    "ContaminationWarning",
    "Event",
    "HdoutError",
    "HdoutWarning",
    "InputError",
    "Method",
    "Model",
    "ModelFileError",
    "Monitor",
    "Option",
    "PluginError",
    "Reading",
    "Readings",
    "Scores",
    "describe",
    "fit",
    "hookimpl",
    "load",
    "methods",
    "register",
    "screen",
    "unregister",
]


def __getattr__(name: str) -> Any:
    # The monitor's stages import numba, which would double the time of `import hdout`.
    if name == "Monitor":
        from hdout._monitor.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'hdout' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
