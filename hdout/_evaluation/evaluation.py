"""The answer of `evaluate`."""

import math
from dataclasses import dataclass
from typing import Any

from hdout._model.scores import Scores
from hdout._monitor.readings import Readings
from hdout._table import Origin
from hdout._views import markup, text

_SHOWN = {
    "auc": "{:.3f}",
    "average_precision": "{:.3f}",
    "found": "{:.0%}",
    "false_alarms": "{:.1%}",
    "false_events": "{:,.0f}",
    "delay": "{:g}",
    "seconds": "{:.2f}",
}


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How each method did. Get one from `hdout.evaluate`.

    `summary` says what they were fitted and judged on. `figures` holds each method's row of the
    table, whose "error" is None or why it failed. `results` holds the `Scores` or the `Readings`
    of those that did not.
    """

    summary: str
    figures: dict[str, dict[str, Any]]
    results: dict[str, Scores | Readings]
    _library: str = "pandas"

    def to_frame(self) -> Any:
        """A row for each method. In a pandas frame, the methods are the index.

        A polars or Arrow input gives a frame of its own kind.
        """
        frame = Origin(library=self._library).frame(as_columns(self))
        return frame.set_index("method") if self._library == "pandas" else frame

    def __repr__(self) -> str:
        return "\n".join([self.summary, text.tabulated(*self._cells()), *self._errors()])

    def _repr_html_(self) -> str:
        notes = [self.summary, *self._errors()]
        return markup.view("Evaluation", markup.table(*self._cells()), *map(markup.note, notes))

    def _cells(self) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
        names = [name for name in _SHOWN if name in next(iter(self.figures.values()))]
        rows = [
            (title, *("-" if math.isnan(own[n]) else _SHOWN[n].format(own[n]) for n in names))
            for title, own in self.figures.items()
        ]
        return ("method", *names), rows

    def _errors(self) -> list[str]:
        return [
            text.printable(f"{title} failed: {own['error']}")
            for title, own in self.figures.items()
            if own["error"]
        ]


def as_columns(evaluation: Evaluation) -> dict[str, list[Any]]:
    rows = list(evaluation.figures.values())
    return {"method": list(evaluation.figures)} | {n: [row[n] for row in rows] for n in rows[0]}
