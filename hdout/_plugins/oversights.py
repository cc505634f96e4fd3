"""What a plugin offers that nobody can reach. It works without, so these are not errors."""

import inspect
from collections.abc import Iterator

import pluggy

from hdout._plugins import hooks
from hdout._plugins.declaration import Method

# The first arguments of `fit`, `screen` and `Monitor`.
_SHADOWED = ("reference", "X", "self")


def skipped_hooks(implementation: object, found: dict[str, pluggy.HookCaller]) -> Iterator[str]:
    """Attributes with a hook's name that pluggy passed over, and arguments that it never fills."""
    for name in (name for name in vars(hooks) if name.startswith("hdout_")):
        if name not in found:
            if (skipped := inspect.getattr_static(implementation, name, None)) is not None:
                yield (
                    f"{name} is ignored: it is a {type(skipped).__name__}, and a hook is a plain "
                    "function or method marked with @hdout.hookimpl."
                )
            continue
        offered = inspect.signature(getattr(hooks, name)).parameters
        for hook in found[name].get_hookimpls():
            for argument in inspect.signature(hook.function).parameters:
                if argument in offered and argument not in hook.argnames:
                    yield (
                        f"{name} is never given {argument!r}: a hook's arguments have no default "
                        "and are not keyword-only."
                    )


def shadowed_options(method: Method) -> Iterator[str]:
    for name in method.options:
        if name in _SHADOWED:
            yield (
                f"The option {name!r} cannot be passed: fit, screen or Monitor has an argument of "
                "that name. Rename it."
            )
