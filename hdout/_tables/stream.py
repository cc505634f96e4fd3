"""Rows from a live stream of JSON Lines or CSV, one line at a time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from hdout._errors import InputError, counted, listing
from hdout._input import Label
from hdout._tables.chunk import Chunk, ReadOptions, as_array, name_key
from hdout._tables.delimited import declared_delimiter, find_delimiter, split_lines
from hdout._tables.grid import fitted, header_names, is_blank, is_header
from hdout._tables.numbers import find_decimal, parse_number
from hdout._tables.records import Record, is_filler, parse_record
from hdout._tables.roles import Selection, choose_sensors, match_sensors
from hdout._tables.source import is_json


class MismatchError(InputError):
    """The stream as a whole does not fit the monitor, so no later line can."""


class Line(NamedTuple):
    """`strays` says which cells were no numbers, and became gaps."""

    values: dict[Label, float]
    labels: Record
    strays: list[str]


class LineParser:
    """`sensors` are the monitor's columns; with none, the first row decides them."""

    def __init__(
        self, sensors: Sequence[Label], options: ReadOptions, selection: Selection
    ) -> None:
        self._sensors, self._options, self._selection = list(sensors), options, selection
        self._delimiter, self._decimal = options.delimiter, options.decimal
        self._is_json = False
        self._header: list[Label] | None = None
        self._keys: tuple[Label, ...] = ()
        self._sensor_of: dict[Label, Label] = {}

    def parse(self, line: str) -> Line | None:
        """None for a blank line or a header."""
        if not line.strip() or (self._is_json and is_filler(line)):
            return None
        self._is_json = self._is_json or (self._header is None and is_json(line))
        record = parse_record(line) if self._is_json else self._split(line)
        if record is None:
            return None
        if tuple(record) != self._keys:
            self._sensor_of, self._keys = self._match(record), tuple(record)
        cells = {
            self._sensor_of[key]: cell for key, cell in record.items() if key in self._sensor_of
        }
        self._settle_decimal([cell for cell in cells.values() if isinstance(cell, str)])
        values = {name: self._number(cell) for name, cell in cells.items()}
        strays = [
            f"column {name!r} holds {str(cells[name])[:40]!r}, which is not a number"
            for name, value in values.items()
            if value is None
        ]
        if len(strays) == len(values):
            raise InputError(strays[0])
        labels = {key: cell for key, cell in record.items() if key not in self._sensor_of}
        # One sensor that sends a word must not cost the others their row.
        return Line(
            {name: math.nan if v is None else v for name, v in values.items()}, labels, strays
        )

    def _settle_decimal(self, cells: list[str]) -> None:
        try:
            self._decimal = self._decimal or find_decimal(cells)
        except InputError:
            if self._delimiter != ";":
                raise
            # A stream cannot wait for clearer rows, and semicolons go with decimal commas.
            self._decimal = ","
            self._selection.notify(
                "Taking the comma as the decimal mark; --decimal overrides that."
            )

    def _split(self, line: str) -> Record | None:
        if self._header is None and (declared := declared_delimiter(line)):
            self._delimiter = declared
            return None
        delimiter = self._delimiter or find_delimiter([line])
        row = next(split_lines([line.rstrip("\n")], delimiter))[1]
        if is_blank(row):
            return None
        if self._header is not None:
            is_repeat = header_names(row) == self._header
            return (
                None
                if is_repeat
                else dict(zip(self._header, fitted(row, len(self._header), "it"), strict=True))
            )
        has_header = is_header(row, []) if self._options.header is None else self._options.header
        names: list[Label] = header_names(row) if has_header else list(range(len(row)))
        if self._sensors and not (
            self._shares(names) if has_header else len(row) >= len(self._sensors)
        ):
            raise InputError(f"not a header with the columns {listing(self._sensors)}")
        if not has_header and self._sensors:
            self._selection.notify(
                f"With no header, columns are taken as {listing(self._sensors, 12)}."
            )
        if len(set(names)) < len(names):
            raise MismatchError(f"The header has a name twice: {listing(names, 12)}.")
        self._header, self._delimiter = names, delimiter
        return None if has_header else dict(zip(names, row, strict=True))

    def _shares(self, names: list[Label]) -> bool:
        if not isinstance(self._sensors[0], str):
            return len(names) >= len(self._sensors)
        return not set(map(name_key, names)).isdisjoint(map(name_key, self._sensors))

    def _match(self, record: Record) -> dict[Label, Label]:
        keys = list(record)
        if self._is_json and self._sensors and isinstance(self._sensors[0], str):
            # An object may leave sensors out; they are gaps.
            by_key = {name_key(name): name for name in self._sensors}
            exact = set(self._sensors)
            found = {
                k: k if k in exact else by_key[name_key(k)] for k in keys if name_key(k) in by_key
            }
            if found:
                return found
            if not keys or isinstance(keys[0], str):
                raise InputError(f"it has none of the columns {listing(self._sensors)}")
        chunk = Chunk(keys, [as_array([record[key]]) for key in keys], self._decimal or ".")
        if not self._sensors:
            chosen = [keys[j] for j in choose_sensors(chunk, self._selection)]
            self._sensors = chosen if isinstance(keys[0], str) else list(range(len(chosen)))
            self._selection.notify(
                f"Watching {counted(len(chosen), 'column')}: {listing(chosen, 12)}."
            )
            return dict(zip(chosen, self._sensors, strict=True))
        wanted = self._sensors if isinstance(self._sensors[0], str) else None
        try:
            places = match_sensors(chunk, wanted, len(self._sensors), self._selection)
        except InputError as error:
            if self._is_json or isinstance(keys[0], int):
                raise
            raise MismatchError(str(error)) from None
        return {keys[j]: name for j, name in zip(places, self._sensors, strict=True)}

    def _number(self, cell: Any) -> float | None:
        if cell is None or isinstance(cell, float | bool):
            return float("nan" if cell is None else cell)
        return (
            parse_number(str(cell), self._decimal or ".") if isinstance(cell, str | int) else None
        )
