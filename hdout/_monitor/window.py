"""The most recent rows, for warming up and refitting."""

from collections import deque
from typing import Self

import numpy as np

from hdout._limits import MAX_WINDOW_ROWS
from hdout._storage.archive import Tree, stored_array


class Window:
    """Raw rows, each marked healthy or not. Early rows may be short of columns that came later."""

    def __init__(self, capacity: int) -> None:
        self._rows: deque[np.ndarray] = deque(maxlen=capacity)
        self._healthy: deque[bool] = deque(maxlen=capacity)
        self.capacity = capacity

    @classmethod
    def of(cls, capacity: int, rows: np.ndarray, healthy: np.ndarray) -> Self:
        window = cls(capacity)
        window._rows.extend(row.copy() for row in rows[-capacity:])
        window._healthy.extend(healthy[-capacity:].tolist())
        return window

    def __len__(self) -> int:
        return len(self._rows)

    def append(self, row: np.ndarray, is_healthy: bool) -> None:
        self._rows.append(row)
        self._healthy.append(is_healthy)

    def condemn(self, count: int) -> None:
        """Mark the last `count` rows unhealthy, once it is known that an event began with them."""
        for back in range(1, min(count, len(self)) + 1):
            self._healthy[-back] = False

    def contents(self, width: int) -> tuple[np.ndarray, np.ndarray]:
        rows = np.full((len(self), width), np.nan)
        for target, row in zip(rows, self._rows, strict=True):
            target[: len(row)] = row
        return rows, np.array(self._healthy, bool)

    def to_tree(self, width: int) -> Tree:
        rows, healthy = self.contents(width)
        return {"capacity": self.capacity, "rows": rows, "healthy": healthy}

    @classmethod
    def from_tree(cls, tree: Tree, width: int) -> Self:
        healthy, capacity = stored_array(tree, "healthy", (None,), bool), int(tree["capacity"])
        if not 0 < capacity <= MAX_WINDOW_ROWS:
            raise ValueError("the window's size is out of range")
        return cls.of(capacity, stored_array(tree, "rows", (len(healthy), width)), healthy)
