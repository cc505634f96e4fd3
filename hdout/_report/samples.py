"""The page for rows with no order: the ranked outliers, their columns, and the outlier map."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hdout._errors import counted
from hdout._model.model import Model, parts_of
from hdout._model.scores import Scores
from hdout._monitor.learning.reference import learn_model
from hdout._monitor.monitor import Monitor
from hdout._report import health, labelled, sample_charts
from hdout._report.charts import Figure
from hdout._report.page import Page
from hdout._report.replay import Replay, replay
from hdout._report.sensitivity import Sensitivity
from hdout._report.subject import Subject
from hdout._report.wording import joined, name, number, percent, times_over
from hdout._table import Table

_MOST_OUTLIERS = 300
_MOST_COLUMNS = 8
_MOST_LABELS = 3
_MOST_NORMAL_ROWS = 2000
_PROFILE_CELLS = 150_000


@dataclass(frozen=True)
class Findings:
    """`ranked` holds the numbers of the outliers that are listed, worst first.

    `shares` and `expected` have a row for each of those. `usual` is the columns' 1%, 50% and 99%
    quantiles in normal rows. `baseline` is a replay of no rows, which tells of the reference.
    """

    model: Model
    X: np.ndarray
    scores: Scores
    ranked: np.ndarray
    shares: np.ndarray
    expected: np.ndarray
    usual: np.ndarray
    baseline: Replay
    outlier_map: Figure
    sensitivity: Sensitivity

    @classmethod
    def of(cls, model: Model, X: np.ndarray, scores: Scores, reference: np.ndarray | None) -> Self:
        outliers = np.flatnonzero(scores.is_outlier)
        ranked = outliers[np.argsort(-scores.score[outliers], kind="stable")][:_MOST_OUTLIERS]
        parts = np.nan_to_num(model.explain(X[ranked]), posinf=1e290)
        shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        monitor = Monitor.from_model(model, running=None)
        baseline = replay(monitor, Table(X[:0], model.columns), lambda _: None)
        if reference is None:
            normal = stored_rows(model)
        else:
            normal = np.where(model.bad_cells, np.nan, reference)[~model.set_aside]
        normal = normal[:: len(normal) // _MOST_NORMAL_ROWS + 1]
        outlier_map = sample_charts.outlier_map(model, X, scores, normal, ranked)
        with warnings.catch_warnings(action="ignore"):
            usual = np.nanquantile(normal, [0.01, 0.5, 0.99], axis=0).reshape(3, -1)
        expected = model.expected(X[ranked])
        sensitivity = Sensitivity.of(model, baseline.monitor.columns, normal)
        figures = usual, baseline, outlier_map, sensitivity
        return cls(model, X, scores, ranked, shares, expected, *figures)


def stored_rows(model: Model) -> np.ndarray:
    """The trusted rows that a model keeps, in the columns' units."""
    return parts_of(model)[1].kinds.undo(learn_model(model).regimes.features)


def page(found: Findings, subject: Subject, detail: float) -> Page:
    """`detail` is 1, or less if the page must be smaller."""
    model, ranked = found.model, found.ranked[: max(int(_MOST_OUTLIERS * detail), 1)]
    n_outliers = int(found.scores.is_outlier.sum())
    outliers = [_described(found, place, subject) for place in range(len(ranked))]
    n_cells = int(detail * _PROFILE_CELLS / max(len(ranked), 1))
    profiles = sample_charts.profiles(found.X[ranked], found.shares, found.usual, model, n_cells)
    verdict = _verdict(found, outliers)
    has_missed = False
    if subject.faulty is not None:
        verdict.append(labelled.on_samples(found.scores, subject.faulty))
        has_missed = bool(subject.faulty[~found.scores.is_outlier & ~found.scores.unscored].any())
    verdict += found.sensitivity.caveats() if n_outliers else [found.sensitivity.sentence(subject)]
    text = {
        "extent": [f"{counted(len(found.X), 'row')} of {counted(model.n_columns, 'column')}"],
        "status": "notice" if n_outliers or has_missed else "calm",
        "has_findings": bool(n_outliers),
        "verdict": verdict,
        "outliers": outliers,
        "n_outliers": n_outliers,
        "chosen": 0 if outliers else None,
        "has_labels": bool(subject.labels),
        "has_profiles": bool(profiles),
        "health": health.section(found.baseline, subject, "measurement", found.sensitivity),
        "method": model.method,
    }
    details = [[profile] for profile in profiles] or [[]] * len(ranked)
    return Page("samples.html", subject, text, {"main": found.outlier_map, "details": details})


def _verdict(found: Findings, outliers: list[dict[str, Any]]) -> list[str]:
    n_unscored, rate = int(found.scores.unscored.sum()), found.model.false_alarm_rate
    n, count = len(found.X) - n_unscored, int(found.scores.is_outlier.sum())
    among = f"among {counted(n, 'row')}" + f" ({n_unscored:,} more had no values)" * bool(
        n_unscored
    )
    chance = f"about {rate * n:,.0f}" if rate * n >= 1 else "fewer than one"
    asked = f"the rate asked for is {percent(rate)} false alarms, which would flag {chance}"
    if not count:
        return [f"No outliers {among}.", f"{asked.capitalize()}."]
    totals, labels = found.shares.mean(axis=0), found.baseline.monitor.columns
    leading = [j for j in np.argsort(-totals)[:3].tolist() if totals[j] >= totals.max() / 5]
    columns = joined([name(labels[j]) for j in leading])
    if totals[leading].sum() < 0.25:
        columns = f"many columns, led by {columns}"
    worst = outliers[0]["row"] + f" ({outliers[0]['label']})" * bool(outliers[0]["label"])
    cause = f"They differ in {columns}; the worst is row {worst}."
    return [
        f"{counted(count, 'outlier')} {among}.",
        cause if count > 1 else f"It is row {worst}, which differs in {columns}.",
        f"That is {percent(count / n)} of the rows; {asked}.",
    ]


def _described(found: Findings, place: int, subject: Subject) -> dict[str, Any]:
    row, shares = int(found.ranked[place]), found.shares[place]
    columns = []
    for j in np.argsort(-shares, kind="stable")[:_MOST_COLUMNS].tolist():
        if shares[j] < shares.max() / 20:
            break
        label, (lower, _, upper) = found.baseline.monitor.columns[j], found.usual[:, j]
        cells = found.X[row, j], found.expected[place, j], lower, upper
        read, middle, lower, upper = (number(value, (upper - lower) / 10) for value in cells)
        columns.append(
            {
                "name": name(label),
                "unit": subject.unit(label),
                "share": percent(shares[j]),
                "bar": round(100 * shares[j] / (shares.max() or 1)),
                "observed": read,
                "expected": middle,
                "usual": f"{lower} to {upper}",
            }
        )
    texts = [column[row] for column in subject.labels[:_MOST_LABELS]]
    texts = [cell.as_py() if hasattr(cell, "as_py") else cell for cell in texts]
    p_value = found.scores.p_value[row]
    return {
        "row": f"{row + 1:,}",
        "label": ", ".join(name(str(cell)) for cell in texts if cell is not None and str(cell)),
        "score": number(found.scores.score[row]),
        "peak": times_over(found.scores.score[row], found.model.limit),
        "p_value": f"{p_value:.2g}" if p_value >= 1e-4 else "under 0.0001",
        "names": ", ".join(column["name"] for column in columns[:3] if column["bar"] >= 20),
        "columns": columns,
        "is_labelled": subject.faulty is not None and subject.faulty[row],
    }
