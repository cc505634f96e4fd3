"""Column names, and the one rule by which they match."""

import numbers
import re
import unicodedata
from collections.abc import Container, Hashable, Sequence
from functools import lru_cache

from hdout._errors import InputError

Label = str | int

_SPACING = re.compile(r"[\s_\0\u200b\ufeff]+")


def as_label(name: Hashable) -> Label:
    """A column's name as a model file holds it: text, or a whole number."""
    return int(name) if isinstance(name, numbers.Integral) else str(name)


@lru_cache(maxsize=2**12)
def name_key(name: Label) -> str:
    """Names match whatever their case, spacing or Unicode form."""
    return _SPACING.sub("", unicodedata.normalize("NFKC", str(name)).casefold())


def find_names(wanted: Sequence[Label], names: Sequence[Label]) -> list[int | None]:
    """Where each wanted name stands, or None. An exact spelling wins over a loose match."""
    exact: dict[Label, list[int]] = {}
    for position, name in enumerate(names):
        exact.setdefault(name, []).append(position)
    found = [exact.pop(name, None) for name in wanted]
    if not all(found):
        loose: dict[str, list[int]] = {}
        for name, places in exact.items():
            loose.setdefault(name_key(name), []).extend(places)
        found = [
            places or loose.pop(name_key(name), None)
            for name, places in zip(wanted, found, strict=True)
        ]
    if twice := next((places for places in found if places and len(places) > 1), None):
        raise InputError(f"More than one column is named {names[twice[0]]!r}. Rename one.")
    return [places[0] if places else None for places in found]


def unused_name(name: str, *taken: Container[Label]) -> str:
    """For an input's column that stands beside our own."""
    while any(name in names for names in taken):
        name = f"input_{name}"
    return name
