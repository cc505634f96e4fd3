"""JSON Lines: one object, or one array, a line."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from hdout._errors import InputError
from hdout._input import Label
from hdout._limits import MAX_COLUMNS
from hdout._tables.chunk import CHUNK_CELLS, Chunk, ReadOptions, as_array, name_key

_ARRAY_OF_ROWS = re.compile(r"\s*\[\s*([\[{]|$)")

Record = dict[Label, Any]


def parse_record(line: str) -> Record:
    try:
        value = json.loads(line.lstrip("\ufeff"), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({getattr(error, 'msg', error)})") from None
    if not isinstance(value, dict | list):
        raise InputError("not a JSON object or array")
    if len(value) > MAX_COLUMNS:
        raise InputError(f"more than {MAX_COLUMNS:,} values")
    return _flattened(value) if isinstance(value, dict) else dict(enumerate(value))


def _flattened(record: Record) -> Record:
    """{"pump": {"flow": 1}} has the column "pump.flow"."""
    while any(isinstance(value, dict) for value in record.values()):
        pairs: list[tuple[Label, Any]] = []
        for key, value in record.items():
            is_nested = isinstance(value, dict)
            pairs += (
                [(f"{key}.{inner}", item) for inner, item in value.items()]
                if is_nested
                else [(key, value)]
            )
        record = _without_repeats(pairs)
    return record


def is_filler(line: str) -> bool:
    """Blank, or a comment."""
    return not line.strip() or line.lstrip().startswith(("#", "//"))


def read_records(lines: Iterable[str], options: ReadOptions) -> Iterator[Chunk]:
    """Columns come in the order that keys first appear, and a later chunk may have more."""
    names: dict[str, Label] = {}
    spellings: dict[Label, Label] = {}
    pending: list[Record] = []
    for number, line in _entries(lines):
        try:
            record = parse_record(line)
            for key in [key for key in record if key not in spellings]:
                spellings[key] = names.setdefault(
                    name_key(key), key.strip() if isinstance(key, str) else key
                )
            pending.append(
                _without_repeats([(spellings[key], value) for key, value in record.items()])
            )
        except InputError as error:
            raise InputError(
                f"Line {number} is {error}. JSON Lines has one object on each line."
            ) from None
        if len(pending) * len(names) >= CHUNK_CELLS // 4:
            yield _chunk(list(names.values()), pending, options)
            pending = []
    yield _chunk(list(names.values()), pending, options)


def _entries(lines: Iterable[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines; or if the file is one JSON array of rows, which is read whole, its items."""
    numbered = ((number, line) for number, line in enumerate(lines, 1) if not is_filler(line))
    for number, line in numbered:
        if _ARRAY_OF_ROWS.match(line):
            try:
                items = json.loads(line + "".join(rest for _, rest in numbered))
            except (ValueError, RecursionError) as error:
                raise InputError(f"It is not valid JSON: {error}.") from None
            yield from ((number, json.dumps(item)) for item in items)
        else:
            yield number, line
            yield from numbered


def _chunk(names: list[Label], records: list[Record], options: ReadOptions) -> Chunk:
    columns = [as_array([record.get(name) for record in records]) for name in names]
    return Chunk(names, columns, options.decimal or ".")


def _without_repeats(pairs: list[tuple[Any, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise InputError("an object with a key that stands twice")
    return record
