"""Writes the figures of --plot."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import hdout
from hdout._storage.atomic import replacing

_FORMATS = ("png", "svg", "pdf")


def check_format(path: Path | None) -> None:
    if path and path.suffix.lower()[1:] not in _FORMATS:
        raise click.BadParameter("The name must end in .png, .svg or .pdf.", param_hint="--plot")


@contextmanager
def figure(path: Path, size: tuple[float, float] = (10, 4.5)) -> Iterator[Any]:
    """A figure with no window or backend behind it, saved atomically at the end."""
    from matplotlib.figure import Figure

    canvas = Figure(size, layout="constrained")
    yield canvas
    with replacing(path) as file:
        canvas.savefig(file, format=path.suffix.lower()[1:], dpi=120)


def draw_scores(path: Path, scores: hdout.Scores, limit: float | None) -> None:
    from hdout import plot

    with figure(path) as canvas:
        plot.scores(scores, limit=limit, ax=canvas.subplots())


def draw_screening(path: Path, scores: hdout.Scores) -> None:
    """The plot that the method's paper uses."""
    from hdout import plot

    if "location_weight" in scores.details:
        with figure(path, (10, 8)) as canvas:
            plot.pcout_panels(scores, ax=canvas.subplots(3, 2, sharex=True))
    elif "orthogonal_distance" in scores.details:
        with figure(path, (7, 6)) as canvas:
            plot.outlier_map(scores, ax=canvas.subplots())
    else:
        draw_scores(path, scores, scores.details.get("cutoff"))
