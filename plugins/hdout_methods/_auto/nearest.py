"""The nearest stored rows in distance and in angle, from one matrix product.

A row's ray from the origin has a part along the ray to the centre, and a part across it. Only the
parts across need the product. It is in single precision, in which the long parts along would drown
them. The rows that it picks are then measured in double precision.
"""

import numpy as np

from hdout.compute import row_blocks

LEAST_LENGTH = 1e-9
_CACHED_PAIRS = 2**16


class StoredRows:
    """Centred `rows`, and the `origin` from which their angles are seen."""

    def __init__(self, rows: np.ndarray, origin: np.ndarray) -> None:
        self.rows = np.ascontiguousarray(rows, float)
        self._origin = np.ascontiguousarray(origin, float)
        self._to_center = float(np.linalg.norm(origin))
        self._axis = -self._origin / (self._to_center or 1)
        # Lengths in this unit fit in single precision.
        self._extent = max(self.rows.max(), -self.rows.min(), 1.0)
        self._across, self.lengths, terms = self._split(self.rows)
        self._terms = terms.T.copy()
        length, along, cosine = self._terms.astype(float)
        across = np.vecdot(self._across, self._across)
        squared_norms = np.array([across * length**2 + along**2, across + cosine**2])
        self._half_norms = (squared_norms / 2).astype(np.float32)

    def nearest(self, Z: np.ndarray, n_rows: int, n_rays: int) -> tuple[np.ndarray, np.ndarray]:
        """For each of the finite rows `Z`: its `n_rows` least distances and `n_rays` least chords.

        A chord is the distance between two rays of unit length.
        """
        from hdout_methods._auto.kernels import measure

        across, lengths, terms = self._split(Z)
        count = min(max(n_rows, n_rays), len(self.rows))
        nearest = np.empty((2, len(Z), count), np.int64)
        # Blocks that stay in cache, unless packing the rows anew for each would cost more.
        for part in row_blocks(len(Z), len(self.rows), max(_CACHED_PAIRS, self.rows.size)):
            nearest[:, part] = self._picked(across[part] @ self._across.T, terms[part], count)
        by_distance = nearest[0, :, :n_rows].copy()
        by_angle = nearest[1, :, :n_rays].copy()
        distances = np.empty(by_distance.shape)
        chords = np.empty(by_angle.shape)
        as_given = np.zeros_like(self._origin), np.ones(len(Z)), np.ones(len(self.rows))
        measure(Z, self.rows, as_given, by_distance, distances)
        measure(Z, self.rows, (self._origin, 1 / lengths, 1 / self.lengths), by_angle, chords)
        return distances, chords

    def _picked(self, products: np.ndarray, terms: np.ndarray, count: int) -> np.ndarray:
        """The numbers of each row's `count` nearest: first by distance, then by angle."""
        from hdout_methods._auto.kernels import sort_keys

        nearest = np.empty((2, len(products), count), np.int64)
        for part in row_blocks(len(products), len(self.rows), _CACHED_PAIRS):
            keys = np.empty((2, *products[part].shape), np.float32)
            sort_keys(products[part], terms[part], self._terms, self._half_norms, keys)
            keys = keys.reshape(-1, len(self.rows))
            each = np.arange(len(keys))
            for place in range(count):
                least = keys.argmin(axis=1)
                keys[each, least] = np.inf
                nearest[:, part, place] = least.reshape(2, -1)
        return nearest

    def _split(self, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The unit rays' parts across the axis, the rays' lengths, and the terms of `sort_keys`."""
        from hdout_methods._auto.kernels import parts_across

        along = Z @ self._axis
        across = np.empty(Z.shape, np.float32)
        lengths = np.empty(len(Z))
        parts_across(Z, self._origin, self._axis, along, across, lengths)
        # Less 1, which changes no chord and keeps the digits of a small angle.
        cosines = (along + self._to_center) / lengths - 1
        terms = np.column_stack([lengths / self._extent, along / self._extent, cosines])
        return across, lengths, terms.astype(np.float32)
