"""The nearest stored rows in distance and in angle, from one matrix product.

A row's ray from the origin has a part along the ray to the centre, and a part across it. Only the
parts across need the product. It is in single precision, in which the long parts along would drown
them. The rows that it picks are then measured in full, and in double precision.
"""

import math
from typing import NamedTuple

import numpy as np

from hdout.compute import row_blocks

LEAST_LENGTH = 1e-9
# The stored rows are searched in this many interleaved groups.
GROUPS = 32
_CACHED_PAIRS = 2**17


class Stored(NamedTuple):
    """What the kernels need. `terms` and `half_norms` are padded to whole groups."""

    rows: np.ndarray
    origin: np.ndarray
    lengths: np.ndarray
    terms: np.ndarray
    half_norms: np.ndarray


class StoredRows:
    """Centred `rows`, and the `origin` from which their angles are seen.

    With orthonormal `axes`, the product takes each stored row's projection on them in its place.
    It is then in double precision, since a tie in it is no longer a tie in distance.
    """

    def __init__(self, rows: np.ndarray, origin: np.ndarray, axes: np.ndarray | None = None):
        self.rows = np.ascontiguousarray(rows, float)
        self._axes = axes
        self._dtype = np.float32 if axes is None else np.float64
        self._origin = np.ascontiguousarray(origin, float)
        to_center = float(np.linalg.norm(origin))
        self.axis = -self._origin / (to_center or 1)
        # Lengths in this unit fit in single precision.
        self.scales = to_center, max(self.rows.max(), -self.rows.min(), 1.0)
        across, lengths, terms = self._split(self.rows)
        squares = np.vecdot(self.rows, self.rows)
        if axes is None:
            across_squares = np.vecdot(across, across)
        else:
            across_squares = np.maximum(squares - np.square(self.rows @ self.axis), 0) / lengths**2
        on_sphere = across_squares * (lengths > LEAST_LENGTH) + np.square(terms[:, -1], dtype=float)
        half_norms = np.array([squares / self.scales[1] ** 2, on_sphere]) / 2
        self.across = self._padded(across.T, 0)
        padded = self._padded(terms.T, 0), self._padded(half_norms, np.inf)
        self.packed = Stored(self.rows, self._origin, lengths, *padded)

    def nearest(self, Z: np.ndarray, n_rows: int, n_rays: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of the finite rows `Z`: its `n_rows` least distances and `n_rays` least chords.

        A chord is the distance between two rays of unit length.
        """
        from hdout_methods._auto.kernels import measure_nearest

        across, lengths, terms = self._split(Z)
        distances = np.empty((len(Z), min(n_rows, len(self.rows))))
        chords = np.empty((len(Z), min(n_rays, len(self.rows))))
        # Blocks that stay in cache, unless packing the rows anew for each would cost more.
        for part in row_blocks(len(Z), len(self.rows), max(_CACHED_PAIRS, self.across.size)):
            rays = Z[part], lengths[part], terms[part]
            products = across[part] @ self.across
            measure_nearest(*rays, products, self.packed, distances[part], chords[part])
        return distances, chords

    def _split(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unit rays' parts across the axis, the rays' lengths, and the terms of the keys."""
        from hdout_methods._auto.kernels import split_rays

        seen = (Z, self.axis)
        if self._axes is not None:
            seen = (Z @ self._axes.T, self._axes @ self.axis)
        across = np.empty(seen[0].shape, self._dtype)
        lengths = np.empty(len(Z))
        terms = np.empty((len(Z), 3), self._dtype)
        split_rays(Z, self._origin, self.axis, self.scales, *seen, across, lengths, terms)
        return across, lengths, terms

    def _padded(self, by_row: np.ndarray, value: float) -> np.ndarray:
        width = math.ceil(len(self.rows) / GROUPS) * GROUPS
        padded = np.full((len(by_row), width), value, self._dtype)
        padded[:, : len(self.rows)] = by_row
        return padded
