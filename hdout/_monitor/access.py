"""What the command and the report ask of a monitor, beyond its public face."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hdout._names import Label, find_names
from hdout._storage.archive import Tree

if TYPE_CHECKING:
    from hdout._monitor.columns import Columns
    from hdout._monitor.config import Config
    from hdout._monitor.monitor import Monitor


def columns_of(monitor: "Monitor") -> "Columns":
    return monitor._run.columns


def config_of(monitor: "Monitor") -> "Config":
    return monitor._run.config


def rows_to_warm_up(monitor: "Monitor") -> int:
    return monitor._run.rows_to_warm_up


def tree_of(monitor: "Monitor") -> Tree:
    """What its checkpoint holds."""
    return monitor._run.to_tree()


def recent_rows(monitor: "Monitor") -> tuple[np.ndarray, np.ndarray]:
    """The times, in microseconds, and the values of the last rows that it was updated with."""
    held = monitor._run.window.between(0, monitor.n_rows)
    return held.micros, held.rows


def event_marker(monitor: "Monitor") -> tuple[object, ...]:
    """Cheap, and different whenever an event has started or ended."""
    run = monitor._run
    last = len(run.log), run.log[-1] if run.log else None
    if not run.learner:
        return last
    watcher, least = run.learner.watcher, run.config.persistence
    real = (e for e in watcher.episodes.open if e.n_outliers >= (1 if e.nested else least))
    return *last, *(episode.start for episode in real), *watcher.outages.events()


def ignore_outages(monitor: "Monitor", names: Sequence[Label]) -> None:
    """Of these sensors and no others, for this run."""
    if learner := monitor._run.learner:
        places = find_names(list(dict.fromkeys(names)), monitor.columns)
        learner.watcher.ignore([j for j in places if j is not None])
