"""The errors and warnings that hdout raises, and help with their wording."""

import difflib
import warnings
from collections.abc import Iterable, Sequence
from sys import _getframe


class HdoutError(ValueError):
    """Base class of every error that hdout raises on purpose."""


class InputError(HdoutError):
    """The data or an option cannot be used; the message names the cause and the remedy."""


class ModelFileError(HdoutError):
    """A model or checkpoint file cannot be opened."""


class PluginError(HdoutError):
    """A method's plugin failed to load, or broke the contract of a hook."""


class HdoutWarning(UserWarning):
    """Base class of every warning that hdout gives."""


class ContaminationWarning(HdoutWarning):
    """More of the reference looks foreign than `max_contamination` lets the fit set aside."""


def warn(message: str, category: type[HdoutWarning] = HdoutWarning) -> None:
    """Warn at the first line outside hdout, however deep the call is."""
    frame, level = _getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hdout"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(word: object, valid: Iterable[object]) -> str:
    """' Did you mean ...?' with the nearest valid name, or nothing if none is near."""
    by_text = {str(name).casefold(): name for name in valid}
    nearest = difflib.get_close_matches(str(word).casefold(), by_text, n=1)
    return f" Did you mean {by_text[nearest[0]]!r}?" if nearest else ""


def listing(names: Sequence[object], most: int = 5) -> str:
    """The first few names, quoted so that a user's text cannot pass for ours."""
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
