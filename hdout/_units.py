"""Compares the units that files state."""

import re
import unicodedata

from hdout._names import Label


def is_same_unit(first: str, second: str) -> bool:
    return first == second or _unit_key(first) == _unit_key(second)


def describe_change(name: Label, old: str, new: str) -> str:
    return (
        f"unit of {name!r} changes from {old[:40]!r} to {new[:40]!r}. The numbers are taken as "
        "they stand, so convert them to one unit."
    )


def _unit_key(unit: str) -> str:
    """Spelling and case do not count, but for milli and mega."""
    text = re.sub(r"(?i)[\s_^*·()\[\]°]|deg(rees?)?", "", unit.replace("º", "°"))
    text = unicodedata.normalize("NFKC", text).replace("°", "")
    is_prefixed = re.match(r"[mM](?i:w|v|a|pa|hz|j|ohm|Ω)", text)
    return text[0] + text[1:].casefold() if is_prefixed else text.casefold()
