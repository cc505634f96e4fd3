"""What a plugin says about itself: its name, its options and the shapes of its state."""

import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from hdout._errors import InputError, PluginError, suggest
from hdout._plugins.state import parsed_shape

_ACCEPTED: dict[type, tuple[Any, str]] = {
    bool: (bool, "True or False"),
    int: (numbers.Integral, "a whole number"),
    float: (numbers.Real, "a number"),
    str: (str, "text"),
}
# The entry of `Method.tests` that has one number for each cell.
RESIDUALS = "residuals"
# Arguments of `fit` and `Monitor`, which no method's option can stand in for.
RESERVED = (
    *(
        "false_alarm_rate",
        "max_contamination",
        "random_state",
        "scale",
        "n_jobs",
        "lags",
        "smoothing",
    ),
    *(
        "wandering",
        "persistence",
        "hysteresis",
        "warmup",
        "refit_every",
        "window",
        "sensor_checks",
        "method",
    ),
)


@dataclass(frozen=True)
class Option:
    """One keyword that a method takes. A default of None leaves the choice to the method.

    `type` is bool, int, float or str; or object, for any of those or a list of them.
    """

    type: type
    default: Any = None
    help: str = ""
    _: KW_ONLY
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.type not in (*_ACCEPTED, object):
            raise InputError(
                f"An option's type is bool, int, float, str or object, not {self.type!r}."
            )

    def check(self, name: str, value: Any) -> Any:
        """`value` as a plain Python value, or an `InputError` that names the option."""
        if value is None:
            return self.default
        if self.type is object:
            return _storable(name, value)
        value = _plain(value)
        kind, wording = _ACCEPTED[self.type]
        if not isinstance(value, kind) or isinstance(value, bool) != (self.type is bool):
            raise InputError(f"{name} must be {wording}, not {value!r}.")
        if self.type is float and not np.isfinite(value):
            raise InputError(f"{name} must be finite, not {value!r}.")
        if self.minimum is not None and value < self.minimum:
            raise InputError(f"{name} must be at least {self.minimum}, not {value!r}.")
        if self.maximum is not None and value > self.maximum:
            raise InputError(f"{name} must be at most {self.maximum}, not {value!r}.")
        if self.choices and value not in self.choices:
            hint = suggest(value, self.choices)
            raise InputError(f"{name} must be one of {self.choices}, not {value!r}.{hint}")
        return self.type(value)


@dataclass(frozen=True)
class Method:
    """A method's declaration.

    `shapes` maps entries of the state to their dimensions, as in `{"axes": "q p", "floor": ""}`.
    `p` is the number of columns, digits are that size, any other word is a size that must agree
    wherever it stands, and the empty string is a number. Arrays are float64 unless the text starts
    with `int:` (int64) or `bool:`. A state is checked against `shapes` after a fit and when a file
    is opened.

    `tests` maps entries of the scoring hooks' answer to weights, for a method with several
    statistics. hdout judges each against its own distribution on held-out rows, and the score
    combines their p-values. An entry is one number a row, higher if more outlying. Only
    "residuals" is rows by columns, with NaN for a gap; it gives two tests, each of that weight.
    `stream_tests` gives some of those entries other weights in a monitor, and drops the rest.

    `thread_safe` lets hdout run several refits at once, each with its own `X` and `rng`.
    """

    name: str
    summary: str = ""
    _: KW_ONLY
    options: Mapping[str, Option] = field(default_factory=dict)
    shapes: Mapping[str, str] = field(default_factory=dict)
    tests: Mapping[str, float] = field(default_factory=dict)
    stream_tests: Mapping[str, float] = field(default_factory=dict)
    thread_safe: bool = False

    def __post_init__(self) -> None:
        for name, option in self.options.items():
            if name in RESERVED or not isinstance(option, Option):
                raise PluginError(
                    f"Method {self.name!r} cannot have the option {name!r}: each must be an "
                    f"hdout.Option, and none may be named {', '.join(RESERVED)}."
                )
        for key, declared in self.shapes.items():
            try:
                parsed_shape(declared)
            except ValueError as error:
                raise PluginError(
                    f"Method {self.name!r} declares a malformed shape for {key!r}: {error}."
                ) from None
        if unknown := sorted(self.stream_tests.keys() - self.tests.keys()):
            raise PluginError(
                f"Method {self.name!r} has {unknown[0]!r} in stream_tests, not in tests."
            )
        for key, weight in [*self.tests.items(), *self.stream_tests.items()]:
            if not (isinstance(weight, numbers.Real) and 0 < float(weight) < np.inf):
                raise PluginError(
                    f"Method {self.name!r} gives the test {key!r} the weight {weight!r}, which is "
                    "not a positive number."
                )


def resolve_options(method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of `method`, checked, with defaults for those not given."""
    if unknown := [name for name in given if name not in method.options]:
        if unknown[0] in RESERVED:
            raise InputError(
                f"This call takes no {unknown[0]!r}. See the arguments of fit and Monitor."
            )
        own = f"Its options are {', '.join(method.options)}." if method.options else "It has none."
        raise InputError(
            f"Method {method.name!r} has no option {unknown[0]!r}."
            f"{suggest(unknown[0], [*method.options, *RESERVED])} {own}"
        )
    return {name: spec.check(name, given.get(name)) for name, spec in method.options.items()}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _storable(name: str, value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, list | tuple):
        return [_storable(name, item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise InputError(
        f"{name} must be a number, text, True, False, None or a list of those, so that a model "
        f"file can hold it; got {type(value).__name__}."
    )
