"""How the page's findings compare with the labels."""

import numpy as np

from hdout._errors import counted
from hdout._evaluation import figures
from hdout._model.scores import Scores
from hdout._report.axis import Axis
from hdout._report.incidents import Incident
from hdout._report.replay import Replay
from hdout._report.time_charts import span
from hdout._report.wording import joined, name, percent

_MOST_LISTED = 500


class Comparison:
    """A replay beside `faulty`, a mask of its rows. Labels in a warm-up or a stop do not count."""

    def __init__(self, found: Replay, axis: Axis, faulty: np.ndarray) -> None:
        self._found = found
        self._axis = axis
        self._is_judged = ~np.isnan(found.limits)
        # As in `evaluate`, an incident goes on across a stop.
        rows = np.flatnonzero(self._is_judged)
        self._is_near = np.zeros(len(faulty), bool)
        self._is_near[rows] = figures.near_incident(faulty[rows])
        persistence = found.view.config.persistence
        self._labelled = [
            figures.Incident(
                int(rows[start]),
                int(rows[end - 1]) + 1,
                None if delay is None else int(rows[start + delay] - rows[start]),
            )
            for start, end, delay in figures.incidents(
                faulty[rows], found.readings.alarm[rows], persistence
            )
        ]

    @property
    def spans(self) -> list[tuple[int, int]]:
        """The first and the last row of each labelled incident."""
        return [(own.start, own.end - 1) for own in self._labelled]

    @property
    def has_missed(self) -> bool:
        return any(own.delay is None for own in self._labelled)

    def is_labelled(self, incident: Incident) -> bool:
        first, last = span(incident.whole, len(self._axis))
        return bool(self._is_near[first : last + 1].any())

    def sentence(self, ranked: list[Incident]) -> str:
        if not self._labelled:
            return "No judged row is labelled as faulty."
        hits = sorted((own.delay, own.start) for own in self._labelled if own.delay is not None)
        text = f"Labelled incidents: {len(hits):,} of {len(self._labelled):,} found"
        if hits:
            delay, start = hits[len(hits) // 2]
            text += f", {'typically ' * bool(hits[1:])}{self._delay(start, delay)}"
        share = figures.mean(self._found.readings.alarm[self._is_judged & ~self._is_near])
        if not share > 0:
            return f"{text}. The alarm was on at no other time."
        text += f". The alarm was on in {percent(share)} of the healthy rows"
        n_false = sum(not (own.is_slight or self.is_labelled(own)) for own in ranked)
        return text + f", and {counted(n_false, 'incident')} had no label" * bool(n_false) + "."

    def rows(self) -> list[dict[str, str]]:
        """For the table. If there are too many, the missed ones come first."""
        listed = sorted(self._labelled, key=lambda own: own.delay is not None)[:_MOST_LISTED]
        return [self._row(own) for own in sorted(listed)]

    def _row(self, labelled: figures.Incident) -> dict[str, str]:
        start, end, delay = labelled
        row = {"start": self._axis.label(start), "length": self._axis.length(start, end - 1)}
        if delay is None:
            return row
        suspects = self._found.readings.suspects[start + delay]
        return row | {"delay": self._delay(start, delay), "names": joined([*map(name, suspects)])}

    def _delay(self, start: int, delay: int) -> str:
        if delay:
            return f"after {self._axis.length(start, start + delay - 1)}"
        return "already in alarm" if start and self._found.readings.alarm[start - 1] else "at once"


def on_samples(scores: Scores, faulty: np.ndarray) -> str:
    """The sentence for rows with no order."""
    hits = scores.is_outlier[~scores.unscored & faulty]
    false = scores.is_outlier[~scores.unscored & ~faulty]
    return (
        f"Labelled as faulty: {hits.sum():,} of {len(hits):,} found. "
        f"Flagged with no label: {false.sum():,} of {counted(len(false), 'row')}."
    )
