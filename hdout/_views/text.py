"""Plain text for a terminal."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """With a space for each control character, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def filled_columns(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Sequence[str]]:
    """Those that have a cell, each with its title first."""
    return [cells for cells in zip(titles, *rows, strict=True) if any(cells[1:])]


def tabulated(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Without the columns that are empty."""
    columns = [list(map(printable, cells)) for cells in filled_columns(titles, rows)]
    widths = [max(map(len, cells)) for cells in columns]
    lines = zip(*columns, strict=True)
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
