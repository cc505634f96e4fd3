"""Numbers as people write them: decimal commas, grouped thousands, and words for a gap."""

import json
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError

# The type of a column that holds arrays whole.
JSON = pa.json_()

_MISSING = {"", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "nil"}
_MISSING |= {"missing", "<na>", "#n/a", "#na", "\\n", "\u2013", "\u2014"}
_NOWHERE = np.empty(0, np.int64)
_MISSING_CELLS = pa.array(_MISSING)
_WORDS = {"true": 1.0, "false": 0.0, "\u221e": math.inf, "-\u221e": -math.inf}
_WORDS |= {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity")
}

_GROUPING = "[ \u00a0\u202f\u2009'\u2019{other}]"
_NUMBER = (
    r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?"
)
_PATTERNS = {
    mark: re.compile(
        _NUMBER.format(mark=re.escape(mark), group=_GROUPING.format(other=other)), re.A
    )
    for mark, other in (".,", ",.")
}
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
# In lower case.
KNOWN_UNIT = (
    r".{0,8}[/%°º\u2103µ\u03bc\u03a9\u03c9²³^].{0,8}|deg.{0,9}|(m|kw?|cm|mm)[23]"
    r"|[a-z]{1,4} ?[a-z]{0,3}-[123]"
    r"|[kmguhcdn]?(m|s|g|l|v|a|w|wh|va|var|pa|bar[ag]?|hz|n|nm|j|ohms?|volts?|amps?|watts?|b)"
    r"|psi[ag]?|rpm|pp[mb]|gpm|lpm|cfm|ntu|ph|db|lux|c|f|k|h|t|sec|min|ft|in|mph|mmhg|rh|pct"
    r"|percent|celsius|kelvin|counts?|units?|unitless|meters?|seconds?|bool"
)
_KNOWN_UNIT = re.compile(KNOWN_UNIT)
# Both Python and Arrow read this pattern.
WITH_UNIT = re.compile(
    "(?P<before>[$€£¥]?) ?"
    "(?P<number>[-+\u2212]?(?:[0-9](?:[0-9]{0,2}(?: [0-9]{3})+)?"
    "(?:[0-9.,'\u202f\u00a0]*[0-9])?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?)"
    "[ \u00a0\u202f]?(?P<after>(?:[^-+0-9 .,:;|/\t\u00a0\u202f][^ ,;|\t]{0,11}(?: [CF])?)?)"
)
_BOUNDED = re.compile(r"[<>~]\s*-?[\d.,]+")
# A damaged number, or a formula that was never calculated. "1.#QNAN" is Windows' word for NaN.
_MEANT_AS_NUMBER = re.compile(r"=|(?!-?1\.#)[-+<>~\u2264\u2265$€£¥'\"(\s.,]*\d")
_STATUS = re.compile(
    r"#.*[!?]|#+|\*+|-+|.*\b(bad|err|error|fail|failed|fault|invalid|timeout|offline|no data"
    r"|shutdown|scan off|(over|under|out of) ?range|not connect\w*)\b.*"
)


def parse_number(text: str, decimal: str) -> float | None:
    """NaN for a spelling of a gap, and None for text that is no number."""
    text = _tidy(text)
    if text in _MISSING:
        return math.nan
    if _PATTERNS[decimal].fullmatch(text):
        return float(re.sub(rf"[^-+\de{decimal}]", "", text).replace(",", "."))
    return _WORDS.get(text)


def is_missing(text: str) -> bool:
    return _tidy(text) in _MISSING


def is_number(text: str) -> bool:
    """With either decimal mark."""
    text = _tidy(text)
    return text in _WORDS or any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def is_measurement(text: str) -> bool:
    """A number, perhaps with a unit or a bound."""
    text = text.strip()
    if is_number(text) or _BOUNDED.fullmatch(text):
        return True
    if not ((found := WITH_UNIT.fullmatch(text)) and is_number(found["number"])):
        return False
    unit = found["after"]
    if found["before"] or (unit and found.end("number") < found.start("after")):
        return bool(found["before"]) or len(unit) <= 6 or _is_known_unit(unit)
    # With no space, "12B" may be a name, but "12.5V" and "12%" are not.
    has_fraction = not found["number"].lstrip("-+").isdecimal()
    is_short = len(unit) == 1 and unit.isalpha() and unit not in "VW"
    return unit in ("€", "$") or (_is_known_unit(unit) and (has_fraction or not is_short))


def _is_known_unit(text: str) -> bool:
    return bool(_KNOWN_UNIT.fullmatch(text.lower())) and not re.search(r":\d|\d\d", text)


def is_word(text: str) -> bool:
    return not (is_missing(text) or is_number(text))


def is_meant_as_number(text: str) -> bool:
    """Such a cell that cannot be read is an error. Any other word in a sensor's cell is a gap."""
    return bool(_MEANT_AS_NUMBER.match(_tidy(text)))


def is_status(text: str) -> bool:
    """A word that is plainly no name, for telling a row of them from a header."""
    return bool(_STATUS.fullmatch(_tidy(text)))


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark that the cells show; None if they show none."""
    votes, unclear = {".": 0, ",": 0}, None
    for cell in cells:
        text = _tidy(cell)
        fitting = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
        if len(fitting) == 1:
            votes[fitting[0]] += 1
        elif fitting and "," in text:
            unclear = cell
    if unclear is not None and not any(votes.values()):
        raise InputError(
            f"The comma in {unclear!r} could mark decimals or thousands. "
            "Pass --decimal ',' or --decimal '.'."
        )
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def to_floats(column: pa.Array, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The column's numbers, and the positions of the cells that are neither a number nor a gap."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or kind in (pa.bool_(), pa.null()):
        return _as_numpy(column.cast(pa.float64(), safe=False)), _NOWHERE
    text = as_text(column)
    if (plain := _plain_floats(text, decimal)) is not None:
        return plain, _NOWHERE
    # Arrow takes the plain numbers, so that one word does not slow its whole column.
    is_plain = pc.match_substring_regex(text, rf"^-?\d+(\{decimal}\d+)?$")
    plain = _plain_floats(pc.if_else(is_plain, text, "0"), decimal)
    coded = pc.if_else(is_plain, "0", text).dictionary_encode()
    parsed = [parse_number(cell, decimal) for cell in coded.dictionary.to_pylist()]
    codes = coded.indices.to_numpy()
    strays = np.flatnonzero(np.array([value is None for value in parsed], bool)[codes])
    return plain + np.array(parsed, float)[codes], strays


def is_plain(kind: pa.DataType) -> bool:
    return pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)


def holds_arrays(column: pa.Array) -> bool:
    return column.type == JSON or pa.types.is_nested(column.type)


def as_text(column: pa.Array) -> pa.Array:
    if column.type != JSON:
        with suppress(pa.ArrowException):
            return column.cast(pa.string()).fill_null("")
    return pa.array(["" if cell is None else str(cell) for cell in as_python(column)], pa.string())


def as_python(column: pa.Array) -> list[Any]:
    """Without pandas, which Arrow needs for nanoseconds. A time that has any is given as text."""
    kind = column.type
    if kind == JSON:
        return [cell and json.loads(cell) for cell in column.to_pylist()]
    if getattr(kind, "unit", None) != "ns":
        return column.to_pylist()
    if pa.types.is_timestamp(kind):
        coarse = column.cast(pa.timestamp("us", kind.tz), safe=False)
    else:
        is_clock = pa.types.is_time(kind)
        coarse = column.cast(pa.time64("us") if is_clock else pa.duration("us"), safe=False)
    nanoseconds = column.cast(pa.int64()).fill_null(0).to_numpy() % 1000
    cells = coarse.to_pylist()
    for i in np.flatnonzero(nanoseconds).tolist():
        if clock := re.search(r"(:\d\d:\d\d)(\.\d+)?", text := str(cells[i])):
            fraction = f"{clock[2] or '.000000'}{nanoseconds[i]:03}"
            cells[i] = text[: clock.end(1)] + fraction + text[clock.end() :]
    return cells


def is_gap_cell(text: pa.Array) -> pa.Array:
    return pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(text)), _MISSING_CELLS)


def some_cells(column: pa.Array, most: int) -> list[str]:
    """Those of the column's cells that hold something, or an even sample of them."""
    text = pc.utf8_trim_whitespace(as_text(column))
    text = text.filter(pc.invert(is_gap_cell(text)))
    return text.take(np.arange(0, len(text), -(-len(text) // most) or 1)).to_pylist()


def _plain_floats(text: pa.Array, decimal: str) -> np.ndarray | None:
    """Arrow's own parser, which is fast, for text with nothing unusual in it."""
    if decimal == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    try:
        return _as_numpy(text.cast(pa.float64()))
    except pa.ArrowInvalid:
        text = pc.utf8_trim_whitespace(text)
    try:
        return _as_numpy(pc.if_else(is_gap_cell(text), None, text).cast(pa.float64()))
    except pa.ArrowInvalid:
        return None


def _as_numpy(floats: pa.Array) -> np.ndarray:
    return floats.to_numpy(zero_copy_only=False)


def _tidy(text: str) -> str:
    text = text.strip()
    if not text.isascii():
        text = text.strip("\u200b\ufeff").translate(_TO_ASCII)
    # Accountants' negatives: (1.5) and 1.5-.
    if text.endswith((")", "-")) and (negative := _NEGATIVE.fullmatch(text)):
        return f"-{negative[1] or negative[2]}"
    return text.lower()
