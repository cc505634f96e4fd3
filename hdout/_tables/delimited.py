"""CSV and its kin, whose separator and header must be found."""

import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace

from hdout._errors import InputError, counted
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.fields import parse_lines, split_lines
from hdout._tables.grid import read_grid, to_columns
from hdout._tables.header import Layout, find_layout, reaches_data, units_by_name
from hdout._tables.numbers import is_measurement, is_missing, is_number
from hdout._tables.sample import (
    SAMPLE_ROWS,
    WHITESPACE,
    Row,
    is_blank,
    is_measured,
    is_time,
    usual_width,
)
from hdout._tables.sections import ByName, find_new_header
from hdout._tables.units import note_units

_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_SAMPLE_CHARACTERS = 2**18
_LEAST_SAMPLE_LINES = 12
_MOST_SAMPLE_LINES = 2000
_TWO_WHOLE_NUMBERS = re.compile(r"\s*[-+]?[\d.]*\d(?:,(\d+(?:[eE][-+]?\d+)?))?\s*")
_EXCELS_DELIMITER = re.compile(r'"?sep=(.)"?')
_QUIET = ReadOptions(is_stream=True)


def read_delimited(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[Chunk]:
    return map(ByName(options).placed, _read_sections(blocks, options))


def _read_sections(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[Chunk]:
    """A stream has a section for each header. Anything else has one."""
    rest: list[str] = []
    before = 0
    while True:
        lines = itertools.chain([rest] * bool(rest), blocks)
        rest, before = yield from _read_section(lines, options, before)
        if not rest:
            return
        options = replace(options, header_row=1)


def _read_section(
    blocks: Iterator[list[str]], options: ReadOptions, before: int
) -> Generator[Chunk, None, tuple[list[str], int]]:
    """Returns the lines of its last block from the next header on, and the count before them."""
    head, delimiter, sample = _read_head(blocks, options)
    if options.transpose:
        lines = list(itertools.chain(head, *blocks))
        yield from read_grid([row for _, row in split_lines(lines, delimiter, options)], options)
        return [], 0
    if options.is_stream:
        sample = sample[: _section_length(head, sample, delimiter, options)]
    if delimiter == "," and not options.delimiter and _may_be_decimals(head, options):
        options.notify(
            "Its lines could each be one number with a decimal comma, but are taken as two. If "
            "they are one, pass --decimal ','."
        )
    layout = find_layout(sample, options, delimiter)
    empty = Chunk(layout.names, to_columns([], layout, options), layout.units, delimiter=delimiter)
    note_units(layout.units, options)
    yield empty
    # Files that were joined repeat what stands above their data, perhaps with other settings.
    above = set(head[: layout.n_above])
    done = before + layout.n_above
    n_blank = 0
    last: list[str] = []
    rest: list[str] = []
    settings = tuple(f"{q}{word}{q}{delimiter}" for word in layout.settings for q in ("", '"'))
    # Most lines are told from those by their first character, which spares hashing them.
    initials = {"\ufeff", *(text[:1] for text in (*above, *settings))}
    for lines in itertools.chain([head[layout.n_above :]], blocks):
        block = [
            ""
            if line[:1] in initials
            and (line.lstrip("\ufeff") in above or line.startswith(settings))
            else line
            for line in lines
        ]
        if options.is_stream and (at := find_new_header(block, layout.names, delimiter)) >= 0:
            rest = lines[at:]
            del block[at:]
        for i in _later_units([*last, *lines[: len(block)]], head, layout):
            if i >= len(last) and _notes_units(lines[i - len(last)], delimiter, layout, options):
                block[i - len(last)] = ""
        last = [*last, *lines[-layout.n_above :]][-layout.n_above :] if layout.units else []
        columns = parse_lines(block, delimiter, layout, options, done)
        if len(columns[0]) < len(block):
            n_blank += sum(delimiter in line and not line.strip(f' "{delimiter}') for line in block)
        done += len(block)
        yield replace(empty, columns=columns)
        if rest:
            break
    if n_blank:
        options.notify(f"Skipped {counted(n_blank, 'row')} of nothing but separators.")
    return rest, done


def _later_units(lines: list[str], head: list[str], layout: Layout) -> list[int]:
    """The places where a repeated header has its line of units."""
    if layout.units_line is None:
        return []
    header = head[layout.header_line]
    offset = layout.units_line - layout.header_line
    places = (
        i + offset for i, line in enumerate(lines if header in lines else ()) if line == header
    )
    return [i for i in places if 0 <= i < len(lines)]


def _notes_units(line: str, delimiter: str, layout: Layout, options: ReadOptions) -> bool:
    """False if the line holds data after all."""
    for _, row in split_lines([line], delimiter, _QUIET):
        if is_measured(row):
            return False
        units = units_by_name(layout.names, row)
        note_units({name: units[name] for name in layout.units if name in units}, options)
    return True


def _section_length(
    head: list[str], sample: list[Row], delimiter: str, options: ReadOptions
) -> int:
    """The rows under a later header must not decide the layout of those before it."""
    lengths = range(2, min(len(sample), SAMPLE_ROWS))
    if least := next((n for n in lengths if reaches_data(sample[:n], options)), None):
        with suppress(InputError):
            names = find_layout(sample[:least], options.quiet, delimiter).names
            if (at := find_new_header(head[least : len(sample)], names, delimiter)) >= 0:
                return least + at
    return len(sample)


def _read_head(
    blocks: Iterator[list[str]], options: ReadOptions
) -> tuple[list[str], str, list[Row]]:
    """The lines that it took to reach the data, the delimiter, and the first lines as rows."""
    head: list[str] = []
    sample: list[Row] = []
    delimiter = options.delimiter or ","
    for block in blocks:
        if not head and (declared := _EXCELS_DELIMITER.fullmatch(block[0])):
            options, block[0] = replace(options, delimiter=options.delimiter or declared[1]), ""
        head += block
        skipped = options.header_row or 0
        sizes = itertools.accumulate(map(len, head[:SAMPLE_ROWS]))
        usual = max(sum(size < _SAMPLE_CHARACTERS for size in sizes), _LEAST_SAMPLE_LINES)
        for n in (usual, _MOST_SAMPLE_LINES):
            lines = head[: skipped + n]
            if sum(line.count("\0") for line in lines) > len(lines) / 2 + 1:
                raise InputError("It is not a table of a known kind: it holds binary data.")
            delimiter = options.delimiter or _find_delimiter(lines[max(skipped - 1, 0) :], options)
            sample = [[] for _ in lines]
            for number, row in split_lines(lines, delimiter, _QUIET):
                sample[number - 1] = row
            if delimiter == WHITESPACE:
                sample = _with_spaced_names(sample, lines)
            is_enough = options.is_stream or len(lines) >= _LEAST_SAMPLE_LINES
            if is_enough and reaches_data(sample, options):
                return head, delimiter, sample
        if len(head) >= skipped + (SAMPLE_ROWS if options.is_stream else _LEAST_SAMPLE_LINES):
            break
    return head, delimiter, sample


def _with_spaced_names(sample: list[Row], lines: list[str]) -> list[Row]:
    """In an aligned header, one space stands inside a name, and more stand between two."""
    width = usual_width(list(filter(None, sample)) or [[]])
    wide = (re.split(r"\s{2,}", line.strip()) for line in lines)
    return [
        names if len(names) == width < len(row) and not is_measured(row) else row
        for row, names in zip(sample, wide, strict=True)
    ]


def _decimal_lines(lines: list[str]) -> tuple[str | None, list[str | None]]:
    """If the last lines could each be one number: the line above, and what follows their commas."""
    lines = [line for line in lines if not is_missing(line)]
    found = map(_TWO_WHOLE_NUMBERS.fullmatch, reversed(lines))
    fractions = [own[1] for own in itertools.takewhile(bool, found) if own]
    above = lines[: len(lines) - len(fractions)]
    if not any(fractions) or any(is_measured(line.split(",")) for line in above[-1:]):
        return None, []
    return (above[-1] if above else None), fractions


def _is_one_column(lines: list[str], options: ReadOptions) -> bool:
    """Whether its commas mark decimals."""
    header, fractions = _decimal_lines(lines)
    if not fractions:
        return False
    if options.decimal:
        return options.decimal == ","
    if header is not None and "," not in re.sub(r'".*"|\(.*\)|\[.*\]', "", header):
        return True
    # A whole number has no leading zero, and a row of two columns does not lack its comma.
    is_clear = any(re.match(r"0\d", own or "") for own in fractions)
    is_clear |= fractions[1:].count(None) > 0 and header is None
    return is_clear and (header is None or ", " in header)


def _may_be_decimals(head: list[str], options: ReadOptions) -> bool:
    header, fractions = _decimal_lines(head[:SAMPLE_ROWS])
    return bool(fractions) and not options.decimal and (header is None or ", " in header)


def _has_unit(line: str) -> bool:
    return is_measurement(line) and not is_number(line)


def _find_delimiter(lines: list[str], options: ReadOptions) -> str:
    """The separator that cuts the last lines evenly, and into the most numbers and times."""
    lines = [line for line in lines if line.strip(' \t;|,"')]
    is_bare = len(lines) > 1 and not {",", " "} & set(lines[0]) and all(map(is_number, lines[1:]))
    has_units = len(lines) > 1 and "," not in lines[0] and all(map(_has_unit, lines[1:]))
    if is_bare or has_units or _is_one_column(lines, options):
        return ";"

    def merit(delimiter: str, n: int) -> tuple[float, float]:
        rows = [row for _, row in split_lines(lines[-n:], delimiter, _QUIET) if not is_blank(row)]
        if not rows or (width := usual_width(rows)) < 2:
            return 0, 0
        even = sum(len(row) >= width for row in rows) / len(rows)
        cells = [cell for row in rows for cell in row[:50] if cell.strip()]
        # By length, or a decimal comma would make a good separator.
        values = sum(len(cell) for cell in cells if is_measurement(cell) or is_time(cell))
        numbers = values / max(sum(map(len, cells)), 1)
        # Spaces also stand inside dates and names, so they come last.
        preference = 0.5 if delimiter == WHITESPACE else 1
        return preference * (even > 0.5) * (1 if n > 2 else 0.9 * (numbers > 0)), numbers

    # A stream may so far have sent many titles and one row.
    return max(_DELIMITERS, key=lambda delimiter: max(merit(delimiter, n) for n in (30, 2)))
