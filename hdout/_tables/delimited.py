"""CSV and its kin. Arrow parses the bulk; the standard library, the head and anything ragged."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hdout._errors import InputError
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.grid import SAMPLE_ROWS, Row, find_layout, is_blank, to_columns, usual_width
from hdout._tables.numbers import is_number

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
_CHUNK_CHARACTERS = 2**23
_SAMPLE_CHARACTERS = 2**18
_LEAST_SAMPLE_LINES = 12
_MOST_LINES_IN_A_CELL = 1000


def read_delimited(lines: Iterator[str], options: ReadOptions) -> Iterator[Chunk]:
    head = list(itertools.islice(lines, _LEAST_SAMPLE_LINES))
    head += _take(
        lines, _SAMPLE_CHARACTERS, SAMPLE_ROWS, quotes=sum(line.count('"') for line in head)
    )
    if sum(line.count("\0") for line in head) > len(head) / 2 + 1:
        raise InputError("It is not a table of a known kind: it holds binary data.")
    declared = declared_delimiter(head[0]) if head else None
    if declared:
        head[0] = "\n"
    delimiter = options.delimiter or declared or find_delimiter(head)
    numbered = list(split_lines(head, delimiter))
    names, n_above, decimal = find_layout([row for _, row in numbered], options)
    done = numbered[n_above - 1][0] if n_above else 0
    rest, n_blank = itertools.chain(head[done:], lines), 0
    yield Chunk(names, to_columns([], len(names)), decimal)
    header = head[done - 1] if isinstance(names[0], str) else None
    while block := _take(rest, _CHUNK_CHARACTERS):
        # Files that were joined repeat their header.
        block = ["\n" if line == header else line for line in block]
        columns = _parse_with_arrow(block, delimiter, len(names))
        if columns is None:
            columns = to_columns(split_lines(block, delimiter, done), len(names))
        if len(columns[0]) < len(block):
            n_blank += sum(
                delimiter in line and not line.strip(f' \n"{delimiter}') for line in block
            )
        done += len(block)
        yield Chunk(names, columns, decimal)
    if n_blank:
        options.notify(f"Skipped {n_blank} row(s) of nothing but separators.")


def declared_delimiter(line: str) -> str | None:
    """Excel's first line, "sep=;"."""
    match = re.fullmatch(r'"?sep=(.)"?\n?', line)
    return match[1] if match else None


def find_delimiter(lines: list[str]) -> str:
    """The separator that cuts the lines evenly, and into the most numbers."""

    def merit(delimiter: str) -> tuple[float, float]:
        try:
            rows = [row for _, row in split_lines(lines[-30:], delimiter) if not is_blank(row)]
        except InputError:
            return 0, 0
        if not rows or (width := usual_width(rows)) < 2:
            return 0, 0
        even = sum(len(row) >= width for row in rows) / len(rows)
        cells = [cell for row in rows for cell in row[:50] if cell.strip()]
        # Spaces also stand inside dates and names, so they come last.
        preference = 0.5 if delimiter == WHITESPACE else 1
        return preference * (even > 0.5), sum(map(is_number, cells)) / len(cells)

    return max(_DELIMITERS, key=merit)


def split_lines(lines: Iterable[str], delimiter: str, before: int = 0) -> Iterator[tuple[int, Row]]:
    """Each row, with the number of its last line."""
    if delimiter == WHITESPACE:
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            yield before + reader.line_num, row
    except csv.Error as error:
        raise InputError(
            f"Line {before + reader.line_num} has a quote that never closes: {error}."
        ) from None


def _take(
    lines: Iterator[str], characters: int, most: int | None = None, quotes: int = 0
) -> list[str]:
    """About this much text, not ending inside a quoted cell."""
    block, size, extra = [], 0, 0
    for line in lines:
        block.append(line)
        size, quotes = size + len(line), quotes + line.count('"')
        if size >= characters or (most and len(block) >= most):
            extra += 1
            if quotes % 2 == 0 or extra > _MOST_LINES_IN_A_CELL:
                break
    return block


def _parse_with_arrow(block: list[str], delimiter: str, width: int) -> list[pa.Array] | None:
    """None if the block needs the slow parser, which is lenient and can name a line."""
    text = "".join(block)
    if delimiter == WHITESPACE or f'{delimiter} "' in text or not delimiter.isascii():
        return None
    names, raw = [str(j) for j in range(width)], text.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(raw),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(raw) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    is_empty = pa.repeat(True, len(table))
    for column in table.columns:
        is_empty = pc.and_(is_empty, pc.equal(pc.utf8_trim_whitespace(column), ""))
        if not pc.any(is_empty).as_py():
            break
    else:
        table = table.filter(pc.invert(is_empty))
    return [column.combine_chunks() for column in table.columns]
