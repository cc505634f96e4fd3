"""A monitor, its readings and its events, as a notebook shows them."""

from typing import TYPE_CHECKING

from hdout._errors import counted, listing
from hdout._model.views import ROW_HEADINGS, highest, limit_text, row_cells, tally
from hdout._views import markup

if TYPE_CHECKING:
    from hdout._monitor.monitor import Monitor
    from hdout._monitor.readings import Event, Reading, Readings


def monitor_html(monitor: "Monitor") -> str:
    events = monitor.events
    n_open = sum(event.end is None for event in events)
    limit = limit_text(monitor.limit, monitor.false_alarm_rate)
    facts = [
        ("Method", monitor.method),
        ("Columns", listing(monitor.columns, 12)),
        ("Limit", limit if monitor.is_ready else "none yet: it is warming up"),
        ("Seen", f"{counted(monitor.n_rows, 'row')}, {counted(len(events), 'event')}"),
        ("Open", counted(n_open, "event") if n_open else ""),
    ]
    rows = [
        (_rows(event), str(event.start_time or ""), _kind(event), listing(event.suspects))
        for event in events[-markup.MOST_ROWS :]
    ]
    table = markup.table(("last events", "start time", "kind", "suspects"), rows)
    return markup.view("Monitor", markup.facts(facts), table)


def reading_html(reading: "Reading") -> str:
    facts = [
        ("score", f"{reading.score:.4g}"),
        ("p_value", f"{reading.p_value:.2g}"),
        ("is_outlier", "yes" if reading.is_outlier else "no"),
        ("alarm", "on" if reading.alarm else "off"),
        ("suspects", listing(reading.suspects)),
    ]
    return markup.view("Reading", markup.facts(facts))


def readings_repr(readings: "Readings") -> str:
    return f"<hdout.Readings: {_tally(readings)}>"


def readings_html(readings: "Readings") -> str:
    rows = [
        (
            *row_cells(readings, row),
            "on" if readings.alarm[row] else "off",
            listing(readings.suspects[row]),
        )
        for row in highest(readings.score)
    ]
    summary = _tally(readings)
    if rows:
        summary += ". The highest scores:"
    table = markup.table((*ROW_HEADINGS, "alarm", "suspects"), rows)
    return markup.view("Readings", markup.note(summary), table)


def event_repr(event: "Event") -> str:
    since = f", from {event.start_time}" if event.start_time else ""
    return f"<hdout.Event: {_kind(event)} in {listing(event.suspects)}, {_rows(event)}{since}>"


def event_html(event: "Event") -> str:
    peak = f"{event.peak_score:.4g}, in row {event.peak}" if event.peak_score is not None else ""
    times = f"{event.start_time} to {event.end_time or 'now'}" if event.start_time else ""
    facts = [("Kind", _kind(event)), ("Rows", _rows(event)), ("Time", times), ("Peak", peak)]
    rows = [
        (
            str(suspect),
            f"{event.shares[place]:.0%}",
            _value(event.observed, place),
            _value(event.expected, place),
        )
        for place, suspect in enumerate(event.suspects[: markup.MOST_ROWS])
    ]
    table = markup.table(("suspect", "share", "observed", "expected"), rows)
    n_more = len(event.suspects) - len(rows)
    more = markup.note(f"And {n_more:,} more.") if n_more else ""
    return markup.view("Event", markup.facts(facts), table, more)


def _tally(readings: "Readings") -> str:
    return f"{tally(readings.score, readings.is_outlier)}, {int(readings.alarm.sum()):,} in alarm"


def _kind(event: "Event") -> str:
    return event.kind or ("sensor fault" if event.scope == "sensor" else "process change")


def _rows(event: "Event") -> str:
    if event.end is None:
        return f"open since row {event.start}"
    rows = f"rows {event.start} to {event.end}"
    return f"{rows}, accepted" if event.accepted else rows


def _value(values: tuple[float | None, ...], place: int) -> str:
    """An event from an old checkpoint has none."""
    value = values[place] if place < len(values) else None
    return "" if value is None else f"{value:.6g}"
