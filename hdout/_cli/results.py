"""Scores as the table that the commands write."""

from typing import Any

import numpy as np
import pyarrow as pa

import hdout
from hdout._cli.reading import Rows
from hdout._monitor.episode import leading


def result_table(rows: Rows, scores: hdout.Scores, extra: dict[str, Any]) -> pa.Table:
    """The labels, then the verdict, which is empty for a row with nothing observed."""
    own = {
        "score": pa.array(scores.score, from_pandas=True),
        "p_value": pa.array(scores.p_value, from_pandas=True),
        "is_outlier": pa.array(scores.is_outlier, mask=scores.unscored),
        **extra,
    }
    labels: dict[str, pa.Array] = {}
    for name, column in rows.labels:
        labels[unused_name(name, own, labels)] = column
    return pa.table(labels | own)


def unused_name(name: str, *taken: Any) -> str:
    while any(name in names for names in taken):
        name = f"input_{name}"
    return name


def suspects(model: hdout.Model, rows: Rows, scores: hdout.Scores) -> pa.Array:
    """For each outlier, the columns with the largest parts in its score."""
    names, found = model.columns or rows.sensors, [""] * len(scores)
    flagged = np.flatnonzero(scores.is_outlier)
    for row, parts in zip(flagged, model.explain(rows.X[flagged]), strict=True):
        found[row] = "; ".join(str(names[j]) for j in leading(parts))
    return pa.array(found, pa.string())


def row_details(scores: hdout.Scores) -> dict[str, Any]:
    return {
        key: pa.array(value, from_pandas=True)
        for key, value in scores.details.items()
        if np.ndim(value) == 1
    }
