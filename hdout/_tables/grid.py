"""Finds the header in rows of text cells, as a CSV file or a sheet has them."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from hdout._errors import InputError
from hdout._input import Label
from hdout._limits import MAX_COLUMNS
from hdout._tables.chunk import ReadOptions
from hdout._tables.numbers import find_decimal, is_missing, is_number, parse_number

SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
# Fewer numbers than this may be in order by chance.
_LEAST_ORDERED_NAMES = 8

Row = list[str]


def find_layout(sample: list[Row], options: ReadOptions) -> tuple[list[Label], int, str]:
    """The column names, how many rows come before the data, and the decimal mark."""
    filled = [(index, row) for index, row in enumerate(sample) if not is_blank(row)]
    if not filled:
        raise InputError("It is empty.")
    counts = [sum(bool(cell.strip()) for cell in row) for _, row in filled]
    usual = np.median(counts[len(counts) // 2 :])
    width = usual_width([row for _, row in filled])
    if width > MAX_COLUMNS:
        raise InputError(f"It has more than {MAX_COLUMNS:,} columns.")
    starts = (
        at
        for at, ((_, row), count) in enumerate(zip(filled, counts, strict=True))
        if (count > usual / 2 and len(row) >= width - 1) or _is_sparse_data(row, width)
    )
    first = next(starts, 0)
    (index, top), body = filled[first], [row for _, row in filled[first + 1 :]]
    if first:
        options.notify(
            f"Skipped {first} line(s) above the table, "
            f"from {' '.join(filled[0][1]).strip()[:60]!r}."
        )
    has_header = is_header(top, body) if options.header is None else options.header
    cells = itertools.chain.from_iterable(body if has_header else [top, *body])
    decimal = options.decimal or find_decimal(itertools.islice(cells, _SAMPLE_CELLS)) or "."
    if not has_header:
        return list(range(max(width, len(top)))), index, decimal
    # R leaves the column of row names out of the header.
    is_short = len(top) == width - 1 and any(row[-1].strip() for row in body)
    return header_names([""] * is_short + top), index + 1, decimal


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def header_names(row: Row) -> list[Label]:
    names = [cell.strip().strip("\ufeff") for cell in row]
    names[0] = names[0].removeprefix("# ")
    return [name or f"unnamed {position}" for position, name in enumerate(names, 1)]


def is_header(top: Row, body: list[Row]) -> bool:
    """Whether `top` names the columns: by words above numbers, or by an axis of wavelengths."""
    if not body:
        return not any(is_number(cell) for cell in top)
    numeric = [
        j for j in range(len(top)) if any(is_number(row[j]) for row in body[:20] if j < len(row))
    ]
    words = sum(not (is_number(top[j]) or is_missing(top[j])) for j in numeric)
    numbers = sum(is_number(top[j]) for j in numeric)
    if words >= numbers:
        return words > 0 or not numeric
    steps = _steps([top[j] for j in numeric])
    is_count = [cell.strip() for cell in top if is_number(cell)] == list(map(str, range(numbers)))
    if is_count and numbers > 1:
        return True
    if not _is_ordered(steps) or len(steps) + 1 < _LEAST_ORDERED_NAMES:
        return False
    below = _steps([body[0][j] for j in numeric if j < len(body[0])])
    return not _is_ordered(below) or (
        np.allclose(steps, steps[0]) and not np.allclose(below, below[0])
    )


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def to_columns(rows: Iterable[tuple[int, Row]], width: int) -> list[pa.Array]:
    """Numbered rows as columns of text. Blank rows are dropped; a ragged one is an error."""
    kept = [fitted(row, width, f"Line {number}") for number, row in rows if not is_blank(row)]
    cells: Iterator[tuple[str, ...]] = zip(*kept, strict=True) if kept else iter([()] * width)
    return [pa.array(column, pa.string()) for column in cells]


def fitted(row: Row, width: int, place: str) -> Row:
    """`row` at the table's width, if all that it has too many is empty cells."""
    if len(row) < width or not is_blank(row[width:]):
        raise InputError(
            f"{place} has {len(row)} field(s) where the table has {width}: "
            f"{' | '.join(row)[:60]!r}. Mend or remove that line."
        )
    return row[:width]


def _is_sparse_data(row: Row, width: int) -> bool:
    """A first row with many gaps is no title."""
    return len(row) == width and all(is_number(cell) or not cell.strip() for cell in row)


def _steps(cells: Row) -> np.ndarray:
    values = (parse_number(cell.replace(",", "."), ".") for cell in cells if is_number(cell))
    return np.diff(np.array(list(values), float).clip(-1e300, 1e300))


def _is_ordered(steps: np.ndarray) -> bool:
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))
