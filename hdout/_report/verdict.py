"""The sentences at the top of the page for rows in time order."""

from collections import Counter

import numpy as np

from hdout._errors import counted
from hdout._names import Label
from hdout._report.axis import Axis
from hdout._report.incidents import Incident, limit_at_peak
from hdout._report.replay import Replay
from hdout._report.time_charts import span
from hdout._report.wording import joined, name, percent, times_over


def status(ranked: list[Incident]) -> str:
    if any(incident.is_open and not incident.is_slight for incident in ranked):
        return "alert"
    return "notice" if ranked else "calm"


def on_incidents(ranked: list[Incident], found: Replay, axis: Axis) -> list[str]:
    """The headline, and where to look. Slight incidents are counted apart."""
    whole = axis.length(0, len(axis) - 1)
    if not ranked:
        return [f"No events in {whole}."]
    clear = [incident for incident in ranked if not incident.is_slight]
    n_slight = len(ranked) - len(clear)
    slight = counted(n_slight, "slight deviation")
    if not clear:
        return [
            f"No incidents in {whole}, and {slight}.",
            f"The sensors kept to their normal bands. {_pointer(ranked, found, axis)}",
        ]
    still_open = [incident for incident in clear if incident.is_open]
    headline = f"{counted(len(clear), 'incident')} in {whole}"
    if still_open:
        headline += f", {len(still_open):,} still open" if clear[1:] else ", and it is still open"
    pointer = _pointer(clear, found, axis)
    if still_open and not clear[0].is_open:
        which = "gravest open one" if still_open[1:] else "open one"
        pointer += f" The {which}, in {_culprit(still_open[0])}, {_when(still_open[0], axis)}."
    if n_slight:
        pointer += f" The page also lists {slight}, within the normal bands."
    return [f"{headline}.", pointer]


def on_alarm(found: Replay, axis: Axis, is_reference_short: bool) -> str:
    judged = ~np.isnan(found.limits)
    rate = found.monitor.false_alarm_rate
    weights = axis.weights[judged]
    share = weights[found.readings.alarm[judged]].sum() / (weights.sum() or 1)
    how_long = f"was on {percent(share)} of the time" if share else "never came on"
    doubt = ""
    if share > rate and is_reference_short:
        doubt = ", but the reference is too short to promise that"
    elif share > max(rate, 0.5):
        doubt = ", so either a fault has lasted or the reference no longer shows what is normal"
    return f"The alarm {how_long}; the rate asked for is {percent(rate)} false alarms{doubt}."


def _pointer(ranked: list[Incident], found: Replay, axis: Axis) -> str:
    gravest = ranked[0]
    event = gravest.whole
    when = _when(gravest, axis)
    if not gravest.is_outage and (
        size := times_over(event.peak_score, limit_at_peak(event, found))
    ):
        when += f", with a peak of {size} the limit"
    if len(ranked) == 1:
        is_one_sensor = event.scope == "sensor" and not gravest.is_outage
        suspects = joined([name(s) for s in event.suspects[: 1 if is_one_sensor else None]])
        return f"It points to {suspects}{f' ({event.kind})' * bool(event.kind)}; it {when}."
    weights: dict[Label, float] = {}
    for incident in ranked:
        suspect = incident.whole.suspects[0]
        weights[suspect] = weights.get(suspect, 0) + incident.gravity
    suspects = joined([name(suspect) for suspect, _ in Counter(weights).most_common(3)])
    if len(weights) > 3:
        suspects = f"{len(weights):,} sensors, most of all {suspects}"
    place = f", in {_culprit(gravest)}," * (len(weights) > 1)
    which = "largest" if gravest.is_slight else "gravest"
    return f"They point to {suspects}; the {which}{place} {when}."


def _culprit(incident: Incident) -> str:
    return name(incident.whole.suspects[0])


def _when(incident: Incident, axis: Axis) -> str:
    first, last = span(incident.whole, len(axis))
    began = f"began at {axis.label(first)}" if incident.whole.start >= 0 else "began earlier"
    return (
        f"{began} and {'has lasted' if incident.is_open else 'lasted'} {axis.length(first, last)}"
    )
