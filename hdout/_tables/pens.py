"""Aligns sensors that each have a time column of their own, as a trend's pens are exported."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import listing
from hdout._names import name_key
from hdout._tables.alignment import Readings, assign_rows, in_time_order
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.dates import is_moment_text, is_time_of_day
from hdout._tables.numbers import as_text, is_measurement, is_number, some_cells, to_floats
from hdout._tables.timing import TIME_NAME, find_timing
from hdout._time import NO_TIME

_TIME_WORDS = re.compile(
    r"(?i)time|date|datum|zeit|stamp|stempel|epoch|unnamed|x_value|\(.*\)|\[.*\]|\bt?s\b|_ts?$|[\W\d_]"
)
_ELAPSED = re.compile(r"(?i)(x_value|time|zeit|t)\b[\W\d]*([mµu]?s|sec|min|h)?[\W\d]*|.*[\s_.]time")


class _Pen(NamedTuple):
    """The places of its time columns, and of all of its columns."""

    stamps: list[int]
    columns: range


def aligned(chunks: Iterator[Chunk], options: ReadOptions, *, is_live: bool) -> Iterator[Chunk]:
    """The chunks as they are, while the pens' times agree. The rest is read whole."""
    pens = None
    for chunk in chunks:
        if pens is None and len(chunk):
            pens = _find_pens(chunk)
        if not pens or _agree(chunk, pens):
            yield chunk
            continue
        names = listing([chunk.names[pen.stamps[0]] for pen in pens])
        if is_live or not _are_named_as_pens(chunk, pens):
            options.notify(
                f"Warning: the times in {names} differ, but each line is taken as one row. If "
                "each sensor has its own time, export one time column or a long table."
            )
            pens = []
            yield chunk
        else:
            options.notify(f"The times in {names} differ, so rows are made by time, not by line.")
            yield _by_time(Chunk.joined([chunk, *chunks]), pens, options)


def _find_pens(chunk: Chunk) -> list[_Pen]:
    """Runs of columns that each begin, or each end, with a time and hold some number."""
    width = len(chunk.names)
    if chunk.is_sparse or not 4 <= width <= 10_000:
        return []
    is_stamp = [_is_stamp(chunk, j) for j in range(width)]
    runs = [list(run) for own, run in itertools.groupby(range(width), is_stamp.__getitem__) if own]
    if len(runs) < 2:
        return []
    if runs[-1][-1] == width - 1:
        edges = [0, *(run[-1] + 1 for run in runs)]
    else:
        edges = [0, *(run[0] for run in runs[1:]), width]
    pens = [
        _Pen(run, range(*own)) for run, own in zip(runs, itertools.pairwise(edges), strict=True)
    ]
    values = ([j for j in pen.columns if j not in pen.stamps] for pen in pens)
    has_numbers = all(any(_holds_numbers(chunk.columns[j]) for j in own) for own in values)
    if not has_numbers or len(set(map(len, runs))) > 1:
        return []
    # Many records have a second time somewhere among their columns.
    is_regular = len({len(pen.columns) for pen in pens}) == 1
    return pens if is_regular or _are_named_as_pens(chunk, pens) else []


def _is_stamp(chunk: Chunk, j: int) -> bool:
    name = str(chunk.names[j])
    first = next(filter(None, as_text(chunk.columns[j][:3]).to_pylist()), "")
    if not is_number(first) and (is_moment_text(first) or is_time_of_day(first)):
        return True
    if not (_ELAPSED.fullmatch(name) or TIME_NAME.search(name)):
        return False
    values = to_floats(chunk.columns[j][:1000], chunk.decimal)[0]
    values = values[~np.isnan(values)]
    is_rising = len(values) > 1 and bool((values[1:] > values[:-1]).all())
    return is_rising and bool(_ELAPSED.fullmatch(name) or values[0] > 1e9)


def _holds_numbers(column: pa.Array) -> bool:
    return any(map(is_measurement, some_cells(column[:1000], 20)))


def _agree(chunk: Chunk, pens: list[_Pen]) -> bool:
    first, *others = ([as_text(chunk.columns[j]) for j in pen.stamps] for pen in pens)
    return all(own == first for own in others)


def _are_named_as_pens(chunk: Chunk, pens: list[_Pen]) -> bool:
    """And not as two moments of one record, such as "started" and "ended"."""

    def stem(j: int) -> str:
        return name_key(_TIME_WORDS.sub("", str(chunk.names[j])))

    stems = [stem(pen.stamps[0]) for pen in pens]
    return len(set(stems)) == 1 or all(
        any(own in stem(j) for j in pen.columns if j not in pen.stamps)
        for own, pen in zip(stems, pens, strict=True)
    )


def _by_time(chunk: Chunk, pens: list[_Pen], options: ReadOptions) -> Chunk:
    """The first pen's time columns become those of the rows."""
    times = [_micros(chunk, pen, options) for pen in pens]
    lines = [np.flatnonzero(own != NO_TIME) for own in times]
    micros = np.concatenate([own[known] for own, known in zip(times, lines, strict=True)])
    owners = np.repeat(np.arange(len(pens)), list(map(len, lines)))
    readings = Readings(micros, owners, np.zeros_like(owners))
    order = in_time_order(readings)
    readings = Readings(*(part[order] for part in readings))
    rows = assign_rows(readings, readings.step(), None)[0]
    places = np.full((len(pens), rows.max(initial=-1) + 1), -1)
    places[readings.tags, rows] = np.concatenate(lines)[order]
    columns = [
        chunk.columns[j].take(pa.array(own, mask=own < 0))
        for pen, own in zip(pens, places, strict=True)
        for j in pen.columns
    ]
    for alike in zip(*(pen.stamps for pen in pens), strict=True):
        columns[alike[0]] = pc.coalesce(*(columns[j].cast(pa.string()) for j in alike))
    return replace(chunk, columns=columns)


def _micros(chunk: Chunk, pen: _Pen, options: ReadOptions) -> np.ndarray:
    """Of dates, or else of an elapsed time or a time of day."""
    column = chunk.columns[pen.stamps[0]]
    quiet = replace(options.quiet, time=None)
    if any(map(is_time_of_day, some_cells(column, 3))) and len(pen.stamps) == 1:
        column = pc.binary_join_element_wise("2000-01-01", as_text(column), " ")
        timing = find_timing(Chunk(["time"], [column]), [0], quiet)
        micros = timing.times(Chunk(["time"], [column])).micros if timing else None
    else:
        timing = find_timing(chunk, pen.stamps, quiet)
        micros = timing.times(chunk).micros if timing else None
    if micros is None:
        elapsed = to_floats(column, chunk.decimal)[0]
        is_known = np.abs(elapsed) < 2**32
        micros = np.where(is_known, np.round(np.where(is_known, elapsed, 0) * 1e9), NO_TIME)
    is_blank = pc.equal(pc.utf8_trim_whitespace(as_text(chunk.columns[pen.stamps[0]])), "")
    micros = np.where(is_blank.to_numpy(zero_copy_only=False), NO_TIME, micros.astype(np.int64))
    for j in (j for j in pen.columns if j not in pen.stamps):
        lost = chunk.columns[j].take(np.flatnonzero(micros == NO_TIME))
        if _holds_numbers(lost):
            name = chunk.names[pen.stamps[0]]
            options.notify(f"Skipped readings of {chunk.names[j]!r} with no time in {name!r}.")
    return micros
