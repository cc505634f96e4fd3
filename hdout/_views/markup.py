"""HTML for a notebook. Every cell is escaped here, and the notebook's own style applies."""

import html
from collections.abc import Iterable, Sequence

from hdout._views.text import filled_columns, printable

MOST_ROWS = 10
# Keeps a notebook from setting text between dollar signs as a formula.
_NO_MATH = "tex2jax_ignore mathjax_ignore"
_LEFT = 'style="text-align:left"'


def view(title: str, *parts: str) -> str:
    """`parts` come from the other functions here."""
    return f'<div class="{_NO_MATH}"><p><b>hdout.{title}</b></p>{"".join(parts)}</div>'


def note(text: str) -> str:
    return f"<p>{_escaped(text)}</p>"


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    """Those that have something to say."""
    rows = (_row([name], "th") + _row([text], "td") for name, text in pairs if text)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    if not rows:
        return ""
    titles, *rows = zip(*filled_columns(titles, rows), strict=True)
    body = "".join(f"<tr>{_row(row, 'td')}</tr>" for row in rows)
    return f"<table><thead><tr>{_row(titles, 'th')}</tr></thead><tbody>{body}</tbody></table>"


def _row(cells: Sequence[str], tag: str) -> str:
    return "".join(f"<{tag} {_LEFT}>{_escaped(cell)}</{tag}>" for cell in cells)


def _escaped(text: str) -> str:
    return html.escape(printable(text))
