"""Finds the header in rows of text cells, among titles, settings, groups and units."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hdout._errors import InputError, counted
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, name_key
from hdout._tables.chunk import ReadOptions
from hdout._tables.dates import is_moment_text, is_time_of_day
from hdout._tables.numbers import is_measurement, is_missing, is_number, is_status, parse_number
from hdout._tables.timing import TIME_NAME

Row = list[str]

SAMPLE_ROWS = 200
_JUDGED_COLUMNS = 60
_JUDGED_ROWS = 20
# Settings above a header may look like data, but there are not many of them.
_MOST_SETTINGS = 10
# Fewer numbers than this may be in order by chance.
_LEAST_ORDERED_NAMES = 8
_END_OF_HEADER = "***End_of_Header***"
_UNIT = re.compile(
    r"[(\[].*[)\]]|.{0,8}[/%°º\u2103µ\u03bc\u03a9²³^].{0,8}|deg.{0,9}|(m|kw?|cm|mm)[23]"
    r"|[kmguhcdn]?(m|s|g|l|v|a|w|wh|va|var|pa|bar[ag]?|hz|n|nm|j|ohms?|volts?|amps?|watts?|b)"
    r"|psi[ag]?|rpm|pp[mb]|gpm|lpm|cfm|ntu|ph|db|lux|c|f|k|h|t|sec|min|ft|in|mph|mmhg|rh|pct"
    r"|percent|celsius|kelvin|counts?|units?|unitless|meters?|seconds?|bool"
    # What a logger did with the samples.
    r"|avg|smp|max|tot|std|wvc"
)


@dataclass(frozen=True)
class Layout:
    """`width` is the fields that a row must have, and `n_above` the rows before the data."""

    names: list[Label]
    width: int
    n_above: int
    units: dict[Label, str] = field(default_factory=dict)


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def reaches_data(sample: list[Row], options: ReadOptions) -> bool:
    """Whether these first rows go past the header, so that a stream need not wait for more."""
    rows = [row for row in sample if not is_blank(row)]
    if not rows or len(sample) <= (options.header_row or 0):
        return False
    if rows[0][0].startswith("LabVIEW") and not any(row[0] == "X_Value" for row in rows[:-1]):
        return False
    if any(_hits(row, options) for row in rows[:-1] if not _is_measured(row)):
        return any(map(is_number, rows[-1])) or any(map(_is_time, rows[-1]))
    is_alone = len(rows) == 1 and (options.header or _is_axis(rows[0], []))
    return not is_alone and any(map(_is_measured, rows[-3:]))


def find_layout(sample: list[Row], options: ReadOptions) -> Layout:
    """`sample` has a row for each line from the first, also for a blank one."""
    rows = {i: row for i, row in enumerate(sample) if not is_blank(row)}
    if not rows:
        raise InputError("It is empty.")
    marks = [i for i, row in rows.items() if row[0].strip() == _END_OF_HEADER]
    first = options.header_row - 1 if options.header_row else marks[:2][-1] + 1 if marks else 0
    below = {i: row for i, row in rows.items() if i >= first}
    if not below or (options.header_row and first not in rows):
        raise InputError(f"Line {first + 1} should be the header, but it is empty.")
    body = _Body(list(below.values()))
    if body.width > MAX_COLUMNS:
        raise InputError(f"It has more than {MAX_COLUMNS:,} columns.")
    start = body.first_row(below)
    top = first if options.header_row else _find_header(below, start, body, options)
    notes = list(itertools.takewhile(lambda i: body.is_note(rows[i]), _after(rows, top)))
    layout = _layout(rows, top, notes, body) if top is not None else None
    if above := [i for i in rows if i < (start if top is None else top)]:
        options.notify(
            f"Skipped {counted(len(above), 'line')} above the table, "
            f"from {' '.join(rows[above[0]]).strip()[:60]!r}."
        )
    if notes:
        options.notify(
            f"Took {counted(len(notes), 'line')} below the header as units or notes, "
            f"from {' '.join(rows[notes[0]]).strip()[:60]!r}."
        )
    return layout or Layout(list(range(body.width)), body.width, start)


class _Body:
    """What the columns hold, as the last rows of a sample show it."""

    def __init__(self, rows: list[Row]) -> None:
        measured = itertools.islice(filter(_is_measured, reversed(rows)), _JUDGED_ROWS)
        rows = list(measured) or rows[-_JUDGED_ROWS:]
        timed = [row for row in rows if _is_time(row[0])]
        rows = timed if _is_time(rows[0][0]) and len(rows[0]) > 2 else rows
        self.width = usual_width(rows)
        self.rows = [row for row in rows if len(row) == self.width]
        columns = list(zip(*(row[:_JUDGED_COLUMNS] for row in self.rows), strict=True))
        self.times = [j for j, c in enumerate(columns) if 2 * sum(map(_is_time, c)) > len(c)]
        self.numeric = [j for j, cells in enumerate(columns) if any(map(is_measurement, cells))]

    def cells(self, row: Row) -> Row:
        """Those over the columns of numbers."""
        return [row[j].strip() if j < len(row) else "" for j in self.numeric]

    def words(self, row: Row) -> Row:
        return [c for c in self.cells(row) if not (is_missing(c) or is_measurement(c))]

    def is_note(self, row: Row) -> bool:
        """Words where the data has times or numbers."""
        stamps = [row[j] for j in self.times if j < len(row) and not is_missing(row[j])]
        if stamps:
            return not any(_is_time(cell) or cell.strip()[0].isdecimal() for cell in stamps)
        words = [word for word in self.words(row) if not is_status(word)]
        return len(words) > sum(map(is_measurement, self.cells(row)))

    def first_row(self, rows: dict[int, Row]) -> int:
        """Of the data; or one past the last row, if there is none."""
        is_data = (
            len(row) >= self.width - (self.width > 2)
            and not self.is_note(row)
            and any(map(is_measurement, self.cells(row)))
            for row in rows.values()
        )
        data = list(itertools.islice(itertools.compress(rows, is_data), _MOST_SETTINGS))
        if not data or any(map(_is_time, rows[data[0]][:1])):
            return data[0] if data else max(rows) + 1
        earlier = [_keys(row) for i, row in rows.items() if i < data[0] and self.could_name(row)]
        for i in range(data[0], data[-1]):
            is_header = i in rows and self.is_note(rows[i]) and _keys(rows[i]) not in earlier
            is_whole = is_header and len(set(self.words(rows[i]))) == len(self.numeric)
            if is_whole and (len(self.numeric) >= 3 or not earlier):
                return next(later for later in data if later > i)
        return data[0]

    def could_name(self, row: Row) -> bool:
        filled = max(j for j, cell in enumerate(self.rows[0]) if cell.strip()) + 1
        if len(row) < max(filled - 1, min(filled, 2)):
            return False
        # The names may stand one place to the left, as R writes them.
        n_words = max(len(self.words(own)) for own in (row, [""] * (len(row) < filled) + row))
        return 2 * n_words >= len(self.numeric) and not all(map(is_status, self.words(row) or "a"))

    def is_units(self, row: Row) -> bool:
        words = self.words(row)
        return 2 * sum(bool(_UNIT.fullmatch(word.lower())) for word in words) >= len(words) > 0


def _find_header(rows: dict[int, Row], start: int, body: _Body, options: ReadOptions) -> int | None:
    if options.header is False:
        return None
    above = [i for i in rows if i < start]
    if options.expected_keys:
        known = max([*above, start], key=lambda i: _hits(rows.get(i, []), options))
        if _hits(rows.get(known, []), options) > (known == start):
            return known
    if not body.numeric:
        return next(i for i, row in rows.items() if len(row) >= body.width)
    if rows[min(rows)][0].strip() == "TOA5" and len(above) > 1:
        return above[1]

    def merit(i: int) -> tuple[bool, bool, bool, int]:
        row, words = rows[i], body.words(rows[i])
        names_time = any(TIME_NAME.search(row[j]) for j in body.times if j < len(row))
        is_whole = len(set(words)) == len(body.numeric)
        return not body.is_units(row), is_whole, is_whole and names_time, i

    if naming := [i for i in above if body.could_name(rows[i])]:
        return max(naming, key=merit)
    # Numbers as names, as in "time,101,102".
    if above and len(rows[above[-1]]) == body.width and all(body.cells(rows[above[-1]])):
        return above[-1]
    following = [rows[i] for i in itertools.islice(_after(rows, start), 1)]
    return start if start in rows and (options.header or _is_axis(rows[start], following)) else None


def _layout(rows: dict[int, Row], top: int, notes: list[int], body: _Body) -> Layout:
    header = [cell.strip().strip("\ufeff") for cell in rows[top]]
    header[0] = re.sub(r"^(#+|//)\s+(?=.)", "", header[0])
    has_last = any(row[-1].strip() for row in body.rows)
    if header[0] == "#" and len(header) == body.width + 1:
        header = header[1:]
    elif (
        len(header) == body.width - 1
        and has_last
        and not (body.times == [0] and TIME_NAME.search(header[0]))
    ):
        # R leaves the column of row names out of the header.
        header = ["", *header]
    width = min(len(header), body.width)
    header += [""] * (body.width - len(header)) * (not has_last)

    def padded(i: int) -> Row:
        return [cell.strip() for cell in rows[i] + [""] * len(header)][: len(header)]

    units = [i for i in notes if body.is_units(rows[i])]
    units += [
        i for i in rows if i <= max([top, *notes]) and "unit" in rows[i][0].lower() and i != top
    ]
    groups = padded(top - 1) if top - 1 in rows else None
    # A merged cell names only the first column of its group, and an index may be named apart.
    for other in [padded(i) for i in notes if i not in units] + ([groups] if groups else []):
        header[0] = header[0] or (other[0] if body.times[:1] == [0] else "")
    if groups and any(n > 1 for name, n in Counter(header).items() if name):
        for j in range(1, len(groups)):
            groups[j] = groups[j] or groups[j - 1]
        header = [
            f"{group}.{name}" if group and name and j not in body.times else name
            for j, (group, name) in enumerate(zip(groups, header, strict=True))
        ]
    names: list[Label] = [name or f"unnamed {j}" for j, name in enumerate(header, 1)]
    own = [unit.strip("[]() ") for unit in padded(units[0])] if units else []
    by_name = {name: unit for name, unit in zip(names, own, strict=False) if not is_missing(unit)}
    return Layout(names, width, max([top, *notes]) + 1, by_name)


def _after(rows: dict[int, Row], row: int | None) -> list[int]:
    return [] if row is None else [i for i in rows if i > row]


def _keys(row: Row) -> set[str]:
    return set(map(name_key, row))


def _hits(row: Row, options: ReadOptions) -> int:
    """How many of a model's columns the row names."""
    keys = options.expected_keys
    return len(keys.intersection(name_key(cell.strip("# ")) for cell in row)) if keys else 0


def _is_time(cell: str) -> bool:
    return is_moment_text(cell) or is_time_of_day(cell)


def _is_measured(row: Row) -> bool:
    """Whether the row looks like data by itself, and not like a setting such as "Serial,4711"."""
    cells = [cell for cell in row[:_JUDGED_COLUMNS] if not is_missing(cell)]
    n_numbers = sum(map(is_measurement, cells))
    is_timed = n_numbers and any(map(_is_time, cells))
    return bool(is_timed or 0 < n_numbers == len(cells) or 3 * n_numbers >= max(len(cells), 4))


def _is_axis(top: Row, below: list[Row]) -> bool:
    """Whether a row of numbers names the columns, by counting them or as wavelengths."""
    numeric = [j for j, cell in enumerate(top[:_JUDGED_COLUMNS]) if is_number(cell)]
    if len(numeric) > 1 and [top[j].strip() for j in numeric] == list(
        map(str, range(len(numeric)))
    ):
        return True
    steps = _steps([top[j] for j in numeric])
    if not _is_ordered(steps) or len(numeric) < _LEAST_ORDERED_NAMES:
        return False
    next_steps = _steps([row[j] for row in below for j in numeric if j < len(row)])
    return not _is_ordered(next_steps) or (
        np.allclose(steps, steps[0]) and not np.allclose(next_steps, next_steps[0])
    )


def _steps(cells: Row) -> np.ndarray:
    values = (parse_number(cell.replace(",", "."), ".") for cell in cells if is_number(cell))
    return np.diff(np.array(list(values), float).clip(-1e300, 1e300))


def _is_ordered(steps: np.ndarray) -> bool:
    return bool(len(steps) and ((steps > 0).all() or (steps < 0).all()))
