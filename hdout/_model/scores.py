"""The answer for a batch of rows."""

import math
from dataclasses import InitVar, dataclass, field
from typing import Any

import numpy as np

from hdout._model import views
from hdout._table import NO_ORIGIN, Origin
from hdout._time import Times


@dataclass(frozen=True, eq=False)
class RowResults:
    """Knows the times and the index of the rows that it answers."""

    # No field, so that `asdict` gives only the results.
    _origin: InitVar[Origin] = field(default=NO_ORIGIN, kw_only=True)

    def __post_init__(self, origin: Origin) -> None:
        object.__setattr__(self, "_origin", origin)

    @property
    def time(self) -> Times | None:
        """The rows' times, if they had any."""
        return self._origin.time  # type: ignore[attr-defined]

    def _frame(self, columns: dict[str, Any]) -> Any:
        return self._origin.frame(columns)  # type: ignore[attr-defined]


@dataclass(frozen=True, eq=False)
class Scores(RowResults):
    """One entry a row in each array.

    `score` is higher for more outlying rows. `p_value` is the share of clean rows expected to
    score as high. `details` holds the method's own statistics.
    """

    score: np.ndarray
    p_value: np.ndarray
    is_outlier: np.ndarray
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def unscored(self) -> np.ndarray:
        """Rows with nothing observed. They are neither outliers nor normal; their score is NaN."""
        return np.isnan(self.score)

    def to_frame(self) -> Any:
        """The arrays and each row's details, with the input's index or time.

        A polars or Arrow input gives a frame of its own kind, and any other a pandas frame.
        """
        own = {"score": self.score, "p_value": self.p_value, "is_outlier": self.is_outlier}
        details = {key: value for key, value in self.details.items() if np.ndim(value) == 1}
        return self._frame(own | details)

    def __len__(self) -> int:
        return len(self.score)

    def __repr__(self) -> str:
        return views.scores_repr(self)

    def _repr_html_(self) -> str:
        return views.scores_html(self)


def gather(n_rows: int, parts: list[tuple[Any, dict[str, Any]]]) -> dict[str, Any]:
    """Join the statistics of groups of rows, which may come from different fits."""
    whole: dict[str, Any] = {"score": np.full(n_rows, np.nan)}
    for key in dict.fromkeys(key for _, found in parts for key in found):
        pieces = [(rows, found[key]) for rows, found in parts if key in found]
        arrays = [(rows, value) for rows, value in pieces if np.ndim(value)]
        whole[key] = _joined(n_rows, arrays) if arrays else pieces[-1][1]
    return whole


def _joined(n_rows: int, pieces: list[tuple[Any, np.ndarray]]) -> np.ndarray:
    """As wide as the widest piece. A cell that no piece covers gets NaN, False or empty text."""
    ndim = max(value.ndim for _, value in pieces)
    values = [value.reshape(value.shape + (1,) * (ndim - value.ndim)) for _, value in pieces]
    shape = (n_rows, *map(max, zip(*(value.shape[1:] for value in values), strict=True)))
    dtype = np.result_type(*{value.dtype for value in values})
    if sum(value.size for value in values) == math.prod(shape):
        whole = np.empty(shape, dtype)
    elif dtype.kind in "iuf":
        whole = np.full(shape, np.nan, dtype if dtype.kind == "f" else float)
    else:
        whole = np.zeros(shape, dtype)
    for (rows, _), value in zip(pieces, values, strict=True):
        whole[(rows, *map(slice, value.shape[1:]))] = value
    return whole
