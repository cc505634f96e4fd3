"""Scores as the table that the commands write."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

import hdout
from hdout._cli.console import say
from hdout._model.notices import most_are_flagged
from hdout._monitor.watching.suspects import MOST_SUSPECTS, Names, rank_suspects
from hdout._names import Label, unused_name
from hdout._tables.file_table import FileTable


@dataclass
class Tally:
    """Counts a command's rows, and each outlier's first suspect."""

    n_rows: int = 0
    n_outliers: int = 0
    n_unscored: int = 0
    blamed: Counter[Label] = field(default_factory=Counter)

    def add(self, found: Any, suspects: Iterable[Sequence[Label]] = ()) -> None:
        """`Scores` or `Readings`, and the suspects of its outliers."""
        self.n_rows += len(found)
        self.n_outliers += int(found.is_outlier.sum())
        self.n_unscored += int(np.isnan(found.score).sum())
        self.blamed.update(names[0] for names in suspects if names)

    def warn_if_most(self, rate: float) -> None:
        n_scored = self.n_rows - self.n_unscored
        if message := most_are_flagged(self.n_outliers, n_scored, rate, lambda: self.blamed):
            say(f"Warning: {message}")


def result_table(rows: FileTable, scores: hdout.Scores, extra: dict[str, Any]) -> pa.Table:
    """The labels, then the verdict, which is empty for a row with nothing observed."""
    own = {
        "score": pa.array(scores.score, from_pandas=True),
        "p_value": pa.array(scores.p_value, from_pandas=True),
        "is_outlier": pa.array(scores.is_outlier, mask=scores.unscored),
        **extra,
    }
    labels: dict[str, pa.Array] = {}
    for name, column in rows.labels.items():
        labels[unused_name(name, own, labels)] = column
    return pa.table(labels | own)


def suspects(model: hdout.Model, rows: FileTable, scores: hdout.Scores) -> list[tuple[Label, ...]]:
    """For each outlier, the columns with the largest parts in its score."""
    names = model.columns or rows.legend.positions(model.n_columns)
    blame = model.explain(rows.values[scores.is_outlier])
    ranks = np.empty((len(blame), MOST_SUSPECTS), np.int64)
    for parts, found in zip(blame, ranks, strict=True):
        rank_suspects(parts, found)
    return Names(names).of(ranks)


def as_cells(names: list[tuple[Label, ...]], is_outlier: np.ndarray) -> pa.Array:
    """The outliers' `names`, and an empty cell for each other row."""
    cells = pa.array(["", *("; ".join(map(str, own)) for own in names)], pa.string())
    return cells.take(is_outlier.cumsum() * is_outlier)


def row_details(scores: hdout.Scores) -> dict[str, Any]:
    return {
        key: pa.array(value, from_pandas=True)
        for key, value in scores.details.items()
        if np.ndim(value) == 1
    }
