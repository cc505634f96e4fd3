"""Nested records as flat ones, alike for JSON, Parquet and Python's dicts."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from hdout._errors import InputError
from hdout._names import Label, name_key

Record = dict[Any, Any]

# What a reading's fields are called, as `name_key` spells them. Tags are in order of preference.
VALUE_NAME = re.compile(
    r"(num(eric)?|float|double|real|int|tag|var|measured|sensor)?value(num(eric)?)?"
    r"|val|v|reading|(mess)?wert|valeur|valor"
)
READING_NAME = re.compile(rf"{VALUE_NAME.pattern}|payload|state")
_TAGS = "field tag sensor variable metric parameter signal point channel item measurement topic"
TAG_STEMS = (*_TAGS.split(), "key", "node", "var", "entity", "register", "series")
TAG_NAME = re.compile(rf"({'|'.join(TAG_STEMS)})(name|id|path|index|no|nr|number|code)?|name|id")
QUALITY_NAME = re.compile(
    r"(opc|data)?quality(code)?|status(code)?|validity|qual|q|(is)?good|dataintegrity"
)
UNIT_NAME = re.compile(r"(eng(ineering)?)?units?|uom|einheit|unitofmeasure(ment)?")
BAD_QUALITY = re.compile(r"(?i)\s*(bad|uncertain|questionable|suspect|stale)")

_STAMP_NAME = re.compile(r"time(stamp)?|date(time)?|b?ts?")
_NESTED = {dict, list}


def flattened(
    record: Record,
    positional: frozenset[str] = frozenset(),
    whole: Callable[[list[Any]], Any] | None = None,
) -> Record:
    """{"pump": {"flow": 1, "bands": [2, 3]}} has "pump.flow", "pump.bands[0]" and so on.

    A list of named readings goes by their names, unless its key is among the `positional`.
    `whole` makes a cell of a list, which then also stands under its own key.
    """
    while not _NESTED.isdisjoint(map(type, record.values())):
        pairs: list[tuple[Label, Any]] = []
        for key, value in record.items():
            if type(value) is dict:
                pairs += [(f"{key}.{inner}", item) for inner, item in value.items()]
            elif type(value) is not list:
                pairs.append((key, value))
            else:
                is_words = all(type(item) is str for item in value)
                if whole and (is_words or (isinstance(key, str) and not key.endswith("]"))):
                    pairs.append((key, whole(value)))
                if name_key(key) not in positional and (named := by_name(value)):
                    named |= _first_stamp(value, record)
                    pairs += [(f"{key}.{name}", item) for name, item in named.items()]
                elif not is_words:
                    pairs += [(f"{key}[{j}]", item) for j, item in enumerate(value)]
        record = without_repeats(pairs)
    return record


def positional_lists(columns: Iterable[Label]) -> frozenset[str]:
    """The lists whose items these columns name by position."""
    return _stems(columns, r"\[")


def outer_keys(columns: Iterable[Label]) -> frozenset[str]:
    """The lists and objects that these columns lie in."""
    return _stems(columns, r"[.\[]")


def _stems(columns: Iterable[Label], mark: str) -> frozenset[str]:
    keys = (name_key(name) for name in columns if isinstance(name, str) and re.search(mark, name))
    return frozenset(key[: found.start()] for key in keys for found in re.finditer(mark, key))


def by_name(items: list[Any]) -> Record | None:
    """[{"name": "flow", "value": 1}] or [["flow", 1]] as {"flow": 1}; None for any other list."""
    if not items or type(items[0]) not in (dict, list, tuple):
        return None
    if all(type(own) in (list, tuple) and len(own) == 2 and type(own[0]) is str for own in items):
        pairs = dict(items)
        return pairs if len(pairs) == len(items) and not any(map(_is_numeral, pairs)) else None
    if not all(type(item) is dict for item in items):
        return None
    for tag in _possible_tags(tuple(items[0]), tuple(map(type, items[0].values()))):
        names = [str(item[tag]) for item in items if type(item.get(tag)) in (str, int)]
        is_named = _is_tag_name(tag) or not any(map(_is_numeral, names))
        if is_named and len(set(names)) == len(items):
            if (sole := _sole_field(items, tag)) is not None:
                return {name: item[sole] for name, item in zip(names, items, strict=True)}
            return {
                name + suffix: cell
                for name, item in zip(names, items, strict=True)
                for suffix, cell in _reading(item, tag)
            }
    return None


def as_one_row(items: list[Any]) -> Record | None:
    """A bare list of readings that each have a name and a value, as SenML sends."""
    has_values = all(type(own) is dict and _reading_fields(tuple(own), None)[0] for own in items)
    named = by_name(items) if has_values else None
    return named and _first_stamp(items, {}) | named


def without_repeats(pairs: list[tuple[Any, Any]]) -> Record:
    record = dict(pairs)
    if len(record) < len(pairs):
        raise InputError("has a key that stands twice")
    return record


def as_record(row: Any, wanted: Sequence[Label] | None) -> Any:
    """A named tuple or a nested dict as a flat dict, for the `wanted` columns; else the row."""
    if isinstance(row, tuple) and hasattr(row, "_fields"):
        return _from_fields(row, wanted)
    if not isinstance(row, Mapping):
        return row
    known = frozenset(map(name_key, wanted or ()))
    nested = {k: v for k, v in row.items() if type(v) in _NESTED and name_key(k) not in known}
    if not nested:
        return row
    try:
        flat = flattened(nested, positional_lists(wanted or ()))
    except InputError as error:
        raise InputError(f"The row, with its nested keys joined, {error}.") from None
    record = {key: cell for key, cell in row.items() if key not in nested}
    absent = known - set(map(name_key, [*record, *flat]))
    # As in a stream, "values.flow" is "flow", and the shortest such path counts.
    for path in sorted(flat, key=lambda path: path.count(".")):
        tail = path.rpartition(".")[2]
        is_wanted = name_key(tail) in absent and name_key(path) not in known
        record.setdefault(tail if is_wanted else path, flat[path])
    return record


def _from_fields(row: Any, wanted: Sequence[Label] | None) -> Any:
    """Python renames a field that is no identifier to `_` and its position."""
    record = dict(zip(row._fields, row, strict=True))
    if type(row).__name__ == "Pandas" and isinstance(record.get("Index"), int | str):
        del record["Index"]
    if wanted is None:
        return tuple(record.values()) if any(key[0] == "_" for key in record) else record
    places = {name_key(name): j for j, name in enumerate(wanted)}
    fields = [key for key, cell in record.items() if not hasattr(cell, "isoformat")]
    is_in_order = all(places.get(name_key(key), j) == j for j, key in enumerate(fields))
    if len(fields) == len(wanted) and is_in_order:
        renamed = dict(zip(fields, wanted, strict=True))
        return {renamed.get(key, key): cell for key, cell in record.items()}
    return record


@lru_cache(maxsize=2**8)
def _possible_tags(keys: tuple[Any, ...], kinds: tuple[type, ...]) -> list[Any]:
    """The fields that may name an item: texts before numbers, and tags' names first."""
    others = READING_NAME, QUALITY_NAME, UNIT_NAME
    texts = [
        key
        for key, kind in zip(keys, kinds, strict=True)
        if kind is str and not any(own.fullmatch(name_key(key)) for own in others)
    ]
    numbers = [key for key, kind in zip(keys, kinds, strict=True) if kind is int]
    texts.sort(key=lambda key: (name_key(key) == "id", not _is_tag_name(key)))
    return texts + list(filter(_is_tag_name, numbers))


def _sole_field(items: list[Record], tag: Any) -> Any:
    """The one field beside the tag, if all items have the same."""
    keys = {key for item in items for key in item} - {tag}
    return keys.pop() if len(keys) == 1 and all(len(item) == 2 for item in items) else None


def _reading(item: Record, tag: Any) -> list[tuple[str, Any]]:
    """The cells of a named item, each with the end of its column's name."""
    value, unit, quality = _reading_fields(tuple(item), tag)
    if value is None:
        own = (key for key in item if key != tag and not _STAMP_NAME.fullmatch(name_key(key)))
        return [(f".{key}", item[key]) for key in own]
    is_bad = quality and (item[quality] is False or BAD_QUALITY.match(str(item[quality])))
    cells = [("", None if is_bad else item[value])]
    return [*cells, (f".{unit}", item[unit])] if unit else cells


def _first_stamp(items: list[Any], record: Record) -> Record:
    """The first reading's time, for a record that has none of its own."""
    if type(items[0]) is not dict or any(map(_STAMP_NAME.fullmatch, map(name_key, record))):
        return {}
    stamps = [cell for key, cell in items[0].items() if _STAMP_NAME.fullmatch(name_key(key))]
    return {"time": stamps[0]} if stamps else {}


@lru_cache(maxsize=2**8)
def _reading_fields(keys: tuple[Any, ...], tag: Any) -> tuple[Any, ...]:
    def first(pattern: re.Pattern[str]) -> Any:
        return next((key for key in keys if key != tag and pattern.fullmatch(name_key(key))), None)

    return first(VALUE_NAME) or first(re.compile("payload")), first(UNIT_NAME), first(QUALITY_NAME)


def _is_tag_name(key: Any) -> bool:
    return bool(TAG_NAME.fullmatch(name_key(key))) or key == "n"


def _is_numeral(text: str) -> bool:
    """A number or a date, which names nothing."""
    return bool(re.fullmatch(r"[-+]?\d[-+\d\s.,:/TZeE]*", text))
