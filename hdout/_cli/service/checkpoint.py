"""The checkpoint of a running monitor: its lock, and what it holds of the stream."""

import glob
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import filelock

from hdout._history.arriving import Collected
from hdout._monitor.access import MonitorView
from hdout._monitor.fleet import Fleet, Key
from hdout._monitor.monitor import Monitor, monitor_from_tree
from hdout._monitor.readings import Event
from hdout._monitor.watching.event_log import event_to_tree, stored_event
from hdout._storage.archive import Tree, read_archive, write_archive
from hdout._storage.atomic import drafts_of
from hdout._tables.memory import Memory

# Long enough for a process that only tried the lock to let go of it.
_LOCK_SECONDS = 0.5


@dataclass
class StreamState:
    """What a checkpoint holds beside its monitors."""

    memory: Memory = field(default_factory=Memory)
    silences: dict[Key, Event] = field(default_factory=dict)
    unreadable: Event | None = None
    has_id_label: bool = False
    # The ids of the events that are open again after their end was told.
    relapsed: set[str] = field(default_factory=set)
    # The references that are not yet whole.
    collected: dict[Key, Collected] = field(default_factory=dict)

    def to_tree(self) -> Tree:
        collected = [[key, own.to_tree()] for key, own in self.collected.items()]
        return self.summary() | {"collected": collected}

    def summary(self) -> Tree:
        """All that can change while no row comes."""
        return {
            "memory": self.memory.to_tree(),
            "silences": [[key, event_to_tree(event)] for key, event in self.silences.items()],
            "unreadable": self.unreadable and event_to_tree(self.unreadable),
            "has_id_label": self.has_id_label,
            "relapsed": sorted(self.relapsed),
        }

    @classmethod
    def from_tree(cls, tree: Tree | None) -> Self:
        if tree is None:
            return cls()
        return cls(
            Memory.from_tree(tree["memory"]),
            {tuple(map(str, key)): stored_event(event) for key, event in tree["silences"]},
            tree["unreadable"] and stored_event(tree["unreadable"]),
            bool(tree["has_id_label"]),
            set(map(str, tree["relapsed"])),
            {
                tuple(map(str, key)): Collected.from_tree(own)
                for key, own in tree.get("collected", ())
            },
        )


class Checkpoint:
    """The files beside it have its name and a suffix."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._real = path.resolve()
        # The system's own lock, which ends with the process. The file itself means nothing.
        self._lock = filelock.FileLock(self.beside("lock"))

    def beside(self, suffix: str) -> Path:
        return self._real.with_name(f"{self._real.name}.{suffix}")

    def all_beside(self, pattern: str) -> list[Path]:
        return sorted(self._real.parent.glob(f"{glob.escape(self._real.name)}.{pattern}"))

    def try_lock(self) -> bool:
        """False if another process has it."""
        try:
            self._lock.acquire(_LOCK_SECONDS)
        except filelock.Timeout:
            return False
        # A kill during a save leaves its draft, which may be large.
        for draft in drafts_of(self._real):
            with suppress(OSError):
                draft.unlink()
        return True

    def unlock(self) -> None:
        self._lock.release()

    def load(self, is_fleet: bool) -> tuple[Monitor | Fleet, StreamState]:
        def restored(tree: Tree) -> tuple[Monitor | Fleet, StreamState]:
            watched = Fleet.from_tree(tree) if is_fleet else monitor_from_tree(tree)
            return watched, StreamState.from_tree(tree.get("stream"))

        return read_archive(self.path, {"fleet" if is_fleet else "monitor": restored})

    def save(self, watched: Monitor | Fleet, state: StreamState) -> None:
        if isinstance(watched, Fleet):
            write_archive(self.path, "fleet", watched.to_tree() | {"stream": state.to_tree()})
        else:
            write_archive(
                self.path, "monitor", MonitorView(watched).to_tree() | {"stream": state.to_tree()}
            )
