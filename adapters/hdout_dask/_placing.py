"""Brings each group's rows together, and keeps their order, which a shuffle loses."""

from collections.abc import Hashable, Iterator
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

import hdout

PLACE, INDEX = "__hdout_place__", "__hdout_index__"
# A place is the partition's number in its high bits, and the row's in the low ones.
PARTITION_SHIFT = 40


def _with_place(frame: pd.DataFrame, partition_info: Any = None) -> pd.DataFrame:
    first = np.int64(partition_info["number"] if partition_info else 0) << PARTITION_SHIFT
    # An index with the name of a column would make that name ambiguous.
    own = {PLACE: first + np.arange(len(frame)), INDEX: frame.index.array}
    return frame.reset_index(drop=True).assign(**own)


def gathered(data: dd.DataFrame, by: Hashable) -> dd.DataFrame:
    """With each group in one partition, and each row's place and index in `data` as columns."""
    return data.map_partitions(_with_place, meta=_with_place(data._meta)).shuffle(
        by, ignore_index=True
    )


def groups_in_order(frame: pd.DataFrame, by: Hashable) -> Iterator[tuple[Any, pd.DataFrame]]:
    """Of one gathered partition."""
    if frame[by].isna().any():
        raise hdout.InputError(f"Some rows have no group in column {by!r}. Drop or fill them.")
    return iter(frame.sort_values(PLACE).groupby(by, observed=True))
