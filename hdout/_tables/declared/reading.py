"""Reads the lines of a declared format, with its parser for the headers."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import pyarrow.compute as pc

from hdout._errors import counted
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.declared import influx, labview, toa5
from hdout._tables.declared.section import Parser, Section
from hdout._tables.fields import parse_lines, split_lines
from hdout._tables.sample import Row
from hdout._tables.sections import ByName
from hdout._tables.units import note_units

_MOST_TITLES = 10
_FORMATS: dict[re.Pattern[str], Callable[[str], Parser]] = {
    toa5.SIGNATURE: toa5.Toa5,
    labview.SIGNATURE: labview.Labview,
    influx.SIGNATURE: influx.Influx,
}


def find_parser(head: list[str], options: ReadOptions) -> Parser | None:
    """None also if the user has said where the header is. Titles in `head` are made blank."""
    if options.header_row or options.header is False or options.transpose:
        return None
    for i, line in enumerate(head[:_MOST_TITLES]):
        for signature, parser in _FORMATS.items():
            if found := signature.match(line):
                if n_titles := sum(bool(title.strip()) for title in head[:i]):
                    options.notify(f"Skipped {counted(n_titles, 'line')} above the table.")
                head[:i] = [""] * i
                return parser(options.delimiter or found[1])
    return None


def read_declared(
    blocks: Iterator[list[str]], parser: Parser, options: ReadOptions
) -> Iterator[Chunk]:
    """A chunk for each block, whatever headers it holds."""
    columns = ByName(options)
    section = None
    has_data = False
    done = 0
    for block in blocks:
        chunks = []
        for start, lines, is_header in _runs(block, parser):
            if is_header:
                parser.take(_fields(lines[0], parser))
                section = None
            else:
                section = section or parser.section(_fields(lines[0], parser))
                chunks.append(columns.placed(_chunk(lines, section, parser, options, done + start)))
        done += len(block)
        if chunks:
            has_data = True
            yield Chunk.joined(chunks)
    if not has_data:
        yield _chunk([], parser.section([]), parser, options, done)


def _runs(block: list[str], parser: Parser) -> Iterator[tuple[int, list[str], bool]]:
    """Each line of a header, and each run of data, with its place and which of the two it is."""
    start = 0
    while start < len(block):
        end = start + 1
        if block[start].strip(f" {parser.delimiter}"):
            is_header = parser.is_header(block[start])
            while not is_header and end < len(block) and not parser.is_header(block[end]):
                end += 1
            yield start, block[start:end], is_header
        start = end


def _fields(line: str, parser: Parser) -> Row:
    rows = split_lines([line], parser.delimiter, ReadOptions(is_stream=True))
    return (rows and rows[0][1]) or line.split(parser.delimiter)


def _chunk(
    lines: list[str], section: Section, parser: Parser, options: ReadOptions, before: int
) -> Chunk:
    layout = section.layout
    note_units(layout.units, options)
    columns = parse_lines(lines, parser.delimiter, layout, options, before)
    for j, default in section.defaults.items():
        columns[j] = pc.if_else(pc.equal(columns[j], ""), default, columns[j])
    shown = [j for j in range(len(columns)) if j not in section.hidden]
    chunk = Chunk([layout.names[j] for j in shown], [columns[j] for j in shown], layout.units)
    return replace(
        chunk, delimiter=parser.delimiter, roles=section.roles, stated_decimal=section.decimal
    )
