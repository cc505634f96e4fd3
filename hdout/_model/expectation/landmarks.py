"""Stored rows that stand for the normal states, and a row's anchor among them."""

from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hdout._model.expectation.lanes import LANES, is_nan, load, place_of_least, splat, store, where
from hdout._model.expectation.padding import (
    Step,
    in_panels,
    in_tiles,
    padded,
    padded_width,
    room,
    run,
)
from hdout.compute import _bare_kernel

NEIGHBORS = 5
# A neighbour counts for nothing at this many times the squared distance of the nearest.
_REACH = 4.0


class Landmarks(NamedTuple):
    """As padded `rows`, and transposed in panels."""

    rows: np.ndarray
    columns: np.ndarray
    width: int

    @classmethod
    def of(cls, rows: np.ndarray) -> Self:
        return cls(padded(rows), in_panels(rows.T, np.nan), rows.shape[1])


class Anchors:
    """Room for the anchors of `n` rows.

    `nearest` holds each row's landmarks, and `shares` their weights in its anchor.
    """

    def __init__(self, landmarks: Landmarks, n: int) -> None:
        self._landmarks, self._distances = landmarks, room(n, padded_width(len(landmarks.rows)))
        self.nearest, self.shares = np.empty((n, NEIGHBORS), np.int64), room(n, NEIGHBORS)
        self.anchors, self.residuals = room(2, n, landmarks.rows.shape[1])

    def steps(self, Z: np.ndarray, sound: np.ndarray) -> list[Step]:
        """To find those of the padded rows `Z`, by the cells that are not NaN in `sound`."""
        (rows, columns, width), distances = self._landmarks, self._distances
        found = self.nearest, self.shares, self.anchors, self.residuals
        return [
            partial(_measure, sound, columns, distances),
            partial(_subtract_anchors, Z, distances, rows, width, *found),
        ]


def choose_landmarks(Z: np.ndarray, count: int) -> np.ndarray:
    """Row numbers: half evenly spaced, and half farthest first, so that a rare state has some."""
    if len(Z) <= count:
        return np.arange(len(Z))
    chosen, rows = evenly(len(Z), (count + 1) // 2).tolist(), Landmarks.of(Z)
    distances, least = room(1, padded_width(len(Z))), np.full(len(Z), np.inf, np.float32)
    # Gonzalez's traversal.
    for slot in range(count):
        if slot == len(chosen):
            chosen.append(int(least.argmax()))
        _measure(rows.rows[chosen[slot], None], rows.columns, distances)
        np.minimum(least, distances[0, : len(Z)], out=least)
    return np.unique(chosen)


def evenly(n: int, count: int) -> np.ndarray:
    """Up to `count` of the numbers under `n`, in order.

    By the golden ratio, since a fixed stride could keep in step with a cycle.
    """
    if n <= count:
        return np.arange(n)
    edges, phases = np.arange(count + 1) * n // count, np.arange(count) * 0.6180339887498949 % 1
    return edges[:-1] + (phases * np.diff(edges)).astype(np.int64)


def residuals(Z: np.ndarray, landmarks: np.ndarray) -> np.ndarray:
    """Each row less its anchor."""
    found, marks = np.empty(Z.shape, np.float32), Landmarks.of(landmarks)

    def subtract(rows: slice) -> None:
        tile = padded(Z[rows])
        anchors = Anchors(marks, len(tile))
        run(anchors.steps(tile, tile))
        found[rows] = anchors.residuals[:, : Z.shape[1]]

    in_tiles(subtract, len(Z), sum(landmarks.shape))
    return found


@_bare_kernel
def _measure(Z: np.ndarray, columns: np.ndarray, distances: np.ndarray) -> None:
    """The squared distance from each row to each landmark, on the cells that are not NaN."""
    n_panels = distances.shape[1] // LANES
    width = len(columns) // n_panels
    # Two rows by two panels share their loads. An odd one is done twice.
    for left in range(0, n_panels, 2):
        right = left + (left + 1 < n_panels)
        for upper in range(0, len(Z), 2):
            lower = upper + (upper + 1 < len(Z))
            a = b = c = d = splat(0)
            for j in range(width):
                x, y = splat(Z[upper, j]), splat(Z[lower, j])
                first = load(columns, left * width + j, 0)
                second = load(columns, right * width + j, 0)
                e, f = where(is_nan(x), 0, first - x), where(is_nan(x), 0, second - x)
                g, h = where(is_nan(y), 0, first - y), where(is_nan(y), 0, second - y)
                a, b, c, d = a + e * e, b + f * f, c + g * g, d + h * h
            store(distances, upper, left * LANES, a)
            store(distances, upper, right * LANES, b)
            store(distances, lower, left * LANES, c)
            store(distances, lower, right * LANES, d)


@_bare_kernel
def _subtract_anchors(
    Z: np.ndarray,
    distances: np.ndarray,
    landmarks: np.ndarray,
    width: int,
    nearest: np.ndarray,
    shares: np.ndarray,
    anchors: np.ndarray,
    found: np.ndarray,
) -> None:
    """An anchor is a weighted mean of the landmarks at the least of these squared `distances`.

    The weights fall with the distance, so that a state with one landmark borrows none from afar.
    """
    # Row within slot, so that the processor can overlap the searches.
    for slot in range(NEIGHBORS):
        for i in range(len(Z)):
            place = place_of_least(distances, i) if slot < len(landmarks) else 0
            nearest[i, slot], shares[i, slot] = place, distances[i, place]
            distances[i, place] = np.inf
    for i in range(len(Z)):
        reach, total = _REACH * (shares[i, 0] + 0.01 * width), 0.0
        for slot in range(NEIGHBORS):
            shares[i, slot] = 1 - shares[i, slot] / reach if shares[i, slot] < reach else 0.0
            total += shares[i, slot]
        for slot in range(NEIGHBORS):
            shares[i, slot] /= total
        for j in range(0, Z.shape[1], LANES):
            anchor = splat(0)
            for slot in range(NEIGHBORS):
                anchor += shares[i, slot] * load(landmarks, nearest[i, slot], j)
            store(anchors, i, j, anchor)
            store(found, i, j, load(Z, i, j) - anchor)
