"""Finds the header in rows of text cells, among titles, settings, groups and units."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hdout._errors import InputError, counted, listing
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, name_key
from hdout._tables.chunk import ReadOptions
from hdout._tables.numbers import (
    is_measurement,
    is_missing,
    is_number,
    is_status,
    is_word,
    parse_number,
)
from hdout._tables.sample import (
    JUDGED_COLUMNS,
    STATISTIC,
    WHITESPACE,
    Body,
    Row,
    is_blank,
    is_measured,
    is_time,
)
from hdout._tables.timing import TIME_NAME

# Fewer numbers than this may be in order by chance.
_LEAST_ORDERED_NAMES = 8
_FRACTION = re.compile(r"-?\d*[.,]\d+([eE][-+]?\d+)?")
_SENTENCE_END = re.compile(r"[^\W\d]{3}[.:!]$")


@dataclass(frozen=True)
class Layout:
    """`width` is the fields that a row must have, and `n_above` the rows before the data.

    `settings` are the words that begin those rows, and that can begin no row of data. Unless it
    `has_names_first`, no word can. Lines count from 0.
    """

    names: list[Label]
    width: int
    n_above: int = 0
    units: dict[Label, str] = field(default_factory=dict)
    settings: tuple[str, ...] = ()
    has_names_first: bool = True
    header_line: int = 0
    units_line: int | None = None


def column_names(row: Row) -> list[Label]:
    return [name.strip() or f"unnamed {j}" for j, name in enumerate(row, 1)]


def units_by_name(names: list[Label], row: Row) -> dict[Label, str]:
    units = (re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell.strip()) for cell in row)
    return {name: unit for name, unit in zip(names, units, strict=False) if not is_missing(unit)}


def numbered(names: Row) -> Row:
    """A name that comes again gets " 2", " 3" and so on."""
    counts: Counter[str] = Counter()
    found = []
    for name in names:
        counts[name] += 1
        found.append(f"{name} {counts[name]}" if name and counts[name] > 1 else name)
    return found


def reaches_data(sample: list[Row], options: ReadOptions) -> bool:
    """Whether these first rows go past the header, so that a stream need not wait for more."""
    rows = [row for row in sample if not is_blank(row)]
    if not rows or len(sample) <= (options.header_row or 0):
        return False
    for i, row in enumerate(rows[:-1]):
        if _hits(row, options) and not is_measured(row):
            return any(
                is_measurement(cell) or is_time(cell) for own in rows[i + 1 :] for cell in own
            )
    is_alone = len(rows) == 1 and (options.header or _is_axis(rows[0], []))
    return not is_alone and any(map(is_measured, rows[-3:]))


def find_layout(sample: list[Row], options: ReadOptions, delimiter: str | None = None) -> Layout:
    """`sample` has a row for each line from the first, also for a blank one."""
    rows = {i: row for i, row in enumerate(sample) if not is_blank(row)}
    if not rows:
        raise InputError("It is empty.")
    first = (options.header_row or 1) - 1
    below = {i: row for i, row in rows.items() if i >= first}
    if not below or (options.header_row and first not in rows):
        raise InputError(f"Line {first + 1} should be the header, but it is empty.")
    body = Body(list(below.values()))
    if body.width > MAX_COLUMNS:
        raise InputError(f"It has more than {MAX_COLUMNS:,} columns.")
    start = body.first_row(below)
    top = first if options.header_row else _find_header(below, start, body, options)
    if top is not None and delimiter == WHITESPACE:
        rows[top] = _with_units_joined(rows[top], body.width)
    is_named = options.header or options.header_row
    if top is not None and not is_named and _is_sentence(rows, top, body, delimiter, options):
        options.notify(f"Found no header, since line {top + 1} does not fit the columns.")
        top = None
    while top is None and start - 1 in rows and _is_row_of_gaps(rows[start - 1], body):
        start -= 1
    if above := [row for i, row in rows.items() if i < (start if top is None else top)]:
        options.notify(f"Skipped {counted(len(above), 'line')} above the table, {_from(above)}.")
    has_names_first = any(is_word(row[0]) and not is_time(row[0]) for row in body.rows)
    if top is None:
        return Layout(list(range(body.width)), body.width, start, has_names_first=has_names_first)
    if delimiter == WHITESPACE and not is_named and top + 1 not in rows and top + 1 < len(sample):
        options.notify(f"Took line {top + 1} as the header. If it is a title, pass --no-header.")
    notes = list(itertools.takewhile(lambda i: body.is_note(rows[i]), (i for i in rows if i > top)))
    under = [rows[i] for i in notes]
    if under and not all(map(body.is_units, under)):
        options.notify(
            f"Took {counted(len(under), 'line')} below the header as notes, {_from(under)}."
        )
    names, width = _names(rows[top], rows.get(top - 1, []), under, body)
    levels = itertools.takewhile(
        lambda i: len(rows.get(i, ())) >= width, itertools.count(top - 1, -1)
    )
    names = _told_apart(names, [*(rows[i] for i in levels), *under], body, options)
    words = (row[0] for row in above + under if is_word(row[0]) and not is_time(row[0]))
    settings = () if has_names_first else tuple({*words} - {rows[top][0]})
    line = _units_line(rows, top, notes, body)
    units = units_by_name(column_names(names), [] if line is None else rows[line])
    return Layout(
        column_names(names),
        width,
        max([top, *notes]) + 1,
        units,
        settings,
        has_names_first,
        top,
        line,
    )


def _find_header(rows: dict[int, Row], start: int, body: Body, options: ReadOptions) -> int | None:
    if options.header is False:
        return None
    above = [i for i in rows if i < start and not _is_row_of_gaps(rows[i], body)]
    hits = {i: _hits(rows[i], options) for i in [*above, start] if i in rows}
    known = max(hits, key=hits.__getitem__, default=start)
    is_wide = known != start and len(rows[known]) >= body.width - 1
    if hits.get(known, 0) >= (1 if is_wide else 2):
        return known
    if not body.numeric:
        return next(i for i, row in rows.items() if len(row) >= body.width)

    def merit(i: int) -> tuple[bool, bool, bool, int, int]:
        row, words = rows[i], body.words(rows[i])
        names_time = any(TIME_NAME.search(row[j]) for j in body.times if j < len(row))
        is_whole = len(set(words)) == len(body.numeric)
        is_units = body.is_units(row)
        # Groups stand above the names, and units below.
        return (
            not is_units,
            is_whole,
            is_whole and names_time,
            len(set(words)),
            -i if is_units else i,
        )

    if naming := [i for i in above if body.could_name(rows[i])]:
        return max(naming, key=merit)
    # Numbers as names, as in "time,101,102".
    if above and len(rows[above[-1]]) == body.width and all(body.cells(rows[above[-1]])):
        return above[-1]
    following = [row for i, row in rows.items() if i > start][:1]
    return start if start in rows and (options.header or _is_axis(rows[start], following)) else None


def _is_sentence(
    rows: dict[int, Row], top: int, body: Body, delimiter: str | None, options: ReadOptions
) -> bool:
    """Whether the likeliest header is a title that the separator happens to cut."""
    cells = [cell.strip() for cell in rows[top] if cell.strip() not in ("", "#", "//")]
    if not cells or body.width < 2 or _hits(rows[top], options):
        return False
    is_apart = top + 1 not in rows
    is_prose = cells[0][0].isupper() and not any(cell[0].isupper() for cell in cells[1:])
    if delimiter == WHITESPACE:
        is_uneven = len(cells) > body.width + (cells[-1].lower() == "comment")
        # R leaves out the name of the first column, but its row names are not fractions.
        is_uneven |= len(cells) < body.width and any(
            _FRACTION.fullmatch(row[0]) for row in body.rows
        )
        return (
            is_uneven
            or (is_apart and is_prose)
            or bool(_SENTENCE_END.search(cells[-1]) and is_prose)
        )
    n_words = sum(len(cell.split()) for cell in cells)
    is_wordy = delimiter == "," and is_prose and n_words >= 2 * len(cells)
    return is_wordy and (is_apart or len(cells) != body.width or cells[-1].endswith("."))


def _with_units_joined(row: Row, width: int) -> Row:
    """Spaces have cut "flow (l/s)" in two."""
    if len(row) <= width:
        return row
    return re.split(r" (?![(\[]|[^(\[]*[)\]])", " ".join(row))


def _is_row_of_gaps(row: Row, body: Body) -> bool:
    """Data, though it has no number."""
    cells = body.cells(row)
    is_down = all(cell and (is_missing(cell) or is_status(cell)) for cell in cells)
    is_one_word = len(set(cells)) == 1 < len(cells)
    return body.has_time(row) or (len(row) == body.width and is_down and is_one_word)


def _names(row: Row, groups: Row, notes: list[Row], body: Body) -> tuple[Row, int]:
    """Also returns the fields that a row of data must have."""
    names = [cell.strip().strip("\ufeff") for cell in row]
    names[0] = re.sub(r"^(#+|//)\s+(?=.)", "", names[0])
    has_last, starts_with_time = any(own[-1].strip() for own in body.rows), body.times[:1] == [0]
    is_aligned = body.times == [0] and TIME_NAME.search(names[0])
    if names[0] == "#" and len(names) == body.width + 1:
        names = names[1:]
    elif len(names) == body.width - 1 and has_last and not is_aligned:
        # R leaves the column of row names out of the header.
        names = ["", *names]
    width = min(len(names), body.width)
    names += [""] * (body.width - len(names)) * (not has_last)
    if starts_with_time and not names[0]:
        # pandas names its index in a row of its own, and a merged cell spans both rows.
        apart = [own[0] for own in notes if is_blank(own[1:])] + groups[:1] * (len(groups) > 1)
        names[0] = next(iter(apart), "").strip()
    if _has_repeats(names) and not _has_repeats(grouped := _in_groups(names, groups, body)):
        names = grouped
    return names, width


def _told_apart(names: Row, levels: list[Row], body: Body, options: ReadOptions) -> Row:
    """Repeated names, by the header's other rows or else by numbers. With none, they stay."""
    if not (_has_repeats(names) and levels):
        return names
    for level in levels:
        grouped = _in_groups(names, level, body)
        if len(set(grouped)) > len(set(names)):
            names = grouped
    if repeated := [name for name, n in Counter(names).items() if name and n > 1]:
        options.notify(f"Several columns are named {listing(repeated)}, so they are numbered.")
    return numbered(names)


def _has_repeats(names: Row) -> bool:
    return any(n > 1 for name, n in Counter(names).items() if name)


def _in_groups(names: Row, groups: Row, body: Body) -> Row:
    """A merged cell names only the first column of its group."""
    grouped, group = [], ""
    for j, name in enumerate(names):
        group = "".join(groups[j : j + 1]).strip() or group
        grouped.append(f"{group}.{name}" if group and name and j not in body.times else name)
    return grouped


def _units_line(rows: dict[int, Row], top: int, notes: list[int], body: Body) -> int | None:
    notes = [i for i in notes if not all(map(STATISTIC.fullmatch, body.words(rows[i])))]
    above = [i for i in rows if i < top]
    labelled = [i for i in notes + above if "unit" in rows[i][0].lower()]
    return next(iter([*(i for i in notes if body.is_units(rows[i])), *labelled]), None)


def _from(rows: list[Row]) -> str:
    return f"from {' '.join(rows[0]).strip()[:60]!r}"


def _hits(row: Row, options: ReadOptions) -> int:
    """How many of a model's columns the row names."""
    keys = options.expected_keys
    return len(keys.intersection(name_key(cell.strip("# ")) for cell in row)) if keys else 0


def _is_axis(top: Row, below: list[Row]) -> bool:
    """Whether a row of numbers names the columns, by counting them or as wavelengths."""
    numeric = [j for j, cell in enumerate(top[:JUDGED_COLUMNS]) if is_number(cell)]
    if len(numeric) > 1 and all(top[j].strip() == str(n) for n, j in enumerate(numeric)):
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
