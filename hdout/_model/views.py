"""A model and its scores, as a notebook shows them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hdout._errors import counted, listing
from hdout._views import markup

if TYPE_CHECKING:
    from hdout._model.model import Model
    from hdout._model.scores import Scores

ROW_HEADINGS = "row", "time", "score", "p_value"


def model_html(model: "Model") -> str:
    options = (f", {key}={value!r}" for key, value in model.options.items() if value is not None)
    shares = () if model.components is None else model.components.explained_variance_ratio
    facts = [
        ("Method", model.method + "".join(options)),
        ("Reference", f"{len(model.set_aside):,} rows, {counted(model.n_columns, 'column')}"),
        ("Columns", listing(model.columns or (), 12)),
        ("Set aside", counted(int(model.set_aside.sum()), "row")),
        ("Limit", limit_text(model.limit, model.false_alarm_rate)),
        ("Explained variance", ", ".join(f"{share:.1%}" for share in shares[: markup.MOST_ROWS])),
    ]
    return markup.view("Model", markup.facts(facts))


def scores_repr(scores: "Scores") -> str:
    details = f"; details: {listing(list(scores.details), 8)}" if scores.details else ""
    return f"<hdout.Scores: {tally(scores.score, scores.is_outlier)}{details}>"


def scores_html(scores: "Scores") -> str:
    rows = [
        (*row_cells(scores, row), "yes" if scores.is_outlier[row] else "no")
        for row in highest(scores.score)
    ]
    summary = tally(scores.score, scores.is_outlier)
    if rows:
        summary += ". The highest scores:"
    table = markup.table((*ROW_HEADINGS, "is_outlier"), rows)
    return markup.view("Scores", markup.note(summary), table)


def row_cells(found: Any, row: int) -> tuple[str, ...]:
    """Under `ROW_HEADINGS`, of scores or of a monitor's readings."""
    time = str(found.time[row] or "") if found.time else ""
    return str(row), time, f"{found.score[row]:.4g}", f"{found.p_value[row]:.2g}"


def limit_text(limit: float, rate: float) -> str:
    return f"{limit:.6g}, for {100 * rate:g}% false alarms"


def tally(score: np.ndarray, is_outlier: np.ndarray) -> str:
    n_unscored = int(np.isnan(score).sum())
    text = f"{counted(len(score), 'row')}, {counted(int(is_outlier.sum()), 'outlier')}"
    return f"{text}, {n_unscored:,} unscored" if n_unscored else text


def highest(score: np.ndarray) -> list[int]:
    """The few rows to show."""
    rows = np.argsort(-score, kind="stable")[: markup.MOST_ROWS]
    return rows[~np.isnan(score[rows])].tolist()
