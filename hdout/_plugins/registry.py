"""Finds methods by name. A plugin is imported only when its method is first used.

An entry point's name is the method's name. One that ends in ":*", like "pyod:*", is a family and
serves every name with that prefix.
"""

from functools import cache
from typing import TYPE_CHECKING

from hdout._errors import InputError, PluginError, suggest, warn
from hdout._plugins.declaration import Method
from hdout._plugins.plugin import Plugin

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

_registered: dict[str, object] = {}


def methods() -> list[str]:
    """The names of the installed and registered methods. No plugin is imported to list them."""
    return sorted(name for name in {*_installed(), *_registered} if not name.endswith(":*"))


def describe(method: str) -> Method:
    """A method's declaration: its summary and its options."""
    return find(method).method


def register(plugin: object, *, replace: bool = False) -> str:
    """Add a module or object with hook implementations to this process; returns its name.

    `replace` overwrites an earlier `register`, as when a notebook cell is run again.
    """
    name = Plugin(plugin).name
    if name in _installed():
        owner = _package(_installed()[name])
        raise PluginError(f"The name {name!r} is taken by the package {owner!r}. Choose another.")
    if name in _registered and not replace:
        raise PluginError(f"The name {name!r} is taken. Choose another, or pass replace=True.")
    _registered[name] = plugin
    _load.cache_clear()
    return name


def unregister(method: str) -> None:
    """Remove a method that `register` added."""
    if _registered.pop(method, None) is None:
        raise InputError(f"No method {method!r} was registered.{suggest(method, _registered)}")
    _load.cache_clear()


def find(name: str) -> Plugin:
    if not isinstance(name, str):
        raise InputError(f"method must be a name such as 'auto', not {type(name).__name__}.")
    return _load(name)


@cache
def _load(name: str) -> Plugin:
    prefix, colon, _ = name.partition(":")
    known = {*_installed(), *_registered}
    key = f"{prefix}:*" if colon and name not in known else name
    if key not in known:
        families = sorted(other.replace("*", "NAME") for other in known if other.endswith(":*"))
        raise InputError(
            f"There is no method {name!r}.{suggest(name, [*methods(), *families])} "
            f"The methods installed are {', '.join([*methods(), *families])}."
        )
    plugin = Plugin(_registered[key] if key in _registered else _import(_installed()[key]), name)
    if key == name != plugin.method.name:
        raise PluginError(
            f"Plugin {name!r} declares the name {plugin.method.name!r}. "
            "Its entry point and its hdout.Method must have the same name."
        )
    return plugin


def _import(entry: "EntryPoint") -> object:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise PluginError(
            f"Plugin {entry.name!r} of the package {_package(entry)!r} failed to import: "
            f"{type(error).__name__}: {error}"
        ) from error


@cache
def _installed() -> dict[str, "EntryPoint"]:
    from importlib.metadata import entry_points

    found: dict[str, EntryPoint] = {}
    # Ours first, so that no package can change what a stored model's method means.
    in_order = sorted(entry_points(group="hdout"), key=lambda e: (_package(e) != "hdout", e.value))
    for entry in in_order:
        holder = found.setdefault(entry.name, entry)
        if holder.value != entry.value:
            warn(
                f"Plugin {entry.name!r} of the package {_package(entry)!r} is ignored: "
                f"the package {_package(holder)!r} has that name."
            )
    return found


@cache
def _package(entry: "EntryPoint") -> str:
    return entry.dist.name if entry.dist else entry.module
