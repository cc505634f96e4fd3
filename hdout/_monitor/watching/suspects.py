"""From each column's blame to the names of the likeliest few."""

import struct
from collections.abc import Sequence

import numpy as np

from hdout._names import Label
from hdout.compute import _bare_kernel

MOST_SUSPECTS = 5
_SUSPECT_SHARE = 0.2
_RANKS = struct.Struct(f"{MOST_SUSPECTS}q")


class Names(dict[bytes, tuple[Label, ...]]):
    """Rows of ranks as names, after the `leads`. Few differ, so each is worked out once."""

    def __init__(self, labels: Sequence[Label], leads: Sequence[int] = ()) -> None:
        self._labels = labels
        self._leads = leads

    def of(self, ranks: np.ndarray) -> list[tuple[Label, ...]]:
        return list(map(self.__getitem__, ranks.view(f"V{_RANKS.size}").ravel().tolist()))

    def __missing__(self, ranks: bytes) -> tuple[Label, ...]:
        sensors = dict.fromkeys([*self._leads, *_RANKS.unpack(ranks)])
        return self.setdefault(ranks, tuple([self._labels[j] for j in sensors if j >= 0]))


@_bare_kernel
def rank_suspects(blame: np.ndarray, found: np.ndarray) -> None:
    """The few columns whose blame is near the largest, likeliest first, and then -1."""
    for slot in range(len(found)):
        found[slot] = -1
    largest = blame[0]
    for j in range(len(blame)):
        largest = blame[j] if blame[j] > largest else largest
    for j in range(len(blame)):
        if blame[j] >= _SUSPECT_SHARE * largest:
            slot = len(found)
            while slot and (found[slot - 1] < 0 or blame[j] > blame[found[slot - 1]]):
                slot -= 1
                if slot + 1 < len(found):
                    found[slot + 1] = found[slot]
            if slot < len(found):
                found[slot] = j
