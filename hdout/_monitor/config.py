"""The monitor's own options, checked."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

from hdout._errors import InputError
from hdout._input import Label, as_label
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
        float, None, "Weight of the past; 0 is none. Default: chosen.", minimum=0, maximum=0.99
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

    @classmethod
    def checked(cls, wandering: Any, **given: Any) -> Self:
        if wandering is not None:
            if isinstance(wandering, str) or not isinstance(wandering, Iterable):
                raise InputError(f"wandering must be a list of columns, not {wandering!r}.")
            wandering = tuple(map(as_label, wandering))
        checked = {name: option.check(name, given[name]) for name, option in OPTIONS.items()}
        return cls(wandering=wandering, **checked)

    def window_for(self, n_reference: int) -> int:
        return self.window or max(min(n_reference, _MOST_DEFAULT_WINDOW), self.warmup)
