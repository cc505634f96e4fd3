"""Numbers, spans and lists as the page writes them."""

import math
from collections.abc import Sequence
from itertools import pairwise

from hdout._views.text import printable

# Keeps a number and its unit on one line.
TIE = "\u00a0"
_UNITS = ((86400, "days"), (3600, "h"), (60, "min"), (1, "s"))
_LONGEST_NAME = 80


def number(value: float | None, resolution: float = math.inf) -> str:
    """With four digits, or as many as it takes to show a difference of `resolution`."""
    if value is None or math.isnan(value):
        return "no value"
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    if not 1e-4 <= abs(value) < 1e15:
        return f"{value:.4g}"
    decimals = 3 - math.floor(math.log10(abs(value)))
    if 0 < resolution < math.inf:
        decimals = max(decimals, min(1 - math.floor(math.log10(resolution)), decimals + 8))
    text = f"{value:,.{max(decimals, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{float(f'{100 * share:.2g}'):.12f}".rstrip("0").rstrip(".") + "%"


def times_over(score: float | None, limit: float) -> str:
    """Empty where a ratio would mean nothing."""
    if score is None or not limit > 0:
        return ""
    ratio = score / limit
    return "\u221e" if ratio > 1e9 else f"{ratio:,.{int(ratio < 10)}f}\u00d7"


def duration(seconds: float) -> str:
    """In its two largest units, or in days alone from ten on."""
    if seconds >= 10 * _UNITS[0][0]:
        return f"{seconds / _UNITS[0][0]:,.0f}{TIE}days"
    for (size, unit), (smaller, next_unit) in pairwise(_UNITS):
        if seconds > size - smaller / 2:
            whole, rest = divmod(round(seconds / smaller), size // smaller)
            unit = unit.removesuffix("s") if whole == 1 else unit
            return f"{whole}{TIE}{unit}" + f" {rest}{TIE}{next_unit}" * bool(rest)
    return f"{seconds:.3g}{TIE}s"


def joined(items: Sequence[str], most: int = 3) -> str:
    """As "a, b and c", or "a, b, c and 4 more"."""
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def name(label: object) -> str:
    """A column without a name is called by its position."""
    text = printable(f"column {label}" if isinstance(label, int) else str(label))
    half = _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}\u2026{text[-half:]}"
