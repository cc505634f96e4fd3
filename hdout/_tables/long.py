"""Recognises a long table, of one reading a row, as historians export it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdout._errors import listing
from hdout._names import find_names, name_key
from hdout._tables import roles as role
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.pivot import Form, Pivot, joined_cells
from hdout._tables.roles import locate, role_of
from hdout._tables.timing import date_parts, find_timing

VALUE_NAME = re.compile(
    r"(num(eric)?|float|double|tag|var|measured)?value|val|v|reading|(mess)?wert"
)
# In order of preference.
_TAG_NAMES = "field tag sensor variable metric parameter signal point channel item measurement"
TAG_NAME = re.compile(
    rf"({_TAG_NAMES.replace(' ', '|')}|topic|key|node|var|entity)(name|id|path)?|name|id"
)
QUALITY_NAME = re.compile(r"(opc|data)?quality(code)?|status(code)?|validity|qual|q|(is)?good")
UNIT_NAME = re.compile(r"(eng(ineering)?)?units?|uom|einheit")
_MOST_FIELDS = 24
# A stream is held for so many rows while it may yet prove long.
_LEAST_ROWS = 6
_SAMPLE_ROWS = 20_000


def widened(chunks: Iterator[Chunk], options: ReadOptions, *, is_live: bool) -> Iterator[Chunk]:
    """The chunks as they are, unless the table is long.

    A live stream in time order gives each row once it is complete. Anything else is read whole.
    """
    if (first := next(chunks, None)) is None:
        return
    found = _find_form(first, options)
    while found and not found.is_long and len(first) < _LEAST_ROWS and (more := next(chunks, None)):
        first = Chunk.joined([first, more])
        found = _find_form(first, options)
    chunks = itertools.chain([first], chunks)
    if not (found and found.is_long):
        yield from chunks
        return
    form = found.form
    tags = listing([first.names[j] for j in form.tags])
    options.notify(f"It has one reading a row, so each {tags} becomes a column.")
    pivot = Pivot(form, options)
    readings = map(pivot.readings, chunks)
    if is_live and options.is_stream and pivot.is_in_time_order(first):
        yield from filter(len, map(pivot.take, readings))
    elif options.memory.is_kept and form.timing:
        yield from filter(len, [pivot.take_all(Chunk.joined(list(readings)))])
    else:
        yield pivot.whole(Chunk.joined(list(readings)))
        return
    if len(rows := pivot.rest()):
        yield rows


class _Found(NamedTuple):
    """The columns that a long table would have, and whether its rows bear that out."""

    form: Form
    is_long: bool


def _find_form(chunk: Chunk, options: ReadOptions) -> _Found | None:
    names, known = [name_key(name) for name in chunk.names], options.expected_keys
    chosen = [*options.columns, *(options.expected.names if options.expected and known else ())]
    if not (2 <= len(names) <= _MOST_FIELDS and len(chunk)):
        return None
    if chosen and None not in find_names(list(dict.fromkeys(chosen)), chunk.names):
        return None
    chunk = chunk.take(np.arange(min(len(chunk), _SAMPLE_ROWS)))
    quiet, keys = replace(options, notify=lambda _: None), locate(options.keys, chunk.names)
    free = [j for j in range(len(names)) if j not in keys]
    stamps = free if options.time is None else locate([options.time], chunk.names)
    timing = find_timing(chunk, stamps, quiet)
    free = [j for j in free if not (timing and j in timing.columns)]
    quality, unit, named = (
        next((j for j in free if pattern.fullmatch(names[j])), None)
        for pattern in (QUALITY_NAME, UNIT_NAME, VALUE_NAME)
    )
    taken = {*date_parts(chunk, free).values(), quality, unit}
    roles = {j: role_of(chunk, j, quiet) for j in free if j not in taken}
    tagged = sorted(
        (j for j in roles if TAG_NAME.fullmatch(names[j])), key=lambda j: _rank(names[j])
    )
    # InfluxDB numbers its series in "table".
    numeric = [
        j for j in roles if roles[j] == role.SENSOR and j not in tagged and names[j] != "table"
    ]
    if (value := numeric[0] if named is None and len(numeric) == 1 else named) is None:
        return None
    texts = [j for j in roles if roles[j] == role.TEXT and j not in (*tagged, value)]
    candidates = [j for j in tagged + texts if not _is_stamp(chunk, j, quiet)]
    sample = None
    if timing is None:
        others = (j for j in roles if j not in (*candidates[:1], value))
        sample = min(others, key=lambda j: roles[j] != role.TIME, default=None)
        candidates = [j for j in candidates if j != sample]
    if not candidates or (timing is None and sample is None):
        return None
    moments = timing.times(chunk).micros.tolist() if timing else _texts(chunk, [sample or 0])
    rows = list(zip(moments, _texts(chunk, keys), strict=True))
    tags = _choose_tags(chunk, candidates, rows, known)
    cells, is_alone, is_tagged = _texts(chunk, tags), set(numeric) <= {value}, tags[0] in tagged
    # Several tags share a time, and tell its readings apart.
    is_shared = len(set(zip(rows, cells, strict=True))) >= 1.5 * len(set(rows))
    recurs = 1 < len(set(cells)) <= len(cells) / 2
    if not known.isdisjoint(map(name_key, set(cells))):
        is_long = True
    elif timing is None:
        is_long = is_shared and is_tagged and is_alone and recurs
    elif is_tagged and is_alone:
        is_long = is_shared or recurs or (value == named and names[tags[0]] != "id")
    else:
        is_long = is_shared and (is_alone or is_tagged)
    timing = timing and find_timing(chunk, stamps, options)
    return _Found(Form(tags, value, keys, timing, sample, quality, unit), is_long)


def _rank(name: str) -> int:
    order = _TAG_NAMES.split()
    return next((i for i, start in enumerate(order) if name.startswith(start)), len(order))


def _is_stamp(chunk: Chunk, j: int, options: ReadOptions) -> bool:
    return find_timing(chunk, [j], replace(options, time=None)) is not None


def _choose_tags(
    chunk: Chunk, candidates: list[int], rows: list[tuple[object, str]], known: frozenset[str]
) -> list[int]:
    """The columns that name a series: those that give a model's names, or else the fewest."""
    some = candidates[:6]
    choices = [list(c) for n in (1, 2, 3) for c in itertools.combinations(some, n)]
    cells = [_texts(chunk, tags) for tags in choices]
    hits = [len(known.intersection(map(name_key, set(own)))) for own in cells]
    if max(hits):
        return choices[hits.index(max(hits))]
    # A column that differs in nearly every row is a message's number, and no tag.
    counts = [
        len(set(zip(rows, own, strict=True))) * (len(set(own)) <= max(len(own) / 2, 1) or i == 0)
        for i, own in enumerate(cells)
    ]
    return next(tags for tags, n in zip(choices, counts, strict=True) if n >= 0.9 * max(counts))


def _texts(chunk: Chunk, columns: list[int]) -> list[str]:
    return joined_cells(chunk, columns).to_pylist()
