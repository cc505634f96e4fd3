"""The checked arguments of a fit."""

import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._errors import InputError
from hdout._missing import Missing, MissingOption
from hdout._plugins.declaration import Option, resolve_options
from hdout._plugins.plugin import Plugin
from hdout._plugins.registry import find
from hdout.compute import _thread_count

RandomState = int | np.random.Generator | np.random.RandomState | None


@dataclass(frozen=True)
class Settings:
    """Everything but the data and the seed that decides a fit. A monitor's is `streaming`."""

    method: str
    options: dict[str, Any]
    max_contamination: float
    scale: bool
    n_jobs: int | None
    streaming: bool = False

    @classmethod
    def checked(
        cls,
        method: str,
        options: dict[str, Any],
        max_contamination: float,
        scale: bool = True,
        n_jobs: int | None = None,
    ) -> Self:
        if n_jobs == 0:
            raise InputError("n_jobs must be a number of threads, or -1 for all; not 0.")
        return cls(
            method,
            resolve_options(find(method).method, options),
            Option(float, 0.1, minimum=0, maximum=0.5).check(
                "max_contamination", max_contamination
            ),
            Option(bool, True).check("scale", scale),
            Option(int).check("n_jobs", n_jobs),
        )

    @property
    def plugin(self) -> Plugin:
        return find(self.method)

    @property
    def threads(self) -> int:
        return _thread_count(self.n_jobs)

    def to_tree(self) -> dict[str, Any]:
        """Threads belong to the machine, and an option that was not set may one day be retired."""
        options = {name: value for name, value in self.options.items() if value is not None}
        common = {"max_contamination": self.max_contamination, "scale": self.scale}
        return {"method": self.method, "options": options, **common}


def own_arguments(
    newer: dict[str, Any], method: str, options: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split arguments between hdout and the method; returns hdout's, and the method's options.

    A plugin may have declared an option before hdout got one of its `newer` arguments. It keeps it.
    """
    declared = find(method).method.options
    taken = {name: value for name, value in newer.items() if value is not None and name in declared}
    return newer | dict.fromkeys(taken), options | taken


def own_missing(
    missing: MissingOption, method: str, options: dict[str, Any]
) -> tuple[Missing, dict[str, Any]]:
    """`own_arguments` for `missing` alone, which it also checks."""
    own, options = own_arguments({"missing": missing}, method, options)
    return Missing.checked(own["missing"]), options


def checked_rate(false_alarm_rate: Any) -> float:
    if not isinstance(false_alarm_rate, numbers.Real) or not 0 < float(false_alarm_rate) < 1:
        raise InputError(
            f"false_alarm_rate must lie between 0 and 1 (0.01 is 1%), not {false_alarm_rate!r}."
        )
    return float(false_alarm_rate)


def generator(random_state: RandomState) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise InputError(
            "random_state must be None, a whole number from 0 up or a NumPy generator, "
            f"not {random_state!r}."
        ) from None
