"""Lazy scores. Each task is a pure function of its block, so Dask can run it again after a loss."""

from collections.abc import Hashable, Mapping
from typing import Any

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

import hdout
from hdout.compute import single_threaded

_FIELDS = np.dtype([("score", float), ("p_value", float), ("is_outlier", bool)])


def score(model: hdout.Model, data: Any) -> Any:
    """Lazy `score`, `p_value` and `is_outlier` for each row of a Dask frame or array.

    A frame gives a frame with the same index; an array, a structured array with those fields.
    """
    if isinstance(data, dd.DataFrame):
        empty = _score_frame(data._meta, model)
        return data.map_partitions(_score_frame, shipped(model), meta=empty)
    if not isinstance(data, da.Array) or data.ndim != 2:
        raise hdout.InputError(
            f"Expected a Dask frame or a two-dimensional Dask array, not {type(data).__name__}. "
            "For data in memory, use model.score."
        )
    model.score(np.empty((0, data.shape[1])))
    whole_rows = data if data.numblocks[1] == 1 else data.rechunk({0: "auto", 1: -1})
    return whole_rows.map_blocks(
        _score_block, shipped(model), drop_axis=1, meta=np.empty(0, _FIELDS)
    )


def score_groups(
    models: Mapping[Any, hdout.Model], data: dd.DataFrame, by: Hashable
) -> dd.DataFrame:
    """As `score`, judging each row by the model of its group in the column or index `by`."""
    data = with_group_column(data, by)
    empty = pd.DataFrame(np.empty(0, _FIELDS), index=data._meta.index)
    return data.map_partitions(_score_by_group, shipped(dict(models)), by, meta=empty)


def require_column(data: Any, by: Hashable) -> None:
    if not isinstance(data, dd.DataFrame) or by not in data.columns:
        raise hdout.InputError(f"Expected a Dask frame with the column {by!r}.")


def with_group_column(data: Any, by: Hashable) -> dd.DataFrame:
    """`data` with a column `by`, which is a copy of the index if only that has the name."""
    if isinstance(data, dd.DataFrame) and by not in data.columns and by in data._meta.index.names:
        return data.map_partitions(_with_level, by, meta=_with_level(data._meta, by))
    require_column(data, by)
    return data


def _with_level(frame: pd.DataFrame, by: Hashable) -> pd.DataFrame:
    frame = frame.copy(deep=False)
    frame[by] = frame.index.get_level_values(by)
    return frame


def shipped(payload: Any) -> Any:
    """One node of the graph, sent once to each worker and not once for each task."""
    return dask.delayed(payload, traverse=False)


def _score_block(block: Any, model: hdout.Model) -> np.ndarray:
    # Dask already runs a task on each core.
    with single_threaded():
        scores = model.score(block)
    found = np.empty(len(scores), _FIELDS)
    for field in _FIELDS.names or ():
        found[field] = getattr(scores, field)
    return found


def _score_frame(frame: pd.DataFrame, model: hdout.Model) -> pd.DataFrame:
    return pd.DataFrame(_score_block(frame, model), index=frame.index)


def _score_by_group(
    frame: pd.DataFrame, models: dict[Any, hdout.Model], by: Hashable
) -> pd.DataFrame:
    found = np.empty(len(frame), _FIELDS)
    for group, rows in frame.groupby(frame[by], dropna=False, observed=True).indices.items():
        if group not in models:
            raise hdout.InputError(f"There is no model for the group {group!r} of column {by!r}.")
        found[rows] = _score_block(frame.iloc[rows], models[group])
    return pd.DataFrame(found, index=frame.index)
