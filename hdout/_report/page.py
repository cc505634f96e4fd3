"""Fills the templates. Jinja escapes all text, and the figures travel as gzipped JSON."""

import base64
import gzip
import json
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

import jinja2
from plotly.offline import get_plotlyjs

from hdout._report.charts import STYLE
from hdout._report.subject import Subject

MOST_BYTES = 9_500_000
_LEAST_DETAIL = 1 / 16


class Page(NamedTuple):
    template: str
    subject: Subject
    text: dict[str, Any]
    figures: dict[str, Any]


def within_size(page_with: Callable[[float], Page]) -> tuple[Page, bytes]:
    """The page and its file, with its detail halved until a mail can carry it."""
    detail = 1.0
    while len(html := _rendered(page := page_with(detail))) > MOST_BYTES and detail > _LEAST_DETAIL:
        detail /= 2
    return page, html


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("hdout._report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def _rendered(page: Page) -> bytes:
    figures = json.dumps(page.figures | {"style": STYLE}, separators=(",", ":"), allow_nan=False)
    html = (
        _templates()
        .get_template(page.template)
        .render(
            page.text,
            subject=page.subject,
            version=version("hdout"),
            figures=base64.b64encode(gzip.compress(figures.encode(), 6, mtime=0)).decode(),
            plotly=get_plotlyjs(),
        )
    )
    return html.encode(errors="replace")
