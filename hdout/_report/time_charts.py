"""The figures of a replay: the score, a suspect around its event, and the map of sensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hdout._monitor.readings import Event
from hdout._monitor.spans import spans
from hdout._monitor.watching.bands import BAND
from hdout._report import charts
from hdout._report.axis import Axis, extremes
from hdout._report.charts import Figure
from hdout._report.replay import Replay

_SCORE_CELLS = 10_000
_LEAST_CONTEXT = 30
_MOST_MAP_COLUMNS, _LEAST_MAP_COLUMNS = 2400, 300
_MOST_MAP_ROWS = 1000
_FARTHEST = 999
_HALVES = np.array([-0.5, 0.5])
# Where each shade starts, in usual errors, and its colour below and above the expected value.
SHADES = (
    (BAND, "#dfeaf5", "#fbe7dc"),
    (5, "#9cc3e4", "#f4ae8c"),
    (10, "#4a8cc7", "#dd6047"),
    (30, "#17498a", "#97181f"),
)


def span(event: Event, n: int) -> tuple[int, int]:
    """Its first and last of the `n` rows."""
    return max(event.start, 0), n - 1 if event.end is None else event.end


def score_chart(
    found: Replay, axis: Axis, listed: Sequence[Event], labelled: Sequence[tuple[int, int]]
) -> Figure:
    """Each listed incident has a marker, which holds its place in the list.

    The `labelled` ones are bars along the top.
    """
    limit = float(np.nanmedian(found.limits))
    scores = charts.drawable(found.readings.score, limit)
    peaks = [_peak(scores, event) for event in listed]
    rows = np.union1d(extremes(axis.cells(_SCORE_CELLS)[1], scores), np.array(peaks, np.int64))
    x, (y, limits) = _broken_at_holes(axis, rows, _SCORE_CELLS, scores, found.limits)
    markers = {
        "x": axis.plotted(axis.places[peaks]),
        "y": charts.values(np.fmax(scores[peaks], found.limits[peaks])),
        "customdata": list(range(len(listed))),
        "text": [f"incident {place + 1}" for place in range(len(listed))],
        "hovertemplate": "%{text}<extra></extra>",
        "mode": "markers",
        "marker": {"color": charts.ALERT, "size": 8 if len(listed) < 60 else 5},
    }
    data = [
        _shading(axis, [span(event, len(axis)) for event in found.events]),
        charts.line(x, charts.values(y), "score", charts.LINE, 1),
        charts.line(x, charts.values(limits), "limit", charts.INK, 1.2, dash="dash"),
        markers,
    ]
    if labelled:
        data.insert(1, _bars(axis, labelled))
    scale: Figure = charts.scale_for(scores, limit) | {"title": {"text": "score", "standoff": 4}}
    if labelled and "range" in scale:
        # Room for the bars above the highest peak.
        scale["range"][1] += 0.05 * (scale["range"][1] - scale["range"][0])
    layout = _layout(axis, 0, len(axis) - 1, scale)
    return {"data": data, "layout": layout | {"height": 280}}


def suspect_chart(found: Replay, axis: Axis, event: Event, sensor: int, n_cells: int) -> Figure:
    """With half of the event's length before and after it."""
    first, last = span(event, len(axis))
    context = max((last - first) // 2, _LEAST_CONTEXT)
    reach = max(axis.places[last] - axis.places[first], 2 * context * axis.step)
    # A row beyond a long hole would leave no room for the event.
    start = max(first - context, int(np.searchsorted(axis.places, axis.places[first] - reach)))
    end = min(last + context + 1, int(np.searchsorted(axis.places, axis.places[last] + reach)))
    around = slice(start, end)
    observed, expected, lower, upper, deviation = (part[around, sensor] for part in found.bands)
    rows = extremes(axis.cells(n_cells, around)[1], observed, deviation)
    x, series = _broken_at_holes(axis, rows, n_cells, observed, expected, lower, upper, start=start)
    is_band = np.isfinite([lower, upper]).all(axis=0) & (upper > lower)
    widths = upper[is_band].astype(float) - lower[is_band]
    resolution = float(np.median(widths)) / 200 if len(widths) else None
    read, middle, low, high = (charts.values(s + found.origin[sensor], resolution) for s in series)
    trace = charts.line(x, read, "observed", charts.INK, 1.4 if len(x) < 600 else 1)
    # A line cannot show a value between two gaps.
    if any(end - start == 1 for start, end in spans(~np.isnan(series[0]))):
        trace |= {"mode": "lines+markers", "marker": {"size": 3}}
    outside = np.flatnonzero((series[0] < series[2]) | (series[0] > series[3])).tolist()
    data = [
        _shading(axis, [(first, last)]),
        charts.band(x, low, high),
        charts.line(x, middle, "expected", charts.EXPECTED, 1.1),
        trace,
        charts.dots([x[i] for i in outside], [read[i] for i in outside], 4),
    ]
    layout = _layout(axis, start, end - 1, {"hoverformat": ",.8~g", "nticks": 5})
    return {"data": data, "layout": layout | {"height": 190}}


def sensor_map(found: Replay, axis: Axis, n_cells: int, rows_on_a_page: int) -> dict[str, Any]:
    """Each cell holds its rows' farthest deviation, rounded up; or 0 if that is within the band.

    If the sensors take several pages, the events' first suspects come first, and then those that
    were farthest off.
    """
    deviation, watched = found.bands.deviation, np.flatnonzero(found.watched)
    n_columns = n_cells // min(len(watched), _MOST_MAP_ROWS)
    edges, cell = axis.cells(min(max(n_columns, _LEAST_MAP_COLUMNS), _MOST_MAP_COLUMNS))
    starts = np.flatnonzero(np.diff(cell, prepend=-1))
    low, high = (best.reduceat(deviation, starts)[:, watched] for best in (np.fmin, np.fmax))
    farthest = np.clip(np.where(-low > high, low, high), -_FARTHEST, _FARTHEST)
    sizes = np.ceil(np.abs(farthest)) * ~(np.abs(farthest) <= BAND)
    order: np.ndarray = np.arange(len(watched))
    if len(watched) > rows_on_a_page:
        # In squares, so that the pale cells that chance gives every sensor count for little.
        excess = np.nansum(np.square(np.clip(sizes - SHADES[1][0] + 1, 0, SHADES[-1][0])), axis=0)
        blamed = {event.suspects[0] for event in found.events}
        is_clear = [found.monitor.columns[j] not in blamed for j in watched.tolist()]
        order = np.lexsort([-excess, np.array(is_clear)])[:_MOST_MAP_ROWS]
    z = np.full((len(order), len(edges) - 1), np.nan)
    z[:, cell[starts]] = (np.sign(farthest) * sizes)[:, order].T
    cells = np.nan_to_num(z).astype(int).astype(object)
    cells[np.isnan(z)] = None
    return {
        "sensors": watched[order].tolist(),
        "z": cells.tolist(),
        "edges": axis.plotted(edges),
        "style": _shades(),
        "xaxis": _layout(axis, 0, len(axis) - 1, {})["xaxis"],
    }


def _shades() -> Figure:
    """A stepped colour scale. A cell's size is rounded up, so a step lies half a unit higher."""
    most = SHADES[-1][0] + 1
    bounds = [start + 0.5 for start, _, _ in SHADES]
    steps = [-most, *(-bound for bound in bounds[::-1]), *bounds, most]
    colors = [*(shade[1] for shade in SHADES[::-1]), "#ffffff", *(shade[2] for shade in SHADES)]
    scale = [
        [(step + most) / (2 * most), color]
        for place, color in enumerate(colors)
        for step in steps[place : place + 2]
    ]
    return {"zmin": -most, "zmax": most, "colorscale": scale}


def _peak(scores: np.ndarray, event: Event) -> int:
    """Among these rows. A stuck sensor or a dropout has none, and is marked at its start."""
    first, last = span(event, len(scores))
    if event.peak is None:
        return first
    return first + int(np.nan_to_num(scores[first : last + 1], nan=-np.inf).argmax())


def _broken_at_holes(
    axis: Axis, rows: np.ndarray, n_cells: int, *series: np.ndarray, start: int = 0
) -> tuple[list[Any], list[np.ndarray]]:
    """The series at `rows`, which count from `start`, with a gap where time skips several cells."""
    places = axis.places[start + rows]
    longest = max(axis.hole, 4 * (places[-1] - places[0] + axis.step) / n_cells)
    holes = np.flatnonzero(np.diff(places) > longest) + 1
    x = axis.plotted(np.insert(places, holes, places[holes - 1]))
    return x, [np.insert(values[rows].astype(float), holes, np.nan) for values in series]


def _shading(axis: Axis, events: Sequence[tuple[int, int]]) -> Figure:
    """One trace, since thousands of shapes are slow. Its outline shows even a brief event."""
    cell = axis.cells(_SCORE_CELLS)[1] if len(events) > _SCORE_CELLS else np.arange(len(axis))
    is_in = np.zeros(len(axis), bool)
    for first, last in events:
        is_in[first : last + 1] = True
    # Events that share a cell, or touch, are drawn as one.
    is_in = np.isin(cell, cell[is_in])
    bounds = [(axis.places[start], axis.places[end - 1]) for start, end in spans(is_in)]
    sides = axis.plotted(np.ravel(np.reshape(bounds, (-1, 2)) + axis.step * _HALVES))
    x = [v for a, b in zip(sides[::2], sides[1::2], strict=True) for v in (a, a, b, b, None)]
    outline = charts.line(x, [-1, 2, 2, -1, None] * len(bounds), "event", charts.SHADE_EDGE, 0.7)
    return outline | {
        "fill": "toself",
        "fillcolor": charts.SHADE,
        "yaxis": "y2",
        "hoverinfo": "skip",
    }


def _bars(axis: Axis, labelled: Sequence[tuple[int, int]]) -> Figure:
    shading = _shading(axis, labelled)
    y = [{-1: 0.955, 2: 1}.get(level) for level in shading["y"]]
    outline = charts.line(shading["x"], y, "labelled", charts.LABELLED, 2)
    return shading | outline | {"fillcolor": charts.LABELLED}


def _layout(axis: Axis, first: int, last: int, yaxis: Figure) -> Figure:
    ends = axis.plotted(axis.places[[first, last]] + axis.step * _HALVES)
    xaxis: Figure = {"type": "date"} if axis.is_time else {"tickformat": ",d", "hoverformat": ",d"}
    if not axis.is_time:
        xaxis["title"] = {"text": "row", "standoff": 4}
    return {
        "xaxis": xaxis | {"range": ends},
        "yaxis": {"fixedrange": True, "overlaying": "y2", "tickmode": "auto"} | yaxis,
        "yaxis2": {"range": [0, 1], "visible": False, "fixedrange": True},
    }
