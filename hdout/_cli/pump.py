"""A simulated cooling-water pump, for the demo's report."""

import numpy as np

from hdout._names import Label
from hdout._table import Legend, Table
from hdout._time import Times

_ROWS_A_DAY = 288
_HEALTHY_DAYS, _DAYS = 21, 7
FAULTS = "a pressure sensor that reads high, a blocked inlet, and a stuck thermometer"


def simulate() -> tuple[Table, Table]:
    """Three healthy weeks and one with the `FAULTS`, at a row every five minutes."""
    rng = np.random.default_rng(0)
    day = np.arange((_HEALTHY_DAYS + _DAYS) * _ROWS_A_DAY) / _ROWS_A_DAY - _HEALTHY_DAYS

    def slow(rows: int) -> np.ndarray:
        weights = np.hanning(rows)
        return np.convolve(rng.normal(size=len(day)), weights / np.linalg.norm(weights), "same")

    def during(start: float, end: float) -> np.ndarray:
        return (start <= day) & (day < end)

    speed = 0.85 + 0.04 * np.sin(2 * np.pi * (day - 0.3)) + 0.025 * np.tanh(slow(16))
    valve, water = 1 + 0.03 * np.tanh(slow(10)), 18 + 0.5 * slow(60)
    clog = during(3.4, 3.9)
    # The affinity laws: flow goes with the speed, head with its square and power with its cube.
    flow = 140 * speed * valve * (1 - 0.04 * clog)
    inlet = 1.6 - 0.3 * (flow / 140) ** 2 - 0.08 * clog
    sensors = {
        ("speed", "rpm"): (2950 * speed, 4),
        ("flow", "m³/h"): (flow, 0.7),
        ("inlet pressure", "bar"): (inlet, 0.008),
        ("outlet pressure", "bar"): (inlet + 6 * speed**2 - 1.5 * (flow / 140) ** 2, 0.02),
        ("motor current", "A"): (8 + 40 * speed**3 * (0.5 + 0.5 * valve), 0.25),
        ("vibration", "mm/s"): (1 + 1.8 * speed**2 + 0.5 * clog, 0.05),
        ("water temperature", "°C"): (water, 0.08),
        ("bearing temperature", "°C"): (water + 35 * speed**2, 0.2),
    }
    X = np.column_stack(
        [true + noise * rng.normal(size=len(day)) for true, noise in sensors.values()]
    )
    X[during(1.35, 2.3), 3] += 0.35
    X[during(5.5, 5.9), 7] = X[during(5.5, 5.9), 7][0]
    X[during(-9, -8.9), 5] = np.nan
    minutes = np.round(day * 24 * 60).astype("timedelta64[m]")
    time = Times.of(np.datetime64("2031-04-07") + minutes, "time")
    units: dict[Label, str] = dict(list(sensors))
    legend = Legend({"time": "time"}, units)
    healthy, week = (
        Table(X[r].round(3), tuple(units), time[r], legend) for r in (day < 0, day >= 0)
    )
    return healthy, week
