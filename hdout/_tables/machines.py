"""Notices that rows which are taken for one machine's come from several."""

import numpy as np
import pyarrow as pa

from hdout._names import Label, name_key
from hdout._records import TAG_NAME
from hdout._tables import roles as role
from hdout._tables.chunk import ReadOptions
from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text
from hdout._tables.series import codes_of, share_times, take_turns
from hdout._time import NO_TIME

_LEAST_ROWS = 20
# A stream is judged once it has this many rows.
_STREAM_ROWS = 100
_MOST_ROWS = 200_000
_MOST_COLUMNS = 12


class Machines:
    """Looks at the first rows once, for a column whose values each have a series of rows."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._tables: list[FileTable] | None = None if options.keys else []

    def take(self, table: FileTable) -> None:
        if self._tables is not None:
            self._tables.append(table[:_MOST_ROWS] if len(table) > _MOST_ROWS else table)
            if sum(map(len, self._tables)) >= _STREAM_ROWS:
                self.finish()

    def finish(self) -> None:
        tables = self._tables
        self._tables = None
        if not tables or sum(map(len, tables)) < _LEAST_ROWS:
            return
        name = _key_column(tables, self._options.merges)
        if name is not None and self._options.merges:
            self._options.notify(
                f"Warning: the rows seem to come from several machines, one for each {name!r}, "
                f"but are watched as one. To watch each by itself, pass --by {name!r}."
            )
        elif name is not None:
            self._options.notify(
                f"Warning: the rows of several {name!r} are pooled. If it is a long table, of one "
                "reading a row, name its column of readings 'value'."
            )


def _key_column(tables: list[FileTable], any_name: bool) -> Label | None:
    times = [own.time.micros if own.time else np.full(len(own), NO_TIME) for own in tables]
    micros = np.concatenate(times)
    first = tables[0]
    kinds = role.TEXT, role.ID, role.SERIES, role.COUNTER, role.UNUSED, role.IGNORED
    labels = [name for name in first.labels if first.legend.roles.get(name) in kinds]
    columns: dict[Label, list[pa.Array]] = {
        name: [own.labels[name] for own in tables if name in own.labels]
        for name in labels[:_MOST_COLUMNS]
        if any_name or TAG_NAME.fullmatch(name_key(name))
    }
    for j, name in enumerate(first.columns[:_MOST_COLUMNS] if any_name and first.columns else ()):
        if (first.values[:, j] == np.round(first.values[:, j])).all():
            columns[name] = [pa.array(own.values[:, j]) for own in tables]
    for name, parts in columns.items():
        codes = codes_of(pa.concat_arrays(list(map(as_text, parts))))
        if len(codes) != len(micros) or not 1 < codes.max() + 1 <= len(codes) / 2:
            continue
        is_timed = (micros != NO_TIME).all()
        if is_timed and share_times(codes, micros):
            return name
        if name in labels and take_turns(codes, micros) and (any_name or is_timed):
            return name
    return None
