"""Plots, with matplotlib. Each draws on `ax`, or on a new figure, and returns what it drew on."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hdout._errors import InputError
from hdout._model.scores import Scores
from hdout._monitor.readings import Event, Readings
from hdout._time import NO_TIME, Times

__all__ = ["contributions", "control_chart", "outlier_map", "pcout_panels", "scores"]

_NORMAL, _OUTLIER, _LIMIT, _EVENT = "#3b6ea5", "#d1495b", "#333333", "#edae49"
_MOST_POINTS = 20_000
_MOST_EVENT_LABELS = 8
_LONGEST_NAME = 40


def scores(found: Scores, *, limit: float | None = None, ax: Any = None) -> Any:
    """Each row's score against the limit, with the outliers marked."""
    ax = _axes(ax)
    x = _row_axis(ax, found.time, len(found))
    _points(ax, x, found.score, found.is_outlier)
    if (infinite := np.flatnonzero(found.score == np.inf)).size:
        ax.scatter(x[infinite], _bounded(found.score)[infinite], 80, _LIMIT, "x", label="infinite")
    _limit(ax, limit)
    ax.set(ylabel="score", yscale=_scale(found.score))
    _legend(ax)
    return ax


def outlier_map(found: Scores, *, ax: Any = None) -> Any:
    """Score distance against orthogonal distance, each over its cut-off if `screen` gave one.

    FastHCS flags by orthogonal distance alone: rows to the lower right are far out, but fit well.
    """
    keys = ("score_distance", "orthogonal_distance")
    _require(found, keys, "a PCA method such as fasthcs")
    ax = _axes(ax)
    x, y = (found.details[key] / (found.details.get(f"{key}_cutoff") or 1) for key in keys)
    _points(ax, x, y, found.is_outlier, thin=False)
    has_cutoffs = "score_distance_cutoff" in found.details
    if has_cutoffs:
        _limit(ax, 1, "cut-offs")
        ax.axvline(1, color=_LIMIT, linestyle="--", linewidth=1)
    labels = [key.replace("_", " ") + " / cut-off" * has_cutoffs for key in keys]
    ax.set(xlabel=labels[0], ylabel=labels[1], xscale=_scale(x), yscale=_scale(y))
    _legend(ax)
    return ax


def control_chart(
    readings: Readings,
    events: Iterable[Event] = (),
    *,
    limit: float | None = None,
    first_row: int = 0,
    ax: Any = None,
) -> Any:
    """A monitor's scores over time, with its events shaded and the longest named.

    `first_row` is the monitor's `n_rows` before the first of these readings.
    """
    ax = _axes(ax)
    shown = _thinned(readings.score)
    x = _row_axis(ax, readings.time, len(readings), first_row)
    half_step = np.median(np.abs(np.diff(x))) / 2 if len(x) > 1 else 0
    rows, score = x[shown], _bounded(readings.score)[shown]
    ax.plot(rows, score, color=_NORMAL, linewidth=0.8, label="score")
    flagged = readings.is_outlier[shown]
    ax.scatter(
        rows[flagged], score[flagged], s=6, color=_OUTLIER, linewidths=0, zorder=3, label="outlier"
    )
    _limit(ax, limit)
    last = first_row + len(readings) - 1
    spans = [
        (max(e.start, first_row), last if e.end is None else min(e.end, last), e) for e in events
    ]
    spans = sorted(
        (span for span in spans if span[0] <= span[1]), key=lambda span: span[0] - span[1]
    )
    for rank, (first, final, event) in enumerate(spans):
        start, end = x[first - first_row], x[final - first_row]
        label = None if rank else "event"
        ax.axvspan(start - half_step, end + half_step, color=_EVENT, alpha=0.25, label=label)
        if rank < _MOST_EVENT_LABELS:
            cause = f"{_short(event.suspects[0])}: {event.kind or 'sensor fault'}"
            cause = "process change" if event.scope == "process" else cause
            place = {"transform": ax.get_xaxis_transform(), "va": "top", "ha": "right"}
            ax.text(start, 0.98, cause, rotation=90, fontsize=8, parse_math=False, **place)
    ax.set(ylabel="score", yscale=_scale(readings.score))
    _legend(ax)
    return ax


def contributions(
    parts: Any, columns: Sequence[Any] | None = None, *, top: int = 15, ax: Any = None
) -> Any:
    """The columns with the largest parts: of an `Event`, or of rows of `Model.explain`.

    Several rows count equally, each by its shares.
    """
    if isinstance(parts, Event):
        columns, shares = parts.suspects, np.array(parts.shares)
    else:
        values = np.nan_to_num(np.atleast_2d(np.asarray(parts, float)), posinf=1e290)
        if columns is None:
            names = parts.keys() if hasattr(parts, "keys") else getattr(parts, "columns", None)
            columns = range(values.shape[1]) if names is None else list(names)
        if len(columns) != values.shape[1] or not len(values):
            raise InputError(f"Expected rows of {len(columns)} parts, not shape {values.shape}.")
        shares = (values / np.maximum(values.sum(axis=1, keepdims=True), 1e-300)).mean(axis=0)
    ax = _axes(ax)
    order = np.argsort(-shares, kind="stable")[:top][::-1]
    ax.barh(np.arange(len(order)), 100 * shares[order], color=_NORMAL)
    ax.set_yticks(np.arange(len(order)), [_short(columns[j]) for j in order], parse_math=False)
    ax.set_xlabel("share (%)" + f", the largest {top} of {len(shares):,}" * (len(shares) > top))
    return ax


def pcout_panels(found: Scores, *, ax: Any = None) -> Any:
    """PCOut's six diagnostics from `screen`: distance and weight of each phase, then the verdict.

    `ax` is a grid of three by two axes.
    """
    _require(found, ("location_weight", "weight"), "screen(method='pcout')")
    grid = np.reshape(_axes(ax, 3, 2, figsize=(10, 8), sharex=True), (3, 2))
    details = found.details | {"is_outlier": found.is_outlier * 1.0}
    keys = "location_distance location_weight scatter_distance scatter_weight weight is_outlier"
    for panel, key in zip(grid.flat, keys.split(), strict=True):
        _points(
            panel,
            _row_axis(panel, found.time, len(found)),
            details[key],
            found.is_outlier,
            thin=False,
        )
        panel.set_ylabel(key.replace("_", " "))
    for panel, phase in zip(grid[:2, 0], ("location", "scatter"), strict=True):
        panel.set_yscale(_scale(details[f"{phase}_distance"]))
        _limit(panel, details[f"{phase}_full_weight_below"], "where the weight falls")
        _limit(panel, details[f"{phase}_no_weight_above"], None)
    _limit(grid[2, 0], details["weight_cutoff"])
    _legend(grid[0, 0])
    grid[2, 1].set_yticks([0, 1], ["no", "yes"])
    for panel in grid[:2].flat:
        panel.set_xlabel("")
    return grid


def _axes(ax: Any, *grid: int, **options: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(*grid, layout="constrained", **options)[1]


def _row_axis(ax: Any, time: Times | None, n_rows: int, first_row: int = 0) -> np.ndarray:
    """Each row's place on the x axis: its time if the rows have any, and otherwise its number."""
    rows = np.arange(n_rows)
    if time is None or len(np.unique(time.micros[time.micros != NO_TIME])) < 2:
        ax.set_xlabel("row")
        return first_row + rows
    from matplotlib import dates

    days = dates.date2num(np.asarray(time))
    locator = dates.AutoDateLocator(time.zone)
    ax.xaxis_date(time.zone)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, time.zone))
    ax.set_xlabel("time")
    return np.interp(rows, rows[~np.isnan(days)], days[~np.isnan(days)])


def _require(found: Scores, keys: Iterable[str], source: str) -> None:
    if not all(key in found.details for key in keys):
        raise InputError(f"This plot needs the scores of {source}.")


def _points(
    ax: Any, x: np.ndarray, y: np.ndarray, is_outlier: np.ndarray, thin: bool = True
) -> None:
    shown = _thinned(y) if thin else np.arange(len(y))
    y, is_many = _bounded(y), len(shown) > 2000
    for flag, color, marker, label in (
        (False, _NORMAL, "o", "normal"),
        (True, _OUTLIER, "^", "outlier"),
    ):
        rows = shown[is_outlier[shown] == flag]
        size = (3 if is_many else 14) * (1 + flag)
        style = {
            "alpha": 0.5 if is_many and not flag else 0.9,
            "linewidths": 0,
            "rasterized": is_many,
        }
        ax.scatter(x[rows], y[rows], s=size, color=color, marker=marker, label=label, **style)


def _thinned(values: np.ndarray) -> np.ndarray:
    """All rows; or of very many, the highest and the first of each stretch, so no peak is lost."""
    step = -(-2 * len(values) // _MOST_POINTS)
    if step <= 2:
        return np.arange(len(values))
    padded = np.pad(
        np.nan_to_num(values, nan=-np.inf), (0, -len(values) % step), constant_values=-np.inf
    )
    starts = np.arange(0, len(values), step)
    return np.union1d(starts, starts + padded.reshape(-1, step).argmax(axis=1))


def _bounded(values: np.ndarray) -> np.ndarray:
    """Infinite scores are drawn just above the highest finite one."""
    return np.minimum(values, 2 * np.max(values, where=np.isfinite(values), initial=1e-9))


def _scale(values: np.ndarray) -> str:
    finite = values[np.isfinite(values)]
    is_wide = len(finite) and finite.min() > 0 and finite.max() > 15 * np.quantile(finite, 0.1)
    return "log" if is_wide else "linear"


def _limit(ax: Any, limit: float | None, label: str | None = "limit") -> None:
    if limit is not None and np.isfinite(limit):
        ax.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1, label=label)


def _legend(ax: Any) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, borderaxespad=0.1)


def _short(name: Any) -> str:
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    return (
        text
        if len(text) <= _LONGEST_NAME
        else f"{text[: _LONGEST_NAME // 2]}\u2026{text[-_LONGEST_NAME // 2 :]}"
    )
