"""Finds the rows inside a JSON document, as a web service or a time-series database answers."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

from hdout._errors import InputError, listing
from hdout._names import name_key
from hdout._records import Record, as_one_row, by_name
from hdout._tables.chunk import ReadOptions
from hdout._tables.dates import is_moment_text
from hdout._tables.numbers import is_number
from hdout._tables.timing import TIME_NAME

_NESTED = {dict, list}
_MOST_DEPTH = 8
# Fewer items may be parts of one row.
_LEAST_ROWS = 5
_HEADINGS = ("columns", "fields", "header", "headers", "names", "cols")
_UNIX_1989 = 6e8


class _Table(NamedTuple):
    """`path` has the keys that lead to it, and `labels` the texts that stand beside them."""

    rows: list[Any]
    path: tuple[str, ...]
    labels: Record
    is_timed: bool


def rows_in(document: Any, options: ReadOptions, is_alone: bool) -> list[Any]:
    """The document itself, unless it wraps rows. If it `is_alone`, they need not have times."""
    cells = document.values() if type(document) is dict else document
    if type(document) not in _NESTED or _NESTED.isdisjoint(map(type, cells)):
        return [document]
    is_list_of_rows = type(document) is list and type(document[0]) in _NESTED
    own = document if is_list_of_rows else [document]
    if _is_models_row(document, options) or (is_list_of_rows and _are_flat_lists(document)):
        return own
    row = as_one_row(document) if is_list_of_rows else None
    if row and not (is_alone and options.expected_keys.isdisjoint(map(name_key, row))):
        return [row]
    tables = [
        table
        for table in _tables(document, (), {})
        if table.is_timed or (is_alone and _may_be_data(table, options))
    ]
    if not tables or (not is_alone and _is_row(document, tables, options.expected_keys)):
        return own
    chosen = _largest(tables)
    paths = {table.path for table in chosen}
    # Series under keys of their own, as in {"flow": [...], "press": [...]}.
    places = [i for i, keys in enumerate(zip(*paths, strict=False)) if len(set(keys)) > 1]
    outer = {
        key: cell
        for key, cell in (document.items() if type(document) is dict else ())
        if name_key(key) in map(name_key, options.keys) or (type(cell) is str and not is_alone)
    }
    rows = []
    for table in chosen:
        series = {"series": ".".join(table.path[i] for i in places)} if places else {}
        labels = outer | table.labels | series
        rows += [labels | row if type(row) is dict else row for row in table.rows]
    return rows


def _is_models_row(document: Any, options: ReadOptions) -> bool:
    """Whether a model's columns are this document's own fields, or inner ones as "bands[0]" is."""
    if type(document) is not dict or not (expected := options.expected):
        return False
    return any(
        name_key(key) in (expected.outer_keys if type(cell) in _NESTED else expected.keys)
        for key, cell in document.items()
    )


def _is_row(value: Any, inner: list[_Table], known: frozenset[str] = frozenset()) -> bool:
    """Whether it has readings of its own, and its short lists are such as its latest alarms."""
    if type(value) is not dict or max(len(table.rows) for table in inner) >= _LEAST_ROWS:
        return False
    if any(_names_any(table, known) for table in inner):
        return False
    objects = [value, *(own for own in value.values() if type(own) is dict)]
    cells = [cell for own in objects for cell in own.values()]
    n_numbers = sum(type(cell) is int and not _is_moment(cell) for cell in cells)
    return float in map(type, cells) or n_numbers > 1


def _names_any(table: _Table, known: frozenset[str]) -> bool:
    return type(table.rows[0]) is dict and not known.isdisjoint(map(name_key, table.rows[0]))


def _may_be_data(table: _Table, options: ReadOptions) -> bool:
    first = table.rows[0]
    if options.expected_keys and (type(first) is dict or by_name(table.rows)):
        return _names_any(table, options.expected_keys)
    cells = first.values() if type(first) is dict else first
    has_numbers = any(type(cell) in _NESTED or is_number(str(cell)) for cell in cells)
    return has_numbers and len(table.rows) >= _LEAST_ROWS


def _largest(tables: list[_Table]) -> list[_Table]:
    """Those with the same fields as the longest. Short ones beside them describe the data."""
    longest = max(tables, key=lambda table: (table.is_timed, len(table.rows)))
    chosen = [table for table in tables if _is_like(table, longest)]
    rivals = [
        table
        for table in tables
        if table.is_timed == longest.is_timed
        and 2 * len(table.rows) > len(longest.rows)
        and not _is_like(table, longest)
    ]
    if rivals:
        names = [".".join(table.path) for table in (longest, *rivals)]
        raise InputError(f"holds several tables with different columns: {listing(names)}")
    return chosen


def _is_like(table: _Table, other: _Table) -> bool:
    first, second = table.rows[0], other.rows[0]
    if table.path == other.path or type(first) is not type(second):
        return type(first) is type(second)
    return first.keys() == second.keys() if type(first) is dict else len(first) == len(second)


def _tables(value: Any, path: tuple[str, ...], labels: Record) -> Iterator[_Table]:
    if len(path) > _MOST_DEPTH or type(value) not in _NESTED or not value:
        return
    if type(value) is list:
        yield from _tables_of_list(value, path, labels)
    elif rows := _under_headings(value) or _by_columns(value) or _by_index(value):
        yield _Table(rows, path, labels, _has_times(rows))
    else:
        for key, inner in value.items():
            yield from _tables(inner, (*path, key), labels)


def _tables_of_list(items: list[Any], path: tuple[str, ...], labels: Record) -> Iterator[_Table]:
    kinds = set(map(type, items))
    if kinds not in ({dict}, {list}):
        return
    if kinds == {list} and _are_flat_lists(items):
        rows = _timed_pairs(items) or items
        yield _Table(rows, path, labels, rows is not items)
        return
    if kinds == {dict} and _has_times(items):
        yield _Table(items, path, labels, is_timed=True)
        return
    # Prometheus answers a query for one moment with a single pair for each series.
    items = [_with_pairs_listed(item) for item in items]
    inner = (_tables(item, (*path, ""), labels | _texts(item)) for item in items)
    series = [table for table in itertools.chain.from_iterable(inner) if table.is_timed]
    if series and not _is_row(items[0], series):
        yield from series
    elif kinds == {dict}:
        yield _Table(items, path, labels, is_timed=False)


def _are_flat_lists(items: list[Any]) -> bool:
    return type(items[0]) is list and bool(items[0]) and _NESTED.isdisjoint(map(type, items[0]))


def _with_pairs_listed(item: Any) -> Any:
    is_sample = type(item) is dict and "metric" in item and type(item.get("value")) is list
    return item | {"value": [item["value"]]} if is_sample else item


def _texts(item: Any) -> Record:
    """What a series says of itself, at its own level or in an object such as "tags"."""
    if type(item) is not dict:
        return {}
    inner = [own for own in item.values() if type(own) is dict]
    return {key: cell for own in (*inner, item) for key, cell in own.items() if type(cell) is str}


def _under_headings(value: Record) -> list[Record]:
    """{"columns": ["time", "flow"], "values": [[...], ...]}, perhaps with an "index"."""
    headings: list[Any] = next(
        (value[key] for key in _HEADINGS if type(value.get(key)) is list), []
    )
    names = [own.get("name", own.get("text")) if type(own) is dict else own for own in headings]
    if not names or not all(type(name) in (str, int) for name in names):
        return []
    for rows in value.values():
        if type(rows) is list and rows and all(_is_list_of(row, len(names)) for row in rows):
            found = [dict(zip(map(str, names), row, strict=True)) for row in rows]
            if not _is_list_of(index := value.get("index", ()), len(rows)):
                return found
            return [{_index_name(index[0]): i} | row for i, row in zip(index, found, strict=True)]
    return []


def _by_columns(value: Record) -> list[Record]:
    """{"time": [...], "flow": [...]}, or with each column as an object by its index."""
    columns = {key: own for key, own in value.items() if type(own) is list and len(own) > 1}
    indexed = [own for own in value.values() if type(own) is dict and own]
    if len(indexed) == len(value) and _is_index(index := list(indexed[0])):
        columns = {key: [own.get(i) for i in index] for key, own in value.items()}
        columns = {_index_name(index[0]): index} | columns
    is_flat = all(_NESTED.isdisjoint(map(type, own)) for own in columns.values())
    if len(columns) < 2 or len(set(map(len, columns.values()))) > 1 or not is_flat:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _by_index(value: Record) -> list[Record]:
    """{"2031-03-01T00:00": {"flow": 1}, ...}"""
    if not (_is_index(index := list(value)) and all(type(row) is dict for row in value.values())):
        return []
    return [{_index_name(index[0]): i} | row for i, row in value.items()]


def _timed_pairs(items: list[list[Any]]) -> list[Record]:
    """[[time, value], ...], or the other way round as Graphite has it."""
    if all(len(item) == 2 for item in items):
        for j in (0, 1):
            if _is_moment(items[0][j]) and _is_moment(items[-1][j]):
                return [{"time": item[j], "value": item[1 - j]} for item in items]
    return []


def _has_times(rows: list[Record]) -> bool:
    """Named readings may each have a time too, but are one row."""
    stamps = [
        key
        for key, cell in rows[0].items()
        if _is_moment(cell) and (TIME_NAME.search(key) or key == "t" or is_moment_text(str(cell)))
    ]
    if not stamps:
        return False
    is_named = by_name([{key: row[key] for key in row if key not in stamps} for row in rows[:50]])
    return not is_named or len({str(row.get(stamps[0])) for row in rows}) > 50 > len(rows[0])


def _is_moment(cell: Any) -> bool:
    if type(cell) is str and not cell.isdecimal():
        return is_moment_text(cell)
    return type(cell) in (int, float, str) and len(str(cell)) < 30 and float(cell) > _UNIX_1989


def _is_index(keys: list[str]) -> bool:
    return len(keys) > 1 and all(key.isdecimal() or is_moment_text(key) for key in keys[:20])


def _index_name(first: Any) -> str:
    return "time" if _is_moment(first) else "index"


def _is_list_of(value: Any, length: int) -> bool:
    return type(value) is list and len(value) == length
