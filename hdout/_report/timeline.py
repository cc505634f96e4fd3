"""The page for rows in time order: the verdict, the incidents, and their figures."""

from typing import Any

import numpy as np

from hdout._errors import counted
from hdout._history.roles import readers_of
from hdout._monitor.readings import Event
from hdout._monitor.watching.bands import BAND
from hdout._report import health, time_charts, verdict
from hdout._report.axis import Axis
from hdout._report.incidents import Incident, limit_at_peak, ranked_incidents
from hdout._report.labelled import Comparison
from hdout._report.page import Page
from hdout._report.replay import Replay
from hdout._report.sensitivity import Sensitivity
from hdout._report.subject import Subject
from hdout._report.time_charts import span
from hdout._report.wording import joined, name, number, percent, times_over

_MOST_INCIDENTS = 500
_MOST_PARTS = 10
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


def page(
    found: Replay, axis: Axis, sensitivity: Sensitivity, subject: Subject, detail: float
) -> Page:
    """`detail` is 1, or less if the page must be smaller."""
    labels = found.monitor.columns
    ranked = ranked_incidents(found)
    incidents = _listed(ranked, max(int(_MOST_INCIDENTS * detail), 1))
    listed = [incident.whole for incident in incidents]
    truth = None if subject.faulty is None else Comparison(found, axis, subject.faulty)
    place_of = {label: place for place, label in enumerate(labels)}
    n_cells = int(
        detail * _TRACE_CELLS / max(sum(len(e.suspects[:_MOST_CHARTS]) for e in listed), 1)
    )
    n_cells = min(max(n_cells, _LEAST_TRACE_CELLS), _MOST_TRACE_CELLS)
    sensor_map = time_charts.sensor_map(found, axis, int(detail * _MAP_CELLS), _MAP_ROWS)
    sensor_map["names"] = [name(labels[j]) for j in sensor_map.pop("sensors")]
    figures = {
        "main": time_charts.score_chart(found, axis, listed, truth.spans if truth else []),
        "details": [
            [
                time_charts.suspect_chart(found, axis, e, place_of[s], n_cells)
                for s in e.suspects[:_MOST_CHARTS]
            ]
            for e in listed
        ],
        "map": sensor_map,
    }
    reference = health.section(found, subject, "sensor", sensitivity)
    sentences = verdict.on_incidents(ranked, found, axis)
    sentences.append(verdict.on_alarm(found, axis, not reference.get("is_enough", True)))
    status = verdict.status(ranked)
    if truth:
        sentences.append(truth.sentence(ranked))
        status = "notice" if status == "calm" and truth.has_missed else status
    if all(own.is_slight for own in ranked):
        sentences.append(sensitivity.sentence(subject) + _on_wandering(found))
    else:
        sentences += sensitivity.caveats()
    ranks = {id(incident): rank for rank, incident in enumerate(ranked)}
    text = {
        "extent": _extent(found, axis, subject),
        "status": status,
        "has_findings": bool(ranked),
        "verdict": sentences,
        "incidents": [
            _described(own, found, axis, subject)
            | {"rank": ranks[id(own)], "is_labelled": truth and truth.is_labelled(own)}
            for own in incidents
        ],
        "n_incidents": len(ranked),
        "chosen": [ranks[id(own)] for own in incidents].index(0) if ranked else None,
        "labelled": truth.rows() if truth else [],
        "n_labelled": len(truth.spans) if truth else 0,
        "n_warming_up": max(int(np.isnan(found.limits).sum()) - subject.n_off, 0),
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


def _on_wandering(found: Replay) -> str:
    """A page with no incident must not vouch for a level that it does not watch."""
    wandering = [name(label) for label in (found.monitor.dynamics or {}).get("wandering", ())]
    return f" It does not see a slow drift of {joined(wandering)}." if wandering else ""


def _extent(found: Replay, axis: Axis, subject: Subject) -> list[str]:
    n_sensors = len(found.monitor.columns) - len(readers_of(found.monitor))
    size = f"{counted(len(axis), 'row')} of {counted(n_sensors, 'sensor')}"
    size += f", with the machine off in {subject.n_off:,}" * bool(subject.n_off)
    if not axis.is_time:
        return [size]
    return [f"{axis.label(0)} to {axis.label(len(axis) - 1)}{axis.zone}", size]


def _listed(ranked: list[Incident], most: int) -> list[Incident]:
    """In time order. An open one is never left out, since it can still be acted on."""
    kept = [own for place, own in enumerate(ranked) if place < most or own.is_open]
    return sorted(kept, key=lambda incident: incident.whole.start)


def _described(incident: Incident, found: Replay, axis: Axis, subject: Subject) -> dict[str, Any]:
    event = incident.whole
    first, last = span(event, len(axis))
    names = [name(suspect) for suspect in event.suspects]
    if event.scope == "sensor":
        n_named = len(event.shares) if incident.is_outage else 1
        story = f"{joined(names[:n_named])} {_KINDS[event.kind]}."
    else:
        story = "No single sensor explains it, so the process itself has probably changed."
    parts = incident.events if len(incident.events) > 1 else ()
    return _summary(event, found, axis) | {
        "n_rows": last - first + 1,
        "rows": f"row {first + 1:,}" if first == last else f"rows {first + 1:,}\u2013{last + 1:,}",
        "has_time": bool(axis.period),
        "peak_score": min(event.peak_score or 0, 1e300),
        "accepted": event.accepted,
        "is_slight": incident.is_slight,
        "story": story,
        "n_events": len(incident.events),
        "events": [_summary(part, found, axis) for part in parts[:_MOST_PARTS]],
        "suspects": [
            _suspect(event, i, found, axis, subject) for i in range(len(names))[:_MOST_CHARTS]
        ],
    }


def _summary(event: Event, found: Replay, axis: Axis) -> dict[str, Any]:
    """Its cells in a table."""
    first, last = span(event, len(axis))
    return {
        "start": axis.label(first) if event.start >= 0 else f"before {axis.label(0)}",
        "end": None if event.end is None else axis.label(last),
        "length": axis.length(first, last),
        "scope": event.scope,
        "kind": event.kind,
        "peak": times_over(event.peak_score, limit_at_peak(event, found)),
        "names": joined([name(suspect) for suspect in event.suspects], _MOST_CHARTS),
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
    if event.kind not in ("stuck", "dropout") and place < len(event.shares) > 1:
        facts.append(f"{percent(event.shares[place])} of the blame")
    return {"name": name(label), "unit": unit.strip(), "facts": "; ".join(facts)}
