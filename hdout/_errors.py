"""The errors and warnings that hdout raises, and help with their wording."""

import difflib
import re
import warnings
from collections.abc import Iterable, Sequence
from sys import _getframe

# What a terminal would obey, and the marks that reverse the order of text.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class HdoutError(ValueError):
    """Base class of every error that hdout raises on purpose."""

    def __str__(self) -> str:
        return printable(super().__str__())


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
    warnings.warn(printable(message), category, stacklevel=level)


def printable(text: str) -> str:
    """With control characters as escapes, but for tabs and line ends."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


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
