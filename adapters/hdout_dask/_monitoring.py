"""Replays a fleet's history. A task works on copies, so Dask can run it again after a loss."""

import copy
from collections.abc import Hashable, Mapping
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

import hdout
from hdout.compute import single_threaded
from hdout_dask._placing import INDEX, PARTITION_SHIFT, PLACE, gathered, groups_in_order
from hdout_dask._scoring import shipped, with_group_column

_UNJUDGED = {"score": np.nan, "p_value": np.nan, "is_outlier": False, "alarm": False}


def monitor_groups(
    monitors: "Mapping[Any, hdout.Monitor] | hdout.Monitor", data: dd.DataFrame, by: Hashable
) -> dd.DataFrame:
    """Lazily, what `monitors[group].update_many(rows)` gives for each group of `by`.

    A group's rows are taken in the frame's order, and must fit in a worker's memory. One monitor
    in place of the dict is the start of every group. No monitor is changed.

    The result has the frame's rows, index and partitions, and the columns `by`, `score`, `p_value`,
    `is_outlier`, `alarm`, `suspects` and `error`. A group that cannot be replayed has the reason in
    `error` and no scores, and does not stop the others.
    """
    data = with_group_column(data, by)
    given = monitors.values() if isinstance(monitors, Mapping) else [monitors]
    if others := [item for item in given if not isinstance(item, hdout.Monitor)]:
        raise hdout.InputError(
            f"Expected monitors, not {type(others[0]).__name__}. For models, use score_groups or "
            "hdout.Monitor.from_model."
        )
    monitors = dict(monitors) if isinstance(monitors, Mapping) else monitors
    together = gathered(data, by)
    empty = _replay_part(together._meta, monitors, by)
    found = together.map_partitions(_replay_part, shipped(monitors), by, meta=empty)
    divisions = [number << PARTITION_SHIFT for number in range(data.npartitions + 1)]
    # The peer-to-peer shuffle goes through Arrow, which has no tuples for the suspects.
    in_place = found.set_index(PLACE, divisions=divisions, shuffle_method="tasks")
    name = data._meta.index.name
    # Dask takes objects for text when it writes Parquet, so it is told the tuples' Arrow type.
    labels = [label for own in given for label in own.columns] or data.columns.drop(by)
    is_numbered = not any(isinstance(label, str) for label in labels)
    suspects = pd.ArrowDtype(pa.list_(pa.int64() if is_numbered else pa.string()))
    meta = _with_own_index(in_place._meta, name).astype({"suspects": suspects})
    return in_place.clear_divisions().map_partitions(_with_own_index, name, meta=meta)


def _replay_part(frame: pd.DataFrame, monitors: Any, by: Hashable) -> pd.DataFrame:
    parts = []
    for group, rows in groups_in_order(frame, by):
        if isinstance(monitors, dict) and group not in monitors:
            raise hdout.InputError(f"There is no monitor for the group {group!r} of column {by!r}.")
        monitor = copy.deepcopy(monitors[group] if isinstance(monitors, dict) else monitors)
        try:
            with single_threaded():
                readings = monitor.update_many(rows.drop(columns=[by, PLACE]).set_index(INDEX))
            parts.append(_results(rows, by, readings, None))
        except (hdout.HdoutError, np.linalg.LinAlgError) as error:
            parts.append(_results(rows, by, None, str(error)))
    return pd.concat(parts or [_results(frame, by, None, None)], ignore_index=True)


def _results(
    rows: pd.DataFrame, by: Hashable, readings: hdout.Readings | None, error: str | None
) -> pd.DataFrame:
    found = rows[[by, PLACE, INDEX]].reset_index(drop=True)
    for field, unjudged in _UNJUDGED.items():
        found[field] = (
            np.full(len(rows), unjudged) if readings is None else getattr(readings, field)
        )
    suspects = [()] * len(rows) if readings is None else readings.suspects
    errors = pd.Series([error] * len(rows), dtype="string")
    return found.assign(suspects=pd.Series(suspects, dtype=object), error=errors)


def _with_own_index(frame: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    return frame.set_index(INDEX).rename_axis(name)
