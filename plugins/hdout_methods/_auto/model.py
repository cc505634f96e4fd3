"""Three statistics of a row. hdout calibrates each, and combines them.

The residuals are those of each column's ridge regression on the others, and see a broken relation.
The distance to the nearest stored rows sees a row that is far out, or between two modes. The angle
to the nearest, seen from the origin, sees a wrong shape whatever the row's size. All three rest on
winsorised columns, so that no cell can move the others' statistics by much.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from hdout.stats import NeighborIndex, ShrunkGaussian
from hdout_methods._auto.nearest import StoredRows
from hdout_methods._auto.winsorizing import winsor_limits

# A change to any of these four would change the scores of stored models.
NEIGHBORS = 3
ANGLE_NEIGHBORS = 2
# The nearest rows of a wider table are chosen on its first axes, in a fraction of the time. On wide
# real sets, half as many axes cost 0.005 of AUC. The width alone decides, as it is the same in each
# fold and in the final fit.
_WIDEST_EXACT = 400
_SEARCHED_AXES = 64
# In units. A value that the reference holds is not far out, however rare.
_FARTHEST_SEEN = 3.5
# In units. Seen from farther away, angles are distances, and only lose digits.
_FARTHEST_ORIGIN = 1e6
_VECTORS = ("lower", "upper", "unit", "origin", "ridges", "noise")


def fit_rows(X: np.ndarray, origin: np.ndarray, scale: bool) -> dict[str, Any]:
    """The state for trusted rows, which are overwritten."""
    lower, upper = winsor_limits(X)
    np.clip(X, lower, upper, out=X)
    center = X.mean(axis=0)
    X -= center
    unit = _units(X) if scale else np.ones(X.shape[1])
    X /= unit
    normal, noise = ShrunkGaussian.fit_regressions(X)
    origin = (origin - center) / unit
    return {
        "lower": lower,
        "upper": upper,
        "center": center,
        "unit": unit,
        "origin": origin / max(np.abs(origin).max() / _FARTHEST_ORIGIN, 1),
        "axes": normal.axes,
        "variances": normal.variances,
        "floor": normal.floor,
        "ridges": normal.ridges,
        "noise": np.maximum(noise, 1e-100),
        "rows": X,
    }


class RowModel:
    """Scores rows against a state from `fit_rows`."""

    def __init__(self, state: dict[str, Any]) -> None:
        shapes = {np.shape(state.get(key, ())) for key in _VECTORS}
        shapes.add(np.shape(state.get("rows", ()))[1:])
        if shapes != {state["center"].shape} or not len(state["rows"]):
            raise ValueError("the state has no rows, or not one number for each column")
        self._state = state
        self._normal = ShrunkGaussian(
            state["axes"], state["variances"], state["floor"], state["ridges"]
        )
        # What lies past a limit counts in the column's spreads, and the residual in its own. Else
        # two copies of a column would be far apart whenever both are cut.
        rows = state["rows"]
        variances = np.einsum("ij,ij->j", rows, rows) / len(rows) - np.square(rows.mean(axis=0))
        spread = np.maximum(np.sqrt(variances.clip(0)), state["noise"])
        keys = "lower", "upper", "center", "unit", "noise"
        self._columns = np.array([*(state[key] for key in keys), state["noise"] / spread], float)
        self._searched = state["axes"][:_SEARCHED_AXES] if rows.shape[1] > _WIDEST_EXACT else None
        self._stored = StoredRows(rows, state["origin"], self._searched)

    def statistics(self, X: np.ndarray) -> dict[str, np.ndarray]:
        return self._statistics(X, self._winsorized(X))

    def statistics_with_gaps(self, X: np.ndarray) -> dict[str, np.ndarray]:
        """A gap gets its expected value about the nearest row, and has no residual."""
        return self._statistics(X, self._filled(self._winsorized(X)))

    def row_scorer(self) -> Callable[[np.ndarray], dict[str, Any] | None]:
        """`statistics` in one kernel. A wide model declines, since BLAS is quicker."""
        from hdout_methods._auto.one_row import score_row

        stored = self._stored
        n, p = stored.rows.shape
        if p > _WIDEST_EXACT or n < NEIGHBORS:
            return lambda row: None
        maker = np.ascontiguousarray(self._normal.residuals(np.eye(p)))
        residuals = np.empty(p)
        rays = stored.axis, stored.scales, stored.across, tuple(stored.packed)
        fixed = self._columns, maker, *rays, residuals[None]

        def statistics(row: np.ndarray) -> dict[str, Any] | None:
            distance, chord = score_row(row, *fixed)
            return {"score": distance, "angle": chord, "residuals": residuals}

        return statistics

    def blame(self, X: np.ndarray) -> np.ndarray:
        """Each cell's squared distance from the nearest rows. hdout adds the residuals' part."""
        Z = self._winsorized(X)
        rows = self._stored.rows
        nearest = self._index.query(Z, min(NEIGHBORS, len(rows)))[1]
        return np.nan_to_num(np.square(Z - rows[nearest].mean(axis=1)))

    @cached_property
    def _index(self) -> NeighborIndex:
        """For rows that may have gaps."""
        return NeighborIndex(self._stored.rows, self._searched)

    def _winsorized(self, X: np.ndarray) -> np.ndarray:
        from hdout_methods._auto.kernels import winsorize

        Z = np.empty(X.shape)
        winsorize(X, self._columns, Z)
        return Z

    def _filled(self, Z: np.ndarray) -> np.ndarray:
        anchors = self._stored.rows[self._index.query(Z)[1][:, 0]]
        return anchors + self._normal.fill(Z - anchors)

    def _statistics(self, X: np.ndarray, Z: np.ndarray) -> dict[str, np.ndarray]:
        """Of the rows `X`, which are `Z` when winsorised and complete."""
        from hdout_methods._auto.kernels import add_excess
        from hdout_methods._auto.replacement import replace_outlying

        distances, chords = self._stored.nearest(Z, NEIGHBORS, ANGLE_NEIGHBORS)
        residuals = self._normal.residuals(Z)
        replace_outlying(residuals, self._normal, self._state["noise"])
        add_excess(X, self._columns, residuals)
        return {
            "score": distances.mean(axis=1),
            "angle": chords.mean(axis=1),
            "residuals": residuals,
        }


def _units(centered: np.ndarray) -> np.ndarray:
    deviation = np.sqrt(np.einsum("ij,ij->j", centered, centered) / len(centered))
    reach = np.maximum(centered.max(axis=0), -centered.min(axis=0))
    unit = np.maximum(deviation, reach / _FARTHEST_SEEN)
    return np.where(unit > 1e-100, unit, 1.0)
