"""A monitor for each key of one stream, and their one checkpoint."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from hdout._errors import HdoutError, HdoutWarning, InputError, warn
from hdout._limits import MAX_FLEET_EVENTS, MAX_KEYS
from hdout._monitor.monitor import Monitor, monitor_from_tree
from hdout._monitor.run import Run
from hdout._monitor.window import Stretch, Window
from hdout._storage.archive import Tree, read_archive
from hdout._storage.atomic import PathLike
from hdout._table import Table

# A cell for each of the key's columns.
Key = tuple[str, ...]
# What one key's rows can cause. None of these may stop the others.
FAILURES = (HdoutError, MemoryError, ArithmeticError, np.linalg.LinAlgError)


class _Member(Run):
    """Where a lone monitor would stop at a warm-up that it cannot learn from, this starts again."""

    def learn_held(self, held: Stretch) -> None:
        try:
            super().learn_held(held)
        except FAILURES as error:
            warn(f"The warm-up failed, and starts again: {error}")
            self.warmup = Window(self.config.warmup, Stretch.of(held.rows[:0]), self.window.end)


@dataclass
class Fleet:
    """`by` names the key's columns. A new key's monitor is a copy of `start`."""

    by: tuple[str, ...]
    start: Monitor
    monitors: dict[Key, Monitor] = field(default_factory=dict)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        return read_archive(path, {"fleet": cls.from_tree})

    def monitor(self, key: Key) -> Monitor:
        """A new one if the key is new."""
        if key not in self.monitors:
            if len(self.monitors) >= MAX_KEYS:
                raise InputError(f"The fleet is at its limit of {MAX_KEYS:,} keys.")
            self.monitors[key] = monitor_from_tree(
                copy.deepcopy(self.start._run.to_tree()), _Member
            )
        return self.monitors[key]

    def note_columns(self, table: Table) -> None:
        """So that later keys, and a resumed stream, are read for the same sensors."""
        if not self.start.is_ready and table.values.shape[1] > len(self.start.columns):
            self.start.update_many(Table(table.values[:0], table.columns, None, table.legend))

    def fit(self, key: Key, reference: Table) -> None:
        """If that fails, the key warms up on the stream."""
        monitor = self.monitor(key)
        with self.speaking_of(key):
            try:
                monitor.fit(reference)
            except FAILURES as error:
                warn(f"Its reference cannot be used, so it warms up on the stream: {error}")

    def forget_old_events(self, key: Key) -> None:
        """The keys share one allowance, which bounds the memory and the checkpoint's time."""
        log = self.monitors[key]._run.log
        while len(log) > MAX_FLEET_EVENTS // len(self.monitors):
            log.popleft()

    def name(self, key: Key) -> str:
        return ", ".join(
            f"{column} {cell[:80]!r}" for column, cell in zip(self.by, key, strict=True)
        )

    @contextmanager
    def speaking_of(self, key: Key) -> Iterator[None]:
        """Puts the key's name before each warning."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HdoutWarning)
            yield
        for warning in caught:
            warn(f"{self.name(key)}: {warning.message}")

    def to_tree(self) -> Tree:
        """For one file, so that all keys resume from the same moment."""
        members = [
            {"key": key, "monitor": own._run.to_tree()} for key, own in self.monitors.items()
        ]
        return {"by": self.by, "start": self.start._run.to_tree(), "members": members}

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        fleet = cls(tuple(map(str, tree["by"])), monitor_from_tree(tree["start"]))
        members = tree["members"]
        if len(members) > MAX_KEYS or any(len(own["key"]) != len(fleet.by) for own in members):
            raise ValueError("the fleet's keys are not valid")
        # Each tree goes as soon as it is used, or the fleet would be in memory twice.
        while members:
            member = members.pop(0)
            key = tuple(map(str, member["key"]))
            fleet.monitors[key] = monitor_from_tree(member["monitor"], _Member)
        return fleet
