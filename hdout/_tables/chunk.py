"""What every reader takes and gives."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from hdout._input import Label

CHUNK_CELLS = 2**20


@dataclass(frozen=True)
class ReadOptions:
    """None leaves the choice to the reader. `notify` is told of anything assumed or skipped."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    sheet: str | None = None
    notify: Callable[[str], None] = field(default=lambda message: None)


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows, as they were stored. `names` are positions if the file has no header."""

    names: list[Label]
    columns: list[pa.Array]
    decimal: str = "."

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0


def name_key(name: Label) -> str:
    """Names match whatever their case, spacing or Unicode form."""
    return re.sub(r"[\s_\u200b\ufeff]+", "", unicodedata.normalize("NFKC", str(name)).casefold())


def as_array(values: list[Any]) -> pa.Array:
    """Python values in their common type, or as text if they have none."""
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
