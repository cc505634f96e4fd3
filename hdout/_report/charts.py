"""What the page's Plotly figures share. They are plain dicts, with no names from the data."""

from typing import Any

import numpy as np

from hdout._monitor.spans import spans

Figure = dict[str, Any]

INK, MUTED, GRID = "#1c2733", "#66727f", "#e9edf1"
LINE, ALERT = "#2563a8", "#c2372f"
BAND, SHADE, SHADE_EDGE = "rgba(46,139,110,0.2)", "rgba(240,170,50,0.22)", "rgba(226,150,20,0.55)"
EXPECTED = "#1f7a5c"
LABELLED = "#6d3fb3"

_AXIS = {"gridcolor": GRID, "zeroline": False, "automargin": True}
STYLE = {
    "font": {"family": "system-ui, 'Segoe UI', Roboto, sans-serif", "size": 12, "color": MUTED},
    "margin": {"l": 52, "r": 12, "t": 24, "b": 26},
    "showlegend": False,
    "hovermode": "x unified",
    "hoverlabel": {"bgcolor": "white", "bordercolor": GRID, "font": {"color": INK}},
    "modebar": {"bgcolor": "rgba(0,0,0,0)", "color": "#8793a0", "activecolor": LINE},
    "xaxis": _AXIS | {"linecolor": "#c5cdd6", "exponentformat": "none"},
    "yaxis": _AXIS | {"ticklabelstandoff": 4, "exponentformat": "SI", "minexponent": 5},
}


def values(array: np.ndarray, resolution: float | None = None) -> list[float | None]:
    """For JSON: None for a gap, and rounded to five digits or else to `resolution`."""
    array = np.asarray(array, float)
    if resolution is None:
        return [float(f"{v:.5g}") if abs(v) < np.inf else None for v in array.tolist()]
    decimals = -int(np.floor(np.log10(resolution)))
    return [round(v, decimals) if abs(v) < np.inf else None for v in array.tolist()]


def line(x: Any, y: Any, name: str, color: str, width: float = 1.4, **style: Any) -> Figure:
    drawn = {"color": color, "width": width, **style}
    return {"x": x, "y": y, "name": name, "mode": "lines", "line": drawn}


def dots(x: Any, y: Any, size: int) -> Figure:
    """Marks points of a line as wrong."""
    marker = {"color": ALERT, "size": size}
    return {"x": x, "y": y, "mode": "markers", "marker": marker, "hoverinfo": "skip"}


def band(x: list[Any], lower: list[float | None], upper: list[float | None]) -> Figure:
    """One polygon for each stretch between gaps."""
    is_known = [None not in bounds for bounds in zip(lower, upper, strict=True)]
    xs: list[Any] = []
    ys: list[float | None] = []
    for start, end in spans(np.array(is_known, bool)):
        xs += [*x[start:end], *x[start:end][::-1], None]
        ys += [*lower[start:end], *upper[start:end][::-1], None]
    fill = {"fill": "toself", "fillcolor": BAND, "hoverinfo": "skip"}
    return line(xs, ys, "normal band", BAND, 0) | fill


def drawable(scores: np.ndarray, limit: float) -> np.ndarray:
    """An infinite score is drawn above all others."""
    return np.minimum(scores, 2 * np.max(scores, where=np.isfinite(scores), initial=abs(limit)))


def scale_for(shown: np.ndarray, limit: float) -> Figure:
    """An axis in logs if the values dwarf the limit. It ends at a fiftieth of the limit."""
    shown = shown[np.isfinite(shown)]
    if not (len(shown) and limit > 0 and shown.min() >= 0 and shown.max() > 6 * limit):
        return {}
    low, high = np.log10([max(min(shown.min(), limit), limit / 50), shown.max()])
    ticks = np.outer(10.0 ** np.arange(np.floor(low), high), [1, 3] if high - low < 3.5 else [1])
    ticks, margin = ticks.ravel()[:: ticks.size // 9 + 1].tolist(), 0.05 * (high - low)
    labels = {"tickvals": ticks, "ticktext": [f"{tick:g}" for tick in ticks], "tickmode": "array"}
    return {"type": "log", "range": [low - margin, high + margin]} | labels
