"""Lines to fields. Arrow parses the bulk; the standard library, the head and anything ragged."""

import csv
import itertools

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hdout._tables.chunk import ReadOptions
from hdout._tables.grid import to_columns
from hdout._tables.header import Layout
from hdout._tables.numbers import is_number
from hdout._tables.sample import WHITESPACE, Row

# Setting Arrow up takes longer than a live stream's few lines do.
_LEAST_FOR_ARROW = 16


def parse_lines(
    lines: list[str], delimiter: str, layout: Layout, options: ReadOptions, before: int
) -> list[pa.Array]:
    """Columns of text. `before` is the count of the lines before these."""
    return _parse_with_arrow(lines, delimiter, layout) or to_columns(
        split_lines(lines, delimiter, options, before), layout, options
    )


def split_lines(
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
    for width in dict.fromkeys((n, layout.width or n)):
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
