"""Outlier detection for high-dimensional data: fit on a reference window, score new rows."""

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
from hdout._monitor.monitor import Monitor
from hdout._monitor.readings import Event, Reading, Readings
from hdout._plugins.declaration import Method, Option
from hdout._plugins.hooks import hookimpl
from hdout._plugins.registry import describe, methods, register, unregister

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
