"""All that the command, the report and `evaluate` see of a monitor, beyond its public face."""

import numpy as np

from hdout._monitor.columns import Columns
from hdout._monitor.config import Config
from hdout._monitor.learning.health import Health
from hdout._monitor.monitor import Monitor
from hdout._monitor.readings import Event
from hdout._monitor.watching.features import HOLD
from hdout._storage.archive import Tree


class MonitorView:
    """Read-only, and always of the monitor as it is now."""

    def __init__(self, monitor: Monitor) -> None:
        self._run = monitor._run

    @property
    def columns(self) -> Columns:
        return self._run.columns

    @property
    def config(self) -> Config:
        return self._run.config

    @property
    def health(self) -> Health | None:
        """None during the warm-up, and for a checkpoint of format version 1."""
        return self._run.health

    @property
    def rows_to_warm_up(self) -> int:
        return self._run.rows_to_warm_up

    @property
    def ended_events(self) -> list[Event]:
        """In the order in which they ended."""
        return list(self._run.log)

    def roles(self) -> dict[str, np.ndarray]:
        """For each way in which a column can be special, a mask. The monitor must be ready."""
        baseline = self._run.baseline
        dynamics = baseline.dynamics
        places = np.arange(dynamics.width)
        return {
            "unwatched": ~dynamics.watched,
            "wandering": dynamics.wandering | dynamics.conversion.counters,
            "constant": baseline.row_score.expectation.usual_errors == 0,
            "slow": dynamics.shaping[HOLD] > 0,
            "angle": np.isin(places, dynamics.kinds.angles[:, 0]),
            "skewed": np.isin(places, dynamics.kinds.amounts[:, 0]),
        }

    def recent_rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, in microseconds, and the values of the last rows that it was updated with."""
        window = self._run.window
        held = window.between(0, window.end)
        return held.micros, held.rows

    def event_marker(self) -> tuple[object, ...]:
        """Cheap, and different whenever an event has started or ended."""
        run = self._run
        last = len(run.log), run.log[-1] if run.log else None
        if not run.learner:
            return last
        watcher = run.learner.watcher
        least = run.config.persistence
        real = (e for e in watcher.episodes.open if e.n_outliers >= (1 if e.nested else least))
        return *last, *(episode.start for episode in real), *watcher.outages.events()

    def to_tree(self) -> Tree:
        """What its checkpoint holds."""
        return self._run.to_tree()
