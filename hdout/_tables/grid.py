"""Rows of text cells, as a CSV file or a sheet has them, to chunks."""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import pyarrow as pa

from hdout._tables.asides import CLOSING
from hdout._tables.chunk import CHUNK_CELLS, Chunk, ReadOptions
from hdout._tables.header import Layout, find_layout
from hdout._tables.numbers import is_meant_as_number, is_word
from hdout._tables.sample import SAMPLE_ROWS, Row, is_blank, is_time, usual_width


def read_grid(rows: Iterable[Row], options: ReadOptions) -> Iterator[Chunk]:
    """Rows that may leave out the empty cells at their end."""
    if options.transpose:
        rows, options = _transposed(list(rows), options), replace(options, header_row=None)
    rows = iter(rows)
    sample = list(itertools.islice(rows, SAMPLE_ROWS + (options.header_row or 0)))
    width = max((j + 1 for row in sample for j, cell in enumerate(row) if cell), default=0)
    layout = find_layout([(row + [""] * width)[:width] for row in sample], options)
    layout, above = replace(layout, width=0), sample[: layout.n_above]
    numbered = enumerate(itertools.chain(sample[len(above) :], rows), len(above) + 1)
    body = ((number, row) for number, row in numbered if row not in above)
    yield Chunk(layout.names, to_columns([], layout, options), layout.units)
    while block := list(itertools.islice(body, max(CHUNK_CELLS // 4 // width, 16))):
        yield Chunk(layout.names, to_columns(block, layout, options), layout.units)


def to_columns(rows: list[tuple[int, Row]], layout: Layout, options: ReadOptions) -> list[pa.Array]:
    """Numbered rows as columns of text. Blank rows and remarks are dropped."""
    n, kept = len(layout.names), []
    for number, row in rows:
        if is_blank(row):
            continue
        if len(row) >= layout.width and is_blank(row[n:]):
            kept.append(row[:n] + [""] * (n - len(row)))
        elif _is_remark(row) or (not options.is_stream and _is_trailer(row, layout)):
            options.skip_remark(number, " ".join(row))
        else:
            shown = " | ".join(row)[:60]
            options.reject(number, f"has {len(row)} field(s) where the table has {n}: {shown!r}")
    cells: Iterator[tuple[str, ...]] = zip(*kept, strict=True) if kept else iter([()] * n)
    return [pa.array(column, pa.string()) for column in cells]


def _is_trailer(row: Row, layout: Layout) -> bool:
    """A word, perhaps with a value, where rows begin with a time or a number."""
    first = row[0].strip()
    is_worded = first[:1].isalpha() and is_word(first) and not is_time(first)
    return is_worded and len(row) <= 2 and not layout.has_names_first


def _is_remark(row: Row) -> bool:
    """A comment, or words such as "End of report"; but not a row that was cut short."""
    first = row[0].strip()
    if first.startswith(("# ", "//", "***")) or (first.startswith("#") and len(row) == 1):
        return True
    if re.match(CLOSING, first):
        return True
    is_prose = " " in first and is_word(first) and not is_meant_as_number(first)
    return is_prose and (len(first.split()) > 2 or not any(map(is_meant_as_number, row)))


def _transposed(rows: list[Row], options: ReadOptions) -> list[Row]:
    """Without the titles, which are told by their few cells."""
    rows = [row for row in rows[(options.header_row or 1) - 1 :] if not is_blank(row)]
    if not rows:
        return []
    width = usual_width([[cell for cell in row if cell] for row in rows])
    table = list(itertools.dropwhile(lambda row: 2 * sum(map(bool, row)) <= width, rows))
    if len(table) < len(rows):
        options.notify(f"Skipped the title {' '.join(rows[0]).strip()[:60]!r}.")
    # R leaves the column of row names out of the header.
    if len(table) > 1 and len(table[0]) == len(table[1]) - 1:
        table[0] = ["", *table[0]]
    return [list(column) for column in itertools.zip_longest(*table, fillvalue="")]
