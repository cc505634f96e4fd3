"""The page for rows in time order: the verdict, the events, and the figures that go with them."""

from collections import Counter
from typing import Any

import numpy as np

from hdout._errors import counted
from hdout._monitor.readings import Event
from hdout._monitor.replay import Replay
from hdout._monitor.watching.bands import BAND
from hdout._names import Label
from hdout._report import health, time_charts
from hdout._report.axis import Axis
from hdout._report.page import Page
from hdout._report.subject import Subject
from hdout._report.time_charts import span
from hdout._report.wording import joined, name, number, percent, times_over

_MOST_EVENTS = 500
# Only a dropout can have more suspects.
_MOST_CHARTS = 5
_TRACE_CELLS, _LEAST_TRACE_CELLS, _MOST_TRACE_CELLS = 50_000, 30, 600
_MAP_CELLS, _MAP_ROWS = 600_000, 30
_KINDS = {
    "bias": "reads off by a steady amount",
    "drift": "moves ever farther from its expected value",
    "gain": "swings more or less than it should",
    "noise": "is noisier than usual",
    "spike": "jumps briefly",
    "stuck": "holds one value for longer than it ever did in the reference",
    "dropout": "sends no value for longer than it ever did in the reference",
    None: "disagrees with the other sensors",
}


def page(found: Replay, axis: Axis, subject: Subject, detail: float) -> Page:
    """`detail` is 1, or less if the page must be smaller."""
    n, labels = len(axis), found.monitor.columns
    ranked = sorted(found.events, key=lambda event: _gravity(event, n), reverse=True)
    listed = sorted(ranked[: max(int(_MOST_EVENTS * detail), 1)], key=lambda event: event.start)
    place_of = {label: place for place, label in enumerate(labels)}
    n_cells = int(
        detail * _TRACE_CELLS / max(sum(len(e.suspects[:_MOST_CHARTS]) for e in listed), 1)
    )
    n_cells = min(max(n_cells, _LEAST_TRACE_CELLS), _MOST_TRACE_CELLS)
    sensor_map = time_charts.sensor_map(found, axis, int(detail * _MAP_CELLS), _MAP_ROWS)
    sensor_map["names"] = [name(labels[j]) for j in sensor_map.pop("sensors")]
    figures = {
        "main": time_charts.score_chart(found, axis, listed),
        "details": [
            [
                time_charts.suspect_chart(found, axis, e, place_of[s], n_cells)
                for s in e.suspects[:_MOST_CHARTS]
            ]
            for e in listed
        ],
        "map": sensor_map,
    }
    reference = health.section(found, subject, "sensor")
    alarm = _alarm_sentence(found, axis, not reference.get("is_enough", True))
    n_open = sum(event.end is None for event in found.events)
    text = {
        "extent": _extent(found, axis),
        "status": "alert" if n_open else "notice" if listed else "calm",
        "verdict": [*_event_sentences(ranked, axis), alarm],
        "events": [_described(event, found, axis, subject) for event in listed],
        "n_events": len(found.events),
        "chosen": listed.index(ranked[0]) if listed else None,
        "n_warming_up": int(np.isnan(found.limits).sum()),
        "has_unused_times": bool(axis.period) and not axis.is_time,
        "n_mapped": len(sensor_map["names"]),
        "n_watched": int(found.watched.sum()),
        "map_rows": _MAP_ROWS,
        "shades": time_charts.SHADES,
        "band": BAND,
        "is_smoothed": bool((found.monitor.dynamics or {}).get("smoothing")),
        "health": reference,
        "method": found.monitor.method,
    }
    return Page("timeline.html", subject, text, figures)


def _gravity(event: Event, n: int) -> tuple[bool, int, float]:
    """An open event comes first, since it can still be acted on; then the longest."""
    first, last = span(event, n)
    return event.end is None, last - first, event.peak_score or 0


def _extent(found: Replay, axis: Axis) -> list[str]:
    size = f"{counted(len(axis), 'row')} of {counted(len(found.monitor.columns), 'sensor')}"
    if not axis.is_time:
        return [size]
    return [f"{axis.label(0)} to {axis.label(len(axis) - 1)}{axis.zone}", size]


def _alarm_sentence(found: Replay, axis: Axis, is_reference_short: bool) -> str:
    judged, rate = ~np.isnan(found.limits), found.monitor.false_alarm_rate
    weights = axis.weights[judged]
    share = weights[found.readings.alarm[judged]].sum() / (weights.sum() or 1)
    how_long = f"was on {percent(share)} of the time" if share else "never came on"
    doubt = ""
    if share > rate and is_reference_short:
        doubt = ", but the reference is too short to promise that"
    elif share > max(rate, 0.5):
        doubt = ", so either a fault has lasted or the reference no longer shows what is normal"
    return f"The alarm {how_long}; the rate asked for is {percent(rate)} false alarms{doubt}."


def _event_sentences(ranked: list[Event], axis: Axis) -> list[str]:
    n, whole = len(axis), axis.length(0, len(axis) - 1)
    if not ranked:
        return [f"No events in {whole}."]
    gravest, n_open = ranked[0], sum(event.end is None for event in ranked)
    first, last = span(gravest, n)
    began = f"began at {axis.label(first)}" if gravest.start >= 0 else "began earlier"
    when = f"{began} and {'has lasted' if n_open else 'lasted'} {axis.length(first, last)}"
    if len(ranked) == 1:
        is_one_sensor = gravest.scope == "sensor" and gravest.peak is not None
        suspects = joined([name(s) for s in gravest.suspects[: 1 if is_one_sensor else None]])
        return [
            f"1 event in {whole}{', and it is still open' * n_open}.",
            f"It points to {suspects}{f' ({gravest.kind})' * bool(gravest.kind)}; it {when}.",
        ]
    rows: Counter[Label] = Counter()
    for event in ranked:
        rows[event.suspects[0]] += _gravity(event, n)[1] + 1
    suspects = joined([name(suspect) for suspect, _ in rows.most_common(3)])
    suspects = f"{len(rows):,} sensors, most of all {suspects}" if len(rows) > 3 else suspects
    which = ("the longest", "the open one", "the oldest open one")[min(n_open, 2)]
    which += f", in {name(gravest.suspects[0])}," * (len(rows) > 1)
    return [
        f"{len(ranked):,} events in {whole}{f', {n_open:,} still open' * bool(n_open)}.",
        f"They point to {suspects}; {which} {when}.",
    ]


def _described(event: Event, found: Replay, axis: Axis, subject: Subject) -> dict[str, Any]:
    first, last = span(event, len(axis))
    names = [name(suspect) for suspect in event.suspects]
    if event.scope == "sensor":
        story = f"{joined(names if event.peak is None else names[:1])} {_KINDS[event.kind]}."
    else:
        story = "No single sensor explains it, so the process itself has probably changed."
    return {
        "start": axis.label(first) if event.start >= 0 else f"before {axis.label(0)}",
        "end": None if event.end is None else axis.label(last),
        "length": axis.length(first, last),
        "n_rows": last - first + 1,
        "rows": f"row {first + 1:,}" if first == last else f"rows {first + 1:,}\u2013{last + 1:,}",
        "has_time": bool(axis.period),
        "peak_score": min(event.peak_score or 0, 1e300),
        "scope": event.scope,
        "kind": event.kind,
        "accepted": event.accepted,
        "peak": times_over(event.peak_score, found.limits[max(event.peak or 0, first)]),
        "story": story,
        "names": joined(names, _MOST_CHARTS),
        "suspects": [
            _suspect(event, i, found, axis, subject) for i in range(len(names))[:_MOST_CHARTS]
        ],
    }


def _suspect(
    event: Event, place: int, found: Replay, axis: Axis, subject: Subject
) -> dict[str, str]:
    """With its reading in the row of the event where it was farthest off."""
    label, (first, last), facts = event.suspects[place], span(event, len(axis)), []
    sensor, unit = found.monitor.columns.index(label), subject.unit(label)
    sizes = np.abs(found.bands.deviation[first : last + 1, sensor])
    if not np.isnan(sizes).all():
        row = first + int(np.nanargmax(sizes))
        observed, expected = (float(found.origin[sensor] + b[row, sensor]) for b in found.bands[:2])
        read, due = (number(v, abs(observed - expected)) + unit for v in (observed, expected))
        facts.append(f"at its worst, read {read} where {due} was expected")
    if event.peak is not None and len(event.suspects) > 1:
        facts.append(f"{percent(event.shares[place])} of the blame")
    return {"name": name(label), "unit": unit.strip(), "facts": "; ".join(facts)}
