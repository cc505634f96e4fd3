"""What every stage of reading takes and gives."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import pyarrow as pa

from hdout._errors import InputError
from hdout._missing import Missing
from hdout._names import Label, name_key
from hdout._records import outer_keys, positional_lists
from hdout._table import Legend
from hdout._tables.memory import Memory
from hdout._tables.numbers import JSON, as_text
from hdout._time import Times

CHUNK_CELLS = 2**20


@dataclass(frozen=True)
class Expected:
    """The columns of the model or monitor that the rows are read for."""

    names: tuple[Label, ...]
    legend: Legend = field(default_factory=Legend)

    @cached_property
    def keys(self) -> frozenset[str]:
        """Empty if the columns have only positions."""
        return frozenset(name_key(name) for name in self.names if isinstance(name, str))

    @cached_property
    def positional(self) -> frozenset[str]:
        return positional_lists(self.names)

    @cached_property
    def outer_keys(self) -> frozenset[str]:
        return outer_keys(self.names)

    def unit_of(self, name: Label) -> str | None:
        return self._units.get(name_key(name))

    @cached_property
    def _units(self) -> dict[str, str]:
        return {name_key(name): unit for name, unit in self.legend.units.items()}


@dataclass(frozen=True)
class Skipped:
    """A stream's notice of `count` lines that gave no row. `text` is None if it was said before."""

    code: Literal["malformed", "remark", "no key", "no time", "no sensor"]
    text: str | None
    line: int | None = None
    count: int = 1


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the choice to the reader. `notify` is told of anything assumed or skipped.

    `keys` are columns that say whose row it is, such as a pump's name. A stream gives its rows as
    they arrive, skips a malformed line, and may gain sensors in its first `warmup` rows. It
    tells `on_skip` what it skips. If the reader `merges`, a row may come in several messages.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    header_row: int | None = None
    sheet: str | None = None
    transpose: bool = False
    columns: Sequence[Label] = ()
    ignore: Sequence[Label] = ()
    keys: Sequence[Label] = ()
    time: Label | None = None
    date_order: str | None = None
    missing: Missing = field(default_factory=Missing)
    expected: Expected | None = None
    is_stream: bool = False
    warmup: int = 0
    merges: bool = False
    memory: Memory = field(default_factory=Memory)
    notify: Callable[[str], None] = field(default=lambda message: None)
    on_skip: Callable[[Skipped], None] = field(default=lambda skipped: None)

    @property
    def expected_keys(self) -> frozenset[str]:
        return self.expected.keys if self.expected else frozenset()

    @property
    def quiet(self) -> Self:
        """For a trial, whose notices would mislead or come twice."""
        return replace(self, notify=lambda _: None)

    def skip_remark(self, line: int, text: str) -> None:
        notice = f"Skipped line {line}, a remark: {text.strip()[:60]!r}."
        if self.is_stream:
            self.on_skip(Skipped("remark", notice, line))
        else:
            self.notify(notice)

    def reject(self, line: int, fault: str, remedy: str = "Mend or remove that line.") -> None:
        """An error in a file. A stream must go on."""
        if not self.is_stream:
            raise InputError(f"Line {line} {fault}. {remedy}")
        self.on_skip(Skipped("malformed", f"Skipped line {line}: it {fault}.", line))


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows, as they were stored. `names` are positions if the file has no header.

    Where rows name their own columns, it `is_sparse`: a later chunk may have more of them. `roles`
    and `stated_decimal` are what the format itself declares.
    """

    names: list[Label]
    columns: list[pa.Array]
    units: dict[Label, str] = field(default_factory=dict)
    is_sparse: bool = False
    delimiter: str | None = None
    decimal: str = "."
    time: Times | None = None
    roles: dict[Label, str] = field(default_factory=dict)
    stated_decimal: str | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    @property
    def has_names(self) -> bool:
        return any(isinstance(name, str) for name in self.names)

    def take(self, rows: Any) -> Self:
        """By an array of row numbers."""
        time = None if self.time is None else self.time[rows]
        return replace(self, columns=[column.take(rows) for column in self.columns], time=time)

    @classmethod
    def joined(cls, chunks: Sequence[Self]) -> Self:
        """In JSON Lines a key may appear late, or change its type."""
        if len(chunks) == 1:
            return chunks[0]
        columns = []
        for j in range(len(chunks[-1].names)):
            parts = [c.columns[j] if j < len(c.columns) else pa.nulls(len(c)) for c in chunks]
            kinds = {part.type for part in parts} - {pa.null()}
            if len(kinds) > 1:
                parts = [as_text(part) for part in parts]
            elif kinds:
                (kind,) = kinds
                parts = [p if p.type == kind else pa.nulls(len(p), kind) for p in parts]
            columns.append(pa.concat_arrays(parts))
        times = [chunk.time for chunk in chunks if chunk.time is not None]
        return replace(
            chunks[-1],
            columns=columns,
            time=Times.joined(times) if times else None,
            units={name: unit for own in reversed(chunks) for name, unit in own.units.items()},
            roles={name: role for own in chunks for name, role in own.roles.items()},
        )


def label_name(name: Label) -> str:
    return name if isinstance(name, str) else f"column {name}"


class WholeArray(str):
    """The JSON text of an array, which a label gives back as that array."""

    @classmethod
    def of(cls, value: Any) -> Self:
        return value if isinstance(value, cls) else cls(json.dumps(value))


def as_array(values: list[Any]) -> pa.Array:
    """Python values in their common type, or as text if they have none."""
    if WholeArray in map(type, values):
        return pa.array([None if own is None else WholeArray.of(own) for own in values], JSON)
    try:
        array = pa.array(values)
        if not pa.types.is_nested(array.type):
            return array
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    return pa.array(
        [None if value is None else _encodable(str(value)) for value in values], pa.string()
    )


def _encodable(text: str) -> str:
    return text.encode(errors="replace").decode()
