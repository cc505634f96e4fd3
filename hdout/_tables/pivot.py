"""Turns readings of one tag each into rows, with a column for each tag."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError, counted, listing
from hdout._limits import MAX_COLUMNS
from hdout._names import Label, name_key
from hdout._records import BAD_QUALITY
from hdout._storage.archive import Tree
from hdout._tables.alignment import REACH, Readings, assign_rows, in_time_order
from hdout._tables.chunk import Chunk, ReadOptions, Skipped, as_array, label_name
from hdout._tables.numbers import (
    as_text,
    is_gap_cell,
    is_missing,
    is_number,
    is_plain,
    is_status,
    parse_number,
)
from hdout._tables.series import codes_of
from hdout._tables.timing import Timing
from hdout._tables.units import note_unit
from hdout._time import NO_TIME, Times

_GOOD_QUALITY = re.compile(r"(?i)\s*(good.*|g|ok|valid|0x0+)\s*")
_OPC_GOOD = range(192, 220)


@dataclass(frozen=True)
class Form:
    """Positions of columns. With no `timing`, the rows are those of the `sample` column."""

    tags: list[int]
    values: list[int]
    keys: list[int]
    timing: Timing | None
    sample: int | None
    quality: int | None
    unit: int | None


def joined_cells(chunk: Chunk, columns: list[int]) -> pa.Array:
    """The cells of these columns as one name, the most specific last."""
    parts = [pc.utf8_trim_whitespace(as_text(chunk.columns[j])) for j in reversed(columns)]
    if len(parts) < 2:
        return parts[0] if parts else pa.repeat("", len(chunk))
    return pc.binary_join_element_wise(*parts, ".")


class Pivot:
    """Its chunks of readings hold each one's tag, key and value, and then the columns to carry."""

    def __init__(self, form: Form, options: ReadOptions) -> None:
        self._form, self._options = form, options
        self._tags: list[Label] = (
            list(options.expected.names) if options.expected_keys and options.expected else []
        )
        self._is_closed = bool(self._tags)
        self._numbers: dict[str, int] = {}
        self._keys: dict[str, int] = {}
        self._samples: dict[str, int] = {}
        self._units: dict[Label, str] = {}
        self._qualities: Counter[float] = Counter()
        self._says_good = False
        self._held: list[Chunk] = []
        self._recent = Readings.none()

    def is_in_time_order(self, chunk: Chunk) -> bool:
        """False if the first tag's history comes before that of the next, or the order is mixed."""
        if self._form.timing is None:
            return False
        steps = np.diff(self._form.timing.times(chunk).micros)
        tags = joined_cells(chunk, self._form.tags).to_pylist()
        stays = sum(a == b for a, b in itertools.pairwise(tags))
        is_grouped = len(tags) > 20 and stays > 0.9 * len(tags) and len(self._tags) != 1
        if is_mixed := is_grouped or np.sum(steps < 0) > 10 + len(steps) / 3:
            self._options.notify("The readings are not in time order, so all are read first.")
        return not is_mixed

    def readings(self, chunk: Chunk) -> Chunk:
        form = self._form
        tags = self._tag_numbers(joined_cells(chunk, form.tags))
        values = _first_filled([chunk.columns[j] for j in form.values])
        if form.quality is not None and (is_bad := self._is_bad(chunk, form.quality)).any():
            values = pc.if_else(is_bad, "bad quality", as_text(values))
        if form.unit is not None:
            self._note_units(tags, joined_cells(chunk, [form.unit]))
        carried = [*(form.timing.columns if form.timing else [form.sample or 0]), *form.keys]
        keys = _numbered(joined_cells(chunk, form.keys), self._keys)
        if form.timing:
            time = form.timing.times(chunk)
        else:
            time = Times(_numbered(joined_cells(chunk, carried[:1]), self._samples))
        own = Chunk(
            ["tag", "key", "value", *(label_name(chunk.names[j]) for j in carried)],
            [pa.array(tags), pa.array(keys), values, *(chunk.columns[j] for j in carried)],
            decimal=chunk.decimal,
            time=time,
        )
        if (is_lost := time.micros == NO_TIME).any():
            self._skip_timeless(own.take(np.flatnonzero(is_lost)))
        is_used = (tags >= 0) & ~is_lost
        return own if is_used.all() else own.take(np.flatnonzero(is_used))

    def _note_units(self, tags: np.ndarray, units: pa.Array) -> None:
        pairs = tags * len(tags) + codes_of(units)
        for i in np.sort(np.unique(pairs, return_index=True)[1]).tolist():
            if tags[i] >= 0 and not is_missing(unit := units[i].as_py()):
                self._units.setdefault(self._tags[tags[i]], unit)
                note_unit(self._tags[tags[i]], unit, self._options)

    def _skip_timeless(self, readings: Chunk) -> None:
        """In a file, only those with no number, such as its closing lines."""
        values, stamps = (as_text(column).to_pylist() for column in readings.columns[2:4])
        lost = [stamp for value, stamp in zip(values, stamps, strict=True) if is_number(value)]
        text = f"Skipped {counted(len(readings), 'reading')} with a time like {stamps[0][:40]!r}."
        if self._options.is_stream:
            self._options.on_skip(Skipped("no time", text, count=len(readings)))
        elif lost:
            raise InputError(f"A reading has the time {lost[0][:40]!r}, so it has no row. Mend it.")
        else:
            self._options.notify(text)

    def whole(self, readings: Chunk) -> Chunk:
        readings = readings.take(in_time_order(_arrays(readings)))
        own = _arrays(readings)
        rows = assign_rows(own, own.step() if self._form.timing else 1, None)[0]
        wide = self._wide(readings, rows)
        if not self._is_closed or self._options.is_stream:
            return wide
        # As in any other file, a column of the model's that is not there is an error.
        absent = {self._tags[tag] for tag in set(range(len(self._tags))) - set(own.tags.tolist())}
        kept = [j for j, name in enumerate(wide.names) if name not in absent]
        return replace(
            wide, names=[wide.names[j] for j in kept], columns=[wide.columns[j] for j in kept]
        )

    def take(self, readings: Chunk) -> Chunk:
        """The rows that these readings complete. The rest are held."""
        self._recent = self._recent.followed_by(_arrays(readings))
        self._options.memory.note_step(self._recent.step())
        held = self._held or self._remembered(readings)
        return self._finished(Chunk.joined([*held, readings]), self._is_closed)

    def take_all(self, readings: Chunk) -> Chunk:
        """`take`, for readings in any order."""
        return self.take(readings.take(in_time_order(_arrays(readings))))

    def rest(self) -> Chunk:
        """At the end of the input. An unfinished row waits for the next run, if there is one."""
        (held,) = self._held
        if self._options.memory.is_kept:
            return self._finished(held, has_all_tags=True)
        self._options.memory.readings = None
        return self._wide(held, _arrays(held).keys)

    def _finished(self, readings: Chunk, has_all_tags: bool) -> Chunk:
        memory = self._options.memory
        width = len(self._tags) if has_all_tags else None
        rows, unfinished = assign_rows(_arrays(readings), memory.step, width)
        is_held = np.isin(rows, unfinished)
        self._held = [readings.take(np.flatnonzero(is_held))]
        memory.readings = self._to_tree(self._held[0]) if is_held.any() else None
        return self._wide(readings.take(np.flatnonzero(~is_held)), rows[~is_held])

    def _to_tree(self, readings: Chunk) -> Tree:
        micros, tags, _ = _arrays(readings)
        columns = [c if is_plain(c.type) else as_text(c) for c in readings.columns[2:]]
        return {
            "names": readings.names,
            "micros": micros.tolist(),
            "tags": [self._tags[tag] for tag in tags.tolist()],
            "cells": [column.to_pylist() for column in columns],
        }

    def _remembered(self, first: Chunk) -> list[Chunk]:
        """What an earlier run held, unless the input has other columns now or was rewound."""
        memory = self._options.memory
        tree = memory.readings
        if not tree or tree["names"] != first.names:
            return []
        columns = [as_array(cells) for cells in tree["cells"]]
        cells = Chunk(tree["names"][2:], columns, time=Times(np.array(tree["micros"], np.int64)))
        key_columns = list(range(len(columns) - len(self._form.keys), len(columns)))
        keys = _numbered(joined_cells(cells, key_columns), self._keys)
        tags = self._tag_numbers(pa.array(tree["tags"]))
        held = replace(cells, names=first.names, columns=[pa.array(tags), pa.array(keys), *columns])
        if len(first) and min(tree["micros"]) - _arrays(first).micros[0] >= REACH * memory.step:
            return []
        return [held.take(np.flatnonzero(tags >= 0))]

    def _wide(self, readings: Chunk, rows: np.ndarray) -> Chunk:
        _, firsts, rows = np.unique(rows, return_index=True, return_inverse=True)
        if len(firsts) * len(self._tags) > 1000 * max(len(readings), 10**4):
            raise InputError("Its tags hardly ever share a time. To keep it long, pass --columns.")
        places = np.full((len(self._tags), len(firsts)), -1)
        places[_arrays(readings).tags, rows] = np.arange(len(rows))
        columns = [readings.columns[2].take(pa.array(own, mask=own < 0)) for own in places]
        heads = readings.take(firsts)
        names = [*heads.names[3:], *self._tags]
        time = heads.time if self._form.timing else None
        return Chunk(
            names, heads.columns[3:] + columns, self._units, True, None, heads.decimal, time
        )

    def _tag_numbers(self, cells: pa.Array) -> np.ndarray:
        """-1 for a tag that a model does not know."""
        coded = cells.dictionary_encode()
        spellings = coded.dictionary.to_pylist()
        new = [spelling for spelling in spellings if spelling not in self._numbers]
        if len(self._numbers) + len(new) > MAX_COLUMNS:
            raise InputError(f"It has more than {MAX_COLUMNS:,} tags.")
        if new:
            known: dict[Label, int] = {name_key(tag): j for j, tag in enumerate(self._tags)}
            known |= {tag: j for j, tag in enumerate(self._tags)}
        for spelling in new:
            number = known.get(spelling, known.get(name_key(spelling), -1))
            if number < 0 and spelling and not self._is_closed:
                number = known[name_key(spelling)] = len(self._tags)
                self._tags.append(spelling)
            self._numbers[spelling] = number
        if unknown := [spelling for spelling in new if self._numbers[spelling] < 0]:
            self._options.notify(f"Not used: the readings of {listing(unknown, 12)}.")
        return np.array([self._numbers[s] for s in spellings], int)[coded.indices.to_numpy()]

    def _is_bad(self, chunk: Chunk, j: int) -> np.ndarray:
        """Systems disagree on whether 0 is good, so unless it is OPC's 192, the commonest is."""
        coded = as_text(chunk.columns[j]).dictionary_encode()
        cells, which = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        numbers = [parse_number(cell, ".") for cell in cells]
        for number, count in zip(numbers, np.bincount(which).tolist(), strict=True):
            if number is not None and not np.isnan(number):
                self._qualities[number] += count
        is_opc = any(number in _OPC_GOOD for number in self._qualities)
        good = _OPC_GOOD if is_opc else [number for number, _ in self._qualities.most_common(1)]
        # A status other than "OK" may be an alarm, whose reading matters most.
        is_quality = "status" not in name_key(chunk.names[j])
        self._says_good |= is_quality and any(map(_GOOD_QUALITY.fullmatch, cells))
        is_bad = [
            bool(BAD_QUALITY.match(cell) or is_status(cell))
            or (self._says_good and not _GOOD_QUALITY.fullmatch(cell))
            if number is None
            else not (np.isnan(number) or number in good)
            for cell, number in zip(cells, numbers, strict=True)
        ]
        return np.array(is_bad, bool)[which]


def _first_filled(columns: list[pa.Array]) -> pa.Array:
    if len(columns) == 1:
        return columns[0]
    return pc.coalesce(*(pc.if_else(is_gap_cell(own), None, own) for own in map(as_text, columns)))


def _numbered(cells: pa.Array, numbers: dict[str, int]) -> np.ndarray:
    """In order of first appearance, which `numbers` remembers."""
    coded = cells.dictionary_encode()
    own = [numbers.setdefault(cell, len(numbers)) for cell in coded.dictionary.to_pylist()]
    return np.array(own, np.int64)[coded.indices.to_numpy()]


def _arrays(readings: Chunk) -> Readings:
    assert readings.time is not None
    return Readings(readings.time.micros, *(c.to_numpy() for c in readings.columns[:2]))
