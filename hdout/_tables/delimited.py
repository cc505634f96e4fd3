"""CSV and its kin. Arrow parses the bulk; the standard library, the head and anything ragged."""

import csv
import itertools
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hdout._errors import InputError, counted
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.grid import read_grid, to_columns
from hdout._tables.header import Layout, find_layout, reaches_data
from hdout._tables.numbers import is_number
from hdout._tables.sample import SAMPLE_ROWS, Row, is_blank, is_time, usual_width
from hdout._tables.sections import by_name, find_new_header

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_SAMPLE_CHARACTERS = 2**18
_LEAST_SAMPLE_LINES = 12
_MOST_SAMPLE_LINES = 2000
# Setting Arrow up takes longer than a live stream's few lines do.
_LEAST_FOR_ARROW = 16
_EXCELS_DELIMITER = re.compile(r'"?sep=(.)"?')
_QUIET = ReadOptions(is_stream=True)


def read_delimited(blocks: Iterator[list[str]], options: ReadOptions) -> Iterator[Chunk]:
    return by_name(_read_sections(blocks, options), options)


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
        yield from read_grid([row for _, row in _split(lines, delimiter, options)], options)
        return [], 0
    if options.is_stream:
        sample = sample[: _section_length(head, sample, delimiter, options)]
    layout = find_layout(sample, options)
    empty = Chunk(layout.names, to_columns([], layout, options), layout.units, delimiter=delimiter)
    yield empty
    # Files that were joined repeat what stands above their data, perhaps with other settings.
    above = set(head[: layout.n_above])
    done = before + layout.n_above
    n_blank = 0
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
        columns = _parse_with_arrow(block, delimiter, layout)
        if columns is None:
            columns = to_columns(_split(block, delimiter, options, done), layout, options)
        if len(columns[0]) < len(block):
            n_blank += sum(delimiter in line and not line.strip(f' "{delimiter}') for line in block)
        done += len(block)
        yield replace(empty, columns=columns)
        if rest:
            break
    if n_blank:
        options.notify(f"Skipped {counted(n_blank, 'row')} of nothing but separators.")
    return rest, done


def _section_length(
    head: list[str], sample: list[Row], delimiter: str, options: ReadOptions
) -> int:
    """The rows under a later header must not decide the layout of those before it."""
    lengths = range(2, min(len(sample), SAMPLE_ROWS))
    if least := next((n for n in lengths if reaches_data(sample[:n], options)), None):
        with suppress(InputError):
            names = find_layout(sample[:least], replace(options, notify=lambda _: None)).names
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
            delimiter = options.delimiter or _find_delimiter(lines[max(skipped - 1, 0) :])
            sample = [[] for _ in lines]
            for number, row in _split(lines, delimiter, _QUIET):
                sample[number - 1] = row
            is_enough = options.is_stream or len(lines) >= _LEAST_SAMPLE_LINES
            if is_enough and reaches_data(sample, options):
                return head, delimiter, sample
        if len(head) >= skipped + (SAMPLE_ROWS if options.is_stream else _LEAST_SAMPLE_LINES):
            break
    return head, delimiter, sample


def _find_delimiter(lines: list[str]) -> str:
    """The separator that cuts the last lines evenly, and into the most numbers and times."""
    lines = [line for line in lines if line.strip(' \t;|,"')]
    if len(lines) > 1 and not {",", " "} & set(lines[0]) and all(map(is_number, lines[1:])):
        # One column, whose commas mark decimals.
        return ";"

    def merit(delimiter: str, n: int) -> tuple[float, float]:
        rows = [row for _, row in _split(lines[-n:], delimiter, _QUIET) if not is_blank(row)]
        if not rows or (width := usual_width(rows)) < 2:
            return 0, 0
        even = sum(len(row) >= width for row in rows) / len(rows)
        cells = [cell for row in rows for cell in row[:50] if cell.strip()]
        # By length, or a decimal comma would make a good separator.
        values = sum(len(cell) for cell in cells if is_number(cell) or is_time(cell))
        numbers = values / max(sum(map(len, cells)), 1)
        # Spaces also stand inside dates and names, so they come last.
        preference = 0.5 if delimiter == WHITESPACE else 1
        return preference * (even > 0.5) * (1 if n > 2 else 0.9 * (numbers > 0)), numbers

    # A stream may so far have sent many titles and one row.
    return max(_DELIMITERS, key=lambda delimiter: max(merit(delimiter, n) for n in (30, 2)))


def _split(
    lines: list[str], delimiter: str, options: ReadOptions, before: int = 0
) -> list[tuple[int, Row]]:
    """Each row, with the number of its last line."""
    if delimiter == WHITESPACE:
        lines = [line.strip() for line in lines]
    rows, done = [], 0
    while done < len(lines):
        # Only a quote that never closes reads on into the added line.
        rest = itertools.chain((lines[i] + "\n" for i in range(done, len(lines))), ["\n"])
        reader, first = csv.reader(rest, delimiter=delimiter, skipinitialspace=True), done
        try:
            for row in reader:
                end = first + reader.line_num
                if end > len(lines) or (end > done + 1 and _swallows_rows(row, delimiter)):
                    break
                rows.append((before + end, row))
                done = end
        except csv.Error:
            pass
        if done < len(lines):
            done += 1
            options.reject(before + done, "has a quote that never closes")
    return rows


def _swallows_rows(row: Row, delimiter: str) -> bool:
    """Whether a cell's own lines are rows of numbers, as between two stray quotes."""
    inner = (line.split(delimiter) for cell in row for line in cell.split("\n")[1:])
    return any(sum(map(is_number, cells)) > max(len(cells) / 2, 1) for cells in inner)


def _parse_with_arrow(block: list[str], delimiter: str, layout: Layout) -> list[pa.Array] | None:
    """None if the block needs the slow parser, which is lenient and can name a line."""
    text, n = "\n".join(block) + "\n", len(layout.names)
    is_odd = '"' in text and (f'{delimiter} "' in text or text.count('"') % 2)
    if (
        len(block) < _LEAST_FOR_ARROW
        or delimiter == WHITESPACE
        or is_odd
        or not delimiter.isascii()
    ):
        return None
    raw = text.encode()
    for width in dict.fromkeys((n, layout.width)):
        names = [str(j) for j in range(width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(raw),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(raw) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
            break
        except pa.ArrowInvalid:
            pass
    else:
        return None
    if len(table) != len(block) - block.count(""):
        return None
    is_empty = pa.repeat(True, len(table))
    for column in table.columns:
        is_empty = pc.and_(is_empty, pc.equal(pc.utf8_trim_whitespace(column), ""))
        if not pc.any(is_empty).as_py():
            break
    else:
        table = table.filter(pc.invert(is_empty))
    absent = [pa.repeat("", len(table))] * (n - width)
    return [column.combine_chunks() for column in table.columns] + absent
