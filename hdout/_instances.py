"""A PyOD detector as the name and the options of the method that stands for it."""

import inspect
from typing import Any

from hdout._errors import InputError, warn
from hdout._plugins.registry import describe


def named(
    method: Any, options: dict[str, Any], random_state: Any
) -> tuple[Any, dict[str, Any], Any]:
    """The same arguments, with a detector's settings among them. Those given beside it win."""
    kind = method if inspect.isclass(method) else type(method)
    if not any(base.__module__.startswith("pyod.models.") for base in kind.__mro__):
        return method, options, random_state
    if not kind.__module__.startswith("pyod.models."):
        raise InputError(
            f"{kind.__name__} is not one of PyOD's own detectors, so a model file could not name "
            "it: the file holds no code. Pass a method's name, or write a plugin."
        )
    name = f"pyod:{kind.__name__}"
    declared = describe(name).options
    settings = {} if method is kind else _changed_settings(method)
    seed = settings.pop("random_state", None)
    settings.pop("n_jobs", None)
    if settings.pop("contamination", None) is not None:
        warn(
            f"The contamination of {kind.__name__} is not used: hdout sets the limit from "
            "false_alarm_rate, and sets aside up to max_contamination of the reference."
        )
    own = {}
    for key, value in settings.items():
        option = key if key in declared else f"pyod_{key}"
        if value is None:
            raise InputError(
                f"{kind.__name__}({key}=None) cannot be stored: in a model file, None stands for "
                "the detector's default. Give it a value."
            )
        try:
            own[option] = declared[option].check(key, value)
        except InputError as error:
            raise InputError(f"The options of {kind.__name__} cannot be stored. {error}") from None
    return name, own | options, seed if random_state is None else random_state


def _changed_settings(detector: Any) -> dict[str, Any]:
    """Compared with a new detector's, since a constructor may put an object in None's place."""
    kind = type(detector)
    parameters = [p for p in inspect.signature(kind).parameters.values() if p.kind != p.VAR_KEYWORD]
    required = {p.name: getattr(detector, p.name) for p in parameters if p.default is p.empty}
    plain = kind(**required)
    return required | {
        p.name: getattr(detector, p.name)
        for p in parameters
        if repr(getattr(detector, p.name, None)) != repr(getattr(plain, p.name, None))
    }
