"""The methods to compare, each with its own options."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from hdout._errors import InputError, PluginError, suggest
from hdout._history.selection import KEYWORDS
from hdout._instances import named
from hdout._monitor.monitor import Monitor
from hdout._plugins.registry import describe

_OWN_KEYWORDS = Monitor.__init__.__kwdefaults__ or {}


class Candidate(NamedTuple):
    """`title` names its row. `options` are all the keywords of its fit."""

    title: str
    method: str
    options: dict[str, Any]


def candidates_of(methods: Any, shared: dict[str, Any]) -> list[Candidate]:
    """A `shared` option that is not hdout's own goes to the methods that have it."""
    is_single = isinstance(methods, str) or _has_options(methods) or hasattr(methods, "fit")
    if not (is_single or isinstance(methods, Iterable)) or isinstance(methods, Mapping):
        raise InputError(f"methods must be a list of methods, not {type(methods).__name__}.")
    found = [_candidate(entry, shared) for entry in ([methods] if is_single else methods)]
    if not found:
        raise InputError("methods is empty. Name at least one, such as 'auto'.")
    for name in shared:
        if not any(name in candidate.options for candidate in found):
            known = [
                "methods",
                *KEYWORDS,
                *_OWN_KEYWORDS,
                *(key for own in found for key in declared(own.method)),
            ]
            raise InputError(f"None of the methods has an option {name!r}.{suggest(name, known)}")
    return list({candidate.title: candidate for candidate in found}.values())


def declared(method: str) -> Mapping[str, Any]:
    """Its options. A plugin that cannot be loaded has none, and says why in its row."""
    try:
        return describe(method).options
    except PluginError:
        return {}


def _candidate(entry: Any, shared: dict[str, Any]) -> Candidate:
    method, own = entry if _has_options(entry) else (entry, {})
    method, own, seed = named(method, dict(own), shared.get("random_state"))
    options = declared(method)
    taken = {key: value for key, value in shared.items() if key in _OWN_KEYWORDS or key in options}
    settings = ", ".join(f"{key}={value!r}" for key, value in own.items())
    title = f"{method}({settings})" if own else method
    return Candidate(title, method, taken | {"random_state": seed} | own)


def _has_options(entry: Any) -> bool:
    return isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], Mapping)
