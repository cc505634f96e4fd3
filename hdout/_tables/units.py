"""Units in cells and in columns of their own, and notice of one that changes."""

import re
from collections.abc import Iterable

import pyarrow as pa
import pyarrow.compute as pc

from hdout._names import Label, name_key
from hdout._records import UNIT_NAME
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.numbers import WITH_UNIT, as_text, is_missing
from hdout._units import describe_change, is_same_unit

_UNIT_OF = re.compile(rf"(.+?)[.:/-]?(?:{UNIT_NAME.pattern})")
_MOST_NOTICES_FOR_A_SENSOR = 5


def note_unit(name: Label, unit: str, options: ReadOptions) -> None:
    """Says so if the sensor had another unit earlier in the input, or has one in the model."""
    if is_missing(unit):
        return
    seen = options.memory.units.setdefault(name_key(name), [])
    if not seen and options.expected and (known := options.expected.unit_of(name)):
        seen.append(known)
    if len(seen) > _MOST_NOTICES_FOR_A_SENSOR or any(is_same_unit(unit, own) for own in seen):
        return
    if seen:
        options.notify(f"Warning: the {describe_change(name, seen[-1], unit)}")
    seen.append(unit)


def note_units(units: dict[Label, str], options: ReadOptions) -> None:
    for name, unit in units.items():
        note_unit(name, unit, options)


def unit_columns(texts: dict[int, Label], sensors: Iterable[Label]) -> dict[Label, int]:
    """By sensor, the place of a column such as "flow_unit". A lone sensor's may be just "unit"."""
    keys = {name_key(name): name for name in sensors} if texts else {}
    stems = {re.sub(r"\.?value$", "", key): name for key, name in keys.items()} | keys
    places: dict[Label, int] = {}
    for j, name in texts.items():
        if UNIT_NAME.fullmatch(name_key(name)) and len(keys) == 1:
            places[next(iter(keys.values()))] = j
        elif (found := _UNIT_OF.fullmatch(name_key(name))) and found[1] in stems:
            places[stems[found[1]]] = j
    return places


def stated_units(chunk: Chunk, j: int) -> list[str]:
    """Those in a column of units, in order of appearance."""
    cells = pc.unique(pc.utf8_trim_whitespace(as_text(chunk.columns[j])))
    return [cell for cell in cells[:100].to_pylist() if not is_missing(cell)]


def split_units(cells: pa.Array) -> tuple[pa.Array, pa.Array]:
    """Each cell's number and its unit, or two nulls if it is not of that form."""
    parts = pc.extract_regex(pc.utf8_trim_whitespace(cells), f"^(?:{WITH_UNIT.pattern})$")
    before, number, after = parts.flatten()
    return number, pc.binary_join_element_wise(before, after, "")
