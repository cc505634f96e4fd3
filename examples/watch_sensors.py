"""Watch a simulated pump in which three sensors fail, one after another.

Run: python examples/watch_sensors.py
"""

import numpy as np
from scipy.signal import lfilter

import hdout

SENSORS = ["speed", "flow", "pressure", "current", "vibration", "temperature"]


def simulate_pump(n_rows: int) -> list[dict[str, float]]:
    """Two slowly changing causes drive all six sensors."""
    rng = np.random.default_rng(0)
    causes = lfilter([0.5], [1, -0.85], rng.normal(size=(n_rows, 2)), axis=0)
    values = 50 + causes @ rng.normal(size=(2, 6)) + 0.2 * rng.normal(size=(n_rows, 6))
    return [dict(zip(SENSORS, row, strict=True)) for row in values.tolist()]


def break_sensors(stream: list[dict[str, float]]) -> None:
    for step in range(60):
        stream[100 + step]["pressure"] += 3
        stream[250 + step]["speed"] = stream[250]["speed"]
        stream[400 + step]["flow"] += step / 15


if __name__ == "__main__":
    rows = simulate_pump(1100)
    healthy, stream = rows[:600], rows[600:]
    break_sensors(stream)

    monitor = hdout.Monitor(false_alarm_rate=0.01, random_state=0).fit(healthy)
    was_alarmed = False
    for number, row in enumerate(stream):
        reading = monitor.update(row)
        if reading.alarm and not was_alarmed:
            print(f"row {number}: alarm, check {reading.suspects[0]}")
        was_alarmed = reading.alarm

    for event in monitor.events:
        print(
            f"rows {event.start} to {event.end}: {event.kind or 'trouble'} in {event.suspects[0]}"
        )
