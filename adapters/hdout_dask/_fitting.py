"""One model for each machine of a fleet."""

from collections.abc import Hashable, Sequence
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import hdout
from hdout.compute import single_threaded
from hdout_dask._scoring import require_column, with_group_column

_PLACE = "__hdout_place__"


def fit_groups(
    data: dd.DataFrame, by: Hashable, *, columns: Sequence[Hashable] | None = None, **options: Any
) -> dict[Any, hdout.Model]:
    """`hdout.fit(rows, **options)` on each group in the column or index `by`; computes at once.

    `columns` are the sensors, by default all but `by`. One group must fit in a worker's memory.
    """
    data = with_group_column(data, by)
    if not isinstance(options.get("random_state"), int | np.integer | None):
        raise hdout.InputError(
            "random_state must be a whole number or None: tasks share no generator."
        )
    sensors = [name for name in (data.columns if columns is None else columns) if name != by]
    for name in sensors:
        require_column(data, name)
    # An index with the name of a column would make that name ambiguous.
    chosen = data[[*sensors, by]].reset_index(drop=True)
    # A shuffle loses the order of the rows, on which calibration depends.
    placed = chosen.map_partitions(_with_place, meta=chosen._meta.assign(**{_PLACE: np.int64(0)}))
    parts = placed.shuffle(by, ignore_index=True).to_delayed()
    fitted = dask.compute(*(dask.delayed(_fit_part)(part, by, sensors, options) for part in parts))
    return {group: model for models in fitted for group, model in models.items()}


def _with_place(frame: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    first = np.int64(partition_info["number"]) << 40
    return frame.assign(**{_PLACE: first + np.arange(len(frame))})


def _fit_part(
    frame: pd.DataFrame, by: Hashable, sensors: list[Hashable], options: dict[str, Any]
) -> dict[Any, hdout.Model]:
    if frame[by].isna().any():
        raise hdout.InputError(f"Some rows have no group in column {by!r}. Drop or fill them.")
    models = {}
    for group, rows in frame.sort_values(_PLACE).groupby(by, observed=True):
        try:
            with single_threaded():
                models[group] = hdout.fit(rows[sensors], **options)
        except hdout.HdoutError as error:
            raise type(error)(f"In the group {group!r}: {error}") from error
    return models
