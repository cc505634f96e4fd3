"""Recognises a long table, of one reading a row, as historians export it."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hdout._errors import listing
from hdout._names import find_names, name_key
from hdout._records import QUALITY_NAME, READING_NAME, TAG_NAME, TAG_STEMS, UNIT_NAME, VALUE_NAME
from hdout._tables import roles as role
from hdout._tables import series
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import holds_arrays, some_cells, to_floats
from hdout._tables.pivot import Form, Pivot, joined_cells
from hdout._tables.roles import locate, role_of
from hdout._tables.timing import Timing, date_parts, find_timing

_MOST_FIELDS = 60
# A stream is held for so many rows while it may yet prove long.
_LEAST_ROWS = 6
_SAMPLE_ROWS = 20_000
_MOST_CANDIDATES = 6
# A column with no more whole values than this may be a machine's state.
_MOST_STATES = 12
_MEAN_NAME = re.compile(rf"{READING_NAME.pattern}|result|mean|avg|average|valueavg|measurement")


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
    if found and found.is_long and not is_live and (later := list(chunks)):
        # Its first rows may all be of one series.
        first = Chunk.joined([first, *later])
        found = _find_form(first, options)
    chunks = itertools.chain([first], chunks)
    if not (found and found.is_long):
        yield from chunks
        return
    form = _announced(first, found, options)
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
    """The columns that a long table would have, and whether its rows bear that out.

    `spare` are the other columns of numbers.
    """

    form: Form
    is_long: bool
    spare: list[int]


def _announced(chunk: Chunk, found: _Found, options: ReadOptions) -> Form:
    form = found.form
    tags = listing([chunk.names[j] for j in form.tags])
    spare = f" Not used: {listing([chunk.names[j] for j in found.spare])}." * bool(found.spare)
    options.notify(f"It has one reading a row, so each {tags} becomes a column.{spare}")
    # From here on, what is assumed about the times must be said.
    return replace(form, timing=form.timing and _timing(chunk, form.keys, options))


def _timing(chunk: Chunk, keys: list[int], options: ReadOptions) -> Timing | None:
    if options.time is not None:
        return find_timing(chunk, locate([options.time], chunk.names), options)
    return find_timing(chunk, (j for j in range(len(chunk.names)) if j not in keys), options)


def _find_form(chunk: Chunk, options: ReadOptions) -> _Found | None:
    known = options.expected_keys
    chosen = [*options.columns, *(options.expected.names if options.expected and known else ())]
    if not (2 <= len(chunk.names) <= _MOST_FIELDS and len(chunk)):
        return None
    if chosen and None not in find_names(list(dict.fromkeys(chosen)), chunk.names):
        return None
    head = np.arange(min(len(chunk), _SAMPLE_ROWS))
    rest = np.arange(len(head), len(chunk), len(chunk) // 5000 + 1)
    return _Sample(chunk.take(np.r_[head, rest]), options.quiet).find_form()


class _Sample:
    """Some rows of a table, and what their columns would be in a long one."""

    def __init__(self, chunk: Chunk, options: ReadOptions) -> None:
        self._chunk = chunk
        self._options = options
        self._names = [name_key(name) for name in chunk.names]
        self._keys = locate(options.keys, chunk.names)
        self._timing = _timing(chunk, self._keys, options)
        taken = {*self._keys, *(self._timing.columns if self._timing else ())}
        free = [j for j, own in enumerate(chunk.columns) if not (j in taken or holds_arrays(own))]
        undeclared = [j for j in free if chunk.names[j] not in chunk.roles]
        self._quality = next(iter(self._named(QUALITY_NAME, undeclared)), None)
        self._unit = next(iter(self._named(UNIT_NAME, free)), None)
        taken = {
            *date_parts(chunk, free).values(),
            *(j for j in (self._quality, self._unit) if j is not None),
        }
        self._roles = {j: role_of(chunk, j, options) for j in free if j not in taken}
        self._tagged = sorted(self._named(TAG_NAME, list(self._roles)), key=self._rank)
        self._has_clock = bool(self._timing or self._with_role(role.TIME))
        self._numeric = [j for j in self._with_role(role.SENSOR) if j not in self._tagged]

    def find_form(self) -> _Found | None:
        values = self._value_columns()
        candidates = self._tag_columns(values) if values else []
        if not values and len(self._numeric) == 2 and self._has_clock:
            # One of the two may number the tags.
            candidates = [j for j in self._numeric if self._is_numbering(j)][:1]
            values = [j for j in self._numeric if j not in candidates] * len(candidates)
        if not values:
            return None
        sample = None
        if self._timing is None:
            others = (j for j in self._roles if j not in (*candidates[:1], *values))
            sample = min(others, key=lambda j: self._roles[j] != role.TIME, default=None)
            candidates = [j for j in candidates if j != sample]
        if not candidates or (self._timing is None and sample is None):
            return None
        times = (
            self._timing.times(self._chunk).micros if self._timing else self._codes([sample or 0])
        )
        # A key's rows of one time are one moment, and moments are in order of key and time.
        moments = np.unique(np.c_[self._codes(self._keys), times], axis=0, return_inverse=True)[1]
        tags = self._choose_tags(candidates, moments)
        form = Form(tags, values, self._keys, self._timing, sample, self._quality, self._unit)
        spare = [j for j in self._numeric if j not in (*values, *tags)]
        return _Found(form, self._is_long(form, moments, is_alone=not spare), spare)

    def _value_columns(self) -> list[int]:
        """Several if there is one for each type, such as "intvalue" and "floatvalue"."""
        if named := self._named(VALUE_NAME, list(self._roles)):
            filled = [~np.isnan(self._numbers(j)) for j in named]
            return named if np.sum(filled, axis=0).max() <= 1 else named[:1]
        if len(self._numeric) == 1:
            return self._numeric
        likely = self._named(_MEAN_NAME, self._numeric)
        if not (self._tagged or self._with_role(role.ID)):
            return []
        return [j for j in likely if not self._is_state(j)][:1]

    def _tag_columns(self, values: list[int]) -> list[int]:
        if declared := self._with_role(role.SERIES):
            return sorted(declared, key=self._rank)
        numbers = [j for j in self._with_role(role.ID) + self._numeric if self._is_numbering(j)]
        texts = [j for j in self._with_role(role.TEXT) if not self._is_stamp(j)]
        found = dict.fromkeys([*self._tagged, *texts, *(numbers if self._has_clock else ())])
        return [
            j for j in found if j not in values and self._chunk.names[j] not in self._chunk.roles
        ]

    def _choose_tags(self, candidates: list[int], moments: np.ndarray) -> list[int]:
        """The columns that name a series: those that give a model's names, or else the fewest."""
        varying = [j for j in candidates[1:] if self._codes([j]).any()]
        some = list(dict.fromkeys([candidates[0], *varying, *candidates]))[:_MOST_CANDIDATES]
        choices = [list(own) for n in (1, 2, 3) for own in itertools.combinations(some, n)]
        hits = list(map(self._hits, choices)) if self._options.expected_keys else [0]
        if max(hits):
            return choices[hits.index(max(hits))]
        codes = list(map(self._codes, choices))
        if self._with_role(role.SERIES):
            return self._fewest_declared(choices, codes, candidates)
        # A column that differs in nearly every row is a message's number, and no tag.
        counts = [
            len(np.unique(moments * len(own) + own)) * (own.max() < max(len(own) / 2, 1) or i == 0)
            for i, own in enumerate(codes)
        ]
        tags = next(own for own, n in zip(choices, counts, strict=True) if n >= 0.9 * max(counts))
        return tags + [j for j in varying if j not in tags and self._splits(tags, j, moments)][:1]

    def _fewest_declared(
        self, choices: list[list[int]], codes: list[np.ndarray], declared: list[int]
    ) -> list[int]:
        n_series = self._codes(declared).max()
        enough = (own for own, found in zip(choices, codes, strict=True) if found.max() == n_series)
        return next(enough, declared)

    def _splits(self, tags: list[int], j: int, moments: np.ndarray) -> bool:
        """Whether each tag is reported in turn by this column's machines, at times of their own."""
        codes = self._codes(tags)
        is_first = codes == 0
        is_label = self._roles[j] != role.SENSOR and self._codes([j]).max() < len(codes) / 4
        return is_label and series.take_turns(self._codes([j])[is_first], moments[is_first])

    def _is_long(self, form: Form, moments: np.ndarray, is_alone: bool) -> bool:
        if self._hits(form.tags):
            return True
        codes = self._codes(form.tags)
        first = form.tags[0]
        is_tagged = first in self._tagged or self._roles[first] == role.SERIES
        is_named = bool(_MEAN_NAME.fullmatch(self._names[form.values[0]]))
        # Several tags share a time, and tell its readings apart.
        is_shared = len(np.unique(moments * len(codes) + codes)) >= 1.5 * (moments.max() + 1)
        recurs = 0 < codes.max() < len(codes) // 2
        if not self._has_clock:
            return is_shared and is_tagged and is_alone and recurs
        if self._timing is None:
            is_shared = is_shared if is_tagged else series.share_times(codes, moments)
            return is_shared and recurs and (is_alone or is_named)
        if is_tagged and is_alone:
            return is_shared or recurs or (is_named and self._names[first] != "id")
        if is_tagged:
            return is_shared or (is_named and recurs and series.overlap(codes, moments))
        if self._roles[first] != role.TEXT:
            is_shared = series.share_times(codes, moments)
        in_turn = is_named and recurs and series.take_turns(codes, moments)
        return ((is_alone or is_named) and is_shared) or in_turn

    def _hits(self, tags: list[int]) -> int:
        """How many of a model's columns these tags name."""
        cells = joined_cells(self._chunk, tags).unique().to_pylist()
        return len(self._options.expected_keys.intersection(map(name_key, cells)))

    def _named(self, pattern: re.Pattern[str], columns: list[int]) -> list[int]:
        return [j for j in columns if pattern.fullmatch(self._names[j])]

    def _with_role(self, wanted: str) -> list[int]:
        return [j for j, own in self._roles.items() if own == wanted]

    def _rank(self, j: int) -> int:
        ranks = (i for i, stem in enumerate(TAG_STEMS) if self._names[j].startswith(stem))
        return next(ranks, len(TAG_STEMS))

    def _codes(self, columns: list[int]) -> np.ndarray:
        return series.codes_of(joined_cells(self._chunk, columns))

    def _numbers(self, j: int) -> np.ndarray:
        return to_floats(self._chunk.columns[j], self._chunk.decimal)[0]

    def _is_stamp(self, j: int) -> bool:
        return find_timing(self._chunk, [j], replace(self._options, time=None)) is not None

    def _is_state(self, j: int) -> bool:
        levels = np.unique(self._numbers(j))
        levels = levels[~np.isnan(levels)]
        return len(levels) <= _MOST_STATES and bool((levels == np.round(levels)).all())

    def _is_numbering(self, j: int) -> bool:
        """Whether an ID or a whole number recurs, as a tag's would."""
        is_id = self._roles[j] == role.ID
        if not (is_id or all(map(str.isdecimal, some_cells(self._chunk.columns[j], 50)))):
            return False
        return bool(self._hits([j])) or 0 < self._codes([j]).max() < len(self._chunk) // 2
