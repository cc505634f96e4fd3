"""One model for each machine of a fleet."""

from collections.abc import Hashable, Sequence
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import hdout
from hdout.compute import single_threaded
from hdout_dask._placing import gathered, groups_in_order
from hdout_dask._scoring import require_column, with_group_column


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
    parts = gathered(data[[*sensors, by]], by).to_delayed()
    fitted = dask.compute(*(dask.delayed(_fit_part)(part, by, sensors, options) for part in parts))
    return {group: model for models in fitted for group, model in models.items()}


def _fit_part(
    frame: pd.DataFrame, by: Hashable, sensors: list[Hashable], options: dict[str, Any]
) -> dict[Any, hdout.Model]:
    models = {}
    for group, rows in groups_in_order(frame, by):
        try:
            with single_threaded():
                models[group] = hdout.fit(rows[sensors], **options)
        except hdout.HdoutError as error:
            raise type(error)(f"In the group {group!r}: {error}") from error
    return models
