"""Decides when the checkpoint is written."""

import time
from dataclasses import dataclass

from hdout._cli.service.checkpoint import Checkpoint, StreamState
from hdout._cli.service.delivery import Delivery, warn_of_failed_write
from hdout._monitor.fleet import Fleet
from hdout._monitor.monitor import Monitor
from hdout._storage.archive import Tree

# An event is checkpointed at once, if saving then takes no more than this share of the time.
_SAVING_SHARE = 0.05


@dataclass
class Saver:
    """With no checkpoint it does nothing. Its times are by `time.monotonic`."""

    checkpoint: Checkpoint | None
    seconds_between: float
    watched: Monitor | Fleet
    state: StreamState
    delivery: Delivery

    def __post_init__(self) -> None:
        # While the monitor is ahead of its answers, a checkpoint would lose them.
        self.is_owing_answers = False
        self.has_new_rows = False
        self.has_new_events = False
        # When the checkpoint was last known to hold every row.
        self.saved_at = time.monotonic()
        self._tried_at = time.monotonic()
        self._seconds_to_save = 0.0
        self._saved_state: Tree | None = None

    def save_if_due(self) -> None:
        waited = time.monotonic() - self._tried_at
        is_urgent = self.has_new_events and _SAVING_SHARE * waited >= self._seconds_to_save
        if is_urgent or waited >= self.seconds_between:
            self.save_or_warn()

    def save_or_warn(self) -> bool:
        began = time.monotonic()
        try:
            self.save()
        except OSError as error:
            warn_of_failed_write(error)
            return False
        finally:
            self.has_new_events = False
            self._tried_at = time.monotonic()
            self._seconds_to_save = self._tried_at - began
        return True

    def save(self) -> None:
        """The outboxes first, so that the checkpoint never passes an event that could be lost."""
        if self.checkpoint is None or self.is_owing_answers:
            return
        self.delivery.save()
        state = self.state.summary()
        if self.has_new_rows or state != self._saved_state:
            self.checkpoint.save(self.watched, self.state)
        self._saved_state = state
        self.has_new_rows = False
        self.saved_at = time.monotonic()
