"""The monitor's own options, checked."""

import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np

from hdout._errors import InputError
from hdout._input import Label, as_label
from hdout._inputs import TextReaders, checked_inputs, places_of, text_readers
from hdout._limits import MAX_LAGS, MAX_WINDOW_ROWS, MIN_MONITOR_ROWS
from hdout._plugins.declaration import Option

OPTIONS = {
    "lags": Option(
        int,
        None,
        "Earlier rows scored with each row. Default: chosen.",
        minimum=0,
        maximum=MAX_LAGS,
    ),
    "smoothing": Option(
        float,
        None,
        "Weight of the past in a mean of the sensors. Default: none.",
        minimum=0,
        maximum=0.99,
    ),
    "persistence": Option(int, 4, "Outlying rows that raise the alarm.", minimum=1),
    "hysteresis": Option(int, 10, "Normal rows in a run that clear it.", minimum=1),
    "sensor_checks": Option(bool, True, "Report and mask stuck and missing sensors."),
    "warmup": Option(
        int,
        200,
        "Rows to learn from when there is no reference.",
        minimum=MIN_MONITOR_ROWS,
        maximum=MAX_WINDOW_ROWS,
    ),
    "refit_every": Option(
        int, None, "Adapt: refit after this many rows. Default: never.", minimum=1
    ),
    "window": Option(
        int,
        None,
        "Recent rows kept for a refit. Default: as many as the reference, up to 5000.",
        minimum=MIN_MONITOR_ROWS,
        maximum=MAX_WINDOW_ROWS,
    ),
}
_MOST_DEFAULT_WINDOW = 5000
# The window must hold three times as many rows.
_MOST_PATIENCE = MAX_WINDOW_ROWS // 3
_DURATION = re.compile(r"\s*(\d+\.?\d*(?:e-?\d+)?)\s*([a-z]+)\s*", re.IGNORECASE)
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1e-3: "ms",
        1: "s sec second seconds",
        60: "m min minute minutes",
        3600: "h hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for spelling in spellings.split()
}


@dataclass(frozen=True)
class Config:
    lags: int | None
    smoothing: float | None
    wandering: tuple[Label, ...] | None
    persistence: int
    hysteresis: int
    sensor_checks: bool
    warmup: int
    refit_every: int | None
    window: int | None
    accept_after: int | str | None
    inputs: tuple[Label, ...] = ()
    running: Label | None = None

    @classmethod
    def checked(cls, wandering: Any, accept_after: Any = None, **given: Any) -> Self:
        if wandering is not None:
            if isinstance(wandering, str) or not isinstance(wandering, Iterable):
                raise InputError(f"wandering must be a list of columns, not {wandering!r}.")
            wandering = tuple(map(as_label, wandering))
        checked = {name: option.check(name, given[name]) for name, option in OPTIONS.items()}
        running = given.get("running")
        if not isinstance(running, str | numbers.Integral | None):
            raise InputError(f"running must be one column, not {running!r}.")
        return cls(
            wandering=wandering,
            accept_after=_checked_patience(accept_after),
            inputs=checked_inputs(given.get("inputs")),
            running=None if running is None else as_label(given["running"]),
            **checked,
        )

    @cached_property
    def readers(self) -> TextReaders:
        return text_readers(self.inputs, self.running)

    def with_names(self, names: Sequence[Label]) -> Self:
        """In place of positions, which would not hold in a file with more columns."""

        def named(column: Label) -> Label:
            is_position = isinstance(column, int)
            return names[places_of([column], names, "inputs")[0]] if is_position else column

        running = None if self.running is None else named(self.running)
        return replace(self, inputs=tuple(map(named, self.inputs)), running=running)

    def window_for(self, n_reference: int) -> int:
        return self.window or max(min(n_reference, _MOST_DEFAULT_WINDOW), self.warmup)

    @property
    def has_duration(self) -> bool:
        return isinstance(self.accept_after, str)

    def patience(self, step: float | None) -> int | None:
        """`accept_after` in rows, if they are `step` microseconds apart.

        As rows, so that a hole in time does not count towards it.
        """
        if not isinstance(self.accept_after, str):
            return self.accept_after
        if step is None:
            return None
        return min(max(round(1e6 * duration_seconds(self.accept_after) / step), 1), _MOST_PATIENCE)

    def excess_patience(self, step: float | None) -> str | None:
        """What to say if `accept_after` is a duration of more rows than can be held."""
        if not (isinstance(self.accept_after, str) and step):
            return None
        rows = round(1e6 * duration_seconds(self.accept_after) / step)
        if rows <= _MOST_PATIENCE:
            return None
        return (
            f"accept_after={self.accept_after!r} is {rows:,} rows at this pace, over the limit of "
            f"{_MOST_PATIENCE:,}."
        )


def _checked_patience(given: Any) -> int | str | None:
    """Rows, or a duration as text, which a checkpoint can hold."""
    if isinstance(given, np.timedelta64):
        given = timedelta(seconds=float(given / np.timedelta64(1, "s")))
    if isinstance(given, timedelta):
        given = f"{given.total_seconds():.6f}s"
    if isinstance(given, str) and given.strip().isdecimal():
        given = int(given)
    if isinstance(given, numbers.Integral | None):
        return Option(int, minimum=1, maximum=_MOST_PATIENCE).check("accept_after", given)
    if not (isinstance(given, str) and duration_seconds(given) > 0):
        raise InputError(
            "accept_after must be a number of rows, or a duration such as '90s', '30min', '6h' "
            f"or '2d'; not {given!r}."
        )
    return given


def duration_seconds(text: str) -> float:
    """0 if the text is no duration. A capital M might be months."""
    found = _DURATION.fullmatch(text)
    if not found or found[2] == "M":
        return 0
    return min(float(found[1]) * _SECONDS.get(found[2].lower(), 0), 1e15)
