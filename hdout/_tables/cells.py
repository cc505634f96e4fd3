"""Reads the sensors' cells, and keeps count of the words and codes that become gaps."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from hdout._errors import InputError, counted, listing
from hdout._missing import Codes, Missing, is_customary
from hdout._names import Label
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import as_text, is_meant_as_number, is_number, to_floats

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
        self.codes = Codes.none(0)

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
            words = as_text(cells.take(strays)).to_pylist() if len(strays) else []
            for word, at in zip(words, strays.tolist(), strict=True):
                self._count(word.strip(), names[places[at // len(chunk)]], at % len(chunk))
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

    def _count(self, word: str, name: Label, row: int) -> None:
        is_new = word[:40] not in self._words
        if is_new or name not in self._by_column:
            place = f"Column {name!r} holds {word[:40]!r} in data row {self._n_rows + row + 1}"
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
        if seen is not None and (found := Codes.found_in(seen)):
            self._options.notify(
                found.describe(seen, names).replace("missing=False", "--keep-codes")
            )
            self.codes |= found
            pairs = ((name, code) for name, own in found.by_column(names).items() for code in own)
            memory.codes = list(dict.fromkeys([*memory.codes, *pairs]))
            X, recent = found.as_gaps(X), found.as_gaps(recent)
        self._recent = np.vstack([recent, X[-n_kept:]])[-n_kept:]
        return X
