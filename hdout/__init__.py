"""Outlier detection for high-dimensional data: fit on a reference window, score new rows."""

import importlib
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
    from hdout._evaluation.comparison import evaluate
    from hdout._evaluation.evaluation import Evaluation
    from hdout._history.selection import split_history
    from hdout._monitor.monitor import Monitor
    from hdout._report.writing import report
    from hdout._tables.file_table import FileTable
    from hdout._tables.reader import read_table

__all__ = [
    "ContaminationWarning",
    "Evaluation",
    "Event",
    "FileTable",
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
    "evaluate",
    "fit",
    "hookimpl",
    "load",
    "methods",
    "read_table",
    "register",
    "report",
    "screen",
    "split_history",
    "unregister",
]


# These import numba or Arrow, either of which would double the time of `import hdout`.
_LAZY = {
    "Monitor": "hdout._monitor.monitor",
    "FileTable": "hdout._tables.file_table",
    "read_table": "hdout._tables.reader",
    "report": "hdout._report.writing",
    "Evaluation": "hdout._evaluation.evaluation",
    "evaluate": "hdout._evaluation.comparison",
    "split_history": "hdout._history.selection",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'hdout' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
