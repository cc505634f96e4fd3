"""Reads the sensors' cells, and keeps count of the words and codes that become gaps."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError, counted, listing
from hdout._missing import Codes, Missing, is_customary
from hdout._names import Label
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import (
    as_text,
    is_meant_as_number,
    is_measurement,
    is_number,
    is_status,
    to_floats,
)
from hdout._tables.units import note_unit, split_units
from hdout._units import is_same_unit

_MOST_WORDS = 100
# Enough to show a column's range.
_RECENT_ROWS = 200


class Cells:
    """`codes` are the user's, and those found so far."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._n_rows = options, 0
        self._words: Counter[str] = Counter()
        self._by_column: Counter[Label] = Counter()
        self._recent = np.empty((0, 0))
        self._plain: set[Label] = set()
        self.codes = Codes.none(0)
        # Those that the cells state.
        self.units: dict[Label, str] = {}

    def read(self, chunk: Chunk, sensors: dict[Label, int | None]) -> np.ndarray:
        names, absent = list(sensors), pa.nulls(len(chunk), pa.string())
        columns = [absent if j is None else chunk.columns[j] for j in sensors.values()]
        X = np.empty((len(chunk), len(columns)))
        # Short columns go together, since a line of a stream or a wide table has very many.
        by_kind: dict[object, list[int]] = {}
        for j, column in enumerate(columns):
            by_kind.setdefault(column.type if len(chunk) < 1000 else j, []).append(j)
        for places in by_kind.values():
            cells = pa.concat_arrays([columns[j] for j in places])
            values, strays = to_floats(cells, chunk.decimal)
            X[:, places] = values.reshape(len(places), len(chunk)).T
            owners, rows = np.divmod(strays, max(len(chunk), 1))
            for place in np.unique(owners).tolist():
                j = places[place]
                self._read_strays(chunk, names[j], columns[j], rows[owners == place], X[:, j])
        if len(self._plain) < len(names):
            has_numbers = np.flatnonzero(~np.isnan(X).all(axis=0)).tolist()
            self._plain.update(names[j] for j in has_numbers if names[j] not in self.units)
        self._n_rows += len(chunk)
        return self._without_codes(X, names)

    def report(self) -> None:
        if self._words:
            words = [word for word, _ in self._words.most_common()]
            columns = [f"{n:,} in {name!r}" for name, n in self._by_column.most_common(12)]
            more = " and others" * (len(self._by_column) > 12)
            self._options.notify(
                f"Read {counted(self._by_column.total(), 'cell')} with words such as "
                f"{listing(words)} as gaps: {', '.join(columns)}{more}."
            )

    def _read_strays(
        self, chunk: Chunk, name: Label, column: pa.Array, rows: np.ndarray, values: np.ndarray
    ) -> None:
        """Fills in `values` where the cells have the column's unit, and counts the rest."""
        words = pc.utf8_trim_whitespace(as_text(column.take(rows)))
        numbers, units = split_units(words)
        n_plain = np.count_nonzero(~np.isnan(values))
        own = self.units.get(name) or chunk.units.get(name)
        if own is None and name not in self._plain and len(units) - units.null_count > n_plain:
            first = next(
                filter(is_measurement, words.filter(units.is_valid())[:50].to_pylist()), ""
            )
            own = None if is_status(first) else split_units(pa.array([first]))[1][0].as_py()
        if own:
            self.units[name] = own
            note_unit(name, own, self._options)
            spellings = [
                unit for unit in units.drop_null().unique().to_pylist() if is_same_unit(unit, own)
            ]
            has_unit = pc.is_in(units, pa.array(spellings, pa.string()))
            found = to_floats(pc.if_else(has_unit, numbers, None), chunk.decimal)[0]
            values[rows] = found
            words = words.filter(np.isnan(found))
            rows = rows[np.isnan(found)]
        for word, row in zip(words.to_pylist(), rows.tolist(), strict=True):
            self._count(word, name, row)

    def _count(self, word: str, name: Label, row: int) -> None:
        is_new = word[:40] not in self._words
        if is_new or name not in self._by_column:
            place = f"Column {name!r} holds {word[:40]!r} in data row {self._n_rows + row + 1}"
            if name in self.units and is_measurement(word) and not is_number(word):
                place += f", though its unit is {self.units[name]!r}"
                if not self._options.is_stream:
                    raise InputError(f"{place}. Export it in one unit, or unformatted.")
            if self._options.is_stream and name not in self._by_column:
                self._options.notify(f"{place}. Cells that are no numbers are read as gaps.")
            elif not self._options.is_stream and is_meant_as_number(word):
                raise InputError(
                    f"{place}, which is not a number. "
                    + "If the decimal mark was misjudged, pass --decimal. " * is_number(word)
                    + "Mend or empty the cell, or do without the column by --ignore."
                )
        self._by_column[name] += 1
        if not is_new or len(self._words) < _MOST_WORDS:
            self._words[word[:40]] += 1

    def _without_codes(self, X: np.ndarray, names: Sequence[Label]) -> np.ndarray:
        missing, expected = self._options.missing, self._options.expected
        memory = self._options.memory
        if self._recent.shape[1] != len(names):
            self._recent = np.empty((0, len(names)))
            self.codes |= missing.codes_for(names)
            if expected and expected.legend.codes:
                self.codes |= expected.legend.codes
            remembered = tuple(pair for pair in memory.codes if missing.finds and pair[0] in names)
            self.codes |= Missing(remembered).codes_for(names)
        X = self.codes.as_gaps(X)
        if not missing.finds or (expected and not expected.legend.finds_codes):
            return X
        ends = [f.reduce(X, initial=np.nan) for f in (np.fmin, np.fmax)]
        recent, n_kept = self._recent, max(min(_RECENT_ROWS, 2**20 // len(names)), 1)
        seen = np.vstack([recent, X]) if is_customary(np.array(ends)).any() else None
        if seen is not None and (found := Codes.found_in(seen, whole_columns=not expected)):
            self._options.notify(
                found.describe(seen, names).replace("missing=False", "--keep-codes")
            )
            self.codes |= found
            pairs = ((name, code) for name, own in found.by_column(names).items() for code in own)
            memory.codes = list(dict.fromkeys([*memory.codes, *pairs]))
            X, recent = found.as_gaps(X), found.as_gaps(recent)
        self._recent = np.vstack([recent, X[-n_kept:]])[-n_kept:]
        return X
