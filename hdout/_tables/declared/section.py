"""What a declared format's parser tells the reader of its lines."""

from dataclasses import dataclass, field
from typing import Protocol

from hdout._names import Label
from hdout._tables.header import Layout
from hdout._tables.sample import Row


@dataclass(frozen=True)
class Section:
    """The lines under one header. `defaults` stand for empty cells, and `hidden` columns go."""

    layout: Layout
    roles: dict[Label, str] = field(default_factory=dict)
    decimal: str | None = None
    defaults: dict[int, str] = field(default_factory=dict)
    hidden: tuple[int, ...] = ()


class Parser(Protocol):
    delimiter: str

    def is_header(self, line: str) -> bool:
        """Whether the line holds no data. It is then given to `take`."""

    def take(self, row: Row) -> None: ...

    def section(self, first: Row) -> Section:
        """For the data that begins with this row, which is empty if there is none."""
