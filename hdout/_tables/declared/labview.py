"""LabVIEW's measurement files: tagged lines for the file and for each segment, then its rows."""

import re

from hdout._names import Label
from hdout._tables.declared.section import Section
from hdout._tables.header import Layout, column_names, numbered, units_by_name
from hdout._tables.roles import TEXT, TIME
from hdout._tables.sample import Row

SIGNATURE = re.compile(r'\ufeff?"?LabVIEW Measurement"? *([,;\t]|$)')
# A row of data begins with a number, or with an empty cell if it has no X values.
_TAG = re.compile(r'\ufeff?"?(?!NaN\b|Inf\b)[A-Za-z*]')
# Text has a separator or a line end as a backslash and two hexadecimal digits.
_ESCAPE = re.compile(r"\\([0-9A-F]{2})")


class Labview:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter or "\t"
        self._tags: dict[str, Row] = {}
        self._is_special = False
        self._last: Row = []

    def is_header(self, line: str) -> bool:
        return self._is_special or bool(_TAG.match(line))

    def take(self, row: Row) -> None:
        tag = row[0].strip()
        if tag in ("***Start_Special***", "***End_Special***"):
            self._is_special = tag == "***Start_Special***"
        elif not self._is_special:
            self._last = row
            self._tags[tag] = [_ESCAPE.sub(lambda code: chr(int(code[1], 16)), own) for own in row]

    def section(self, first: Row) -> Section:
        names = self._names(first)
        axes = [name for name in names if str(name).startswith("X_Value")]
        roles = dict.fromkeys(axes, TIME) | {"Comment": TEXT}
        # Channels with X values of their own may differ in length.
        width = sum(map(_is_channel, names)) + len(axes) if len(axes) < 2 else 0
        units = units_by_name(names[1:], self._tags.get("Y_Unit_Label", [])[1:])
        mark = "".join(self._tags.get("Decimal_Separator", [])[1:2])
        decimal = mark if mark in (".", ",") else None
        return Section(Layout(names, width, units=units), roles, decimal)

    def _names(self, first: Row) -> list[Label]:
        headings = self._tags.get("X_Value")
        if headings is None and len(self._last) >= len(first) > 2 and all(self._last):
            # Someone has renamed the first column.
            headings = self._last
        if headings is None:
            has_own_axes = self._tags.get("X_Columns", [])[1:2] == ["Multi"]
            count = max(len(first) - 1, 1)
            channels = ["X_Value" if has_own_axes and j % 2 else "Untitled" for j in range(count)]
            headings = ["X_Value", *channels, "Comment"]
        return column_names(numbered(headings))


def _is_channel(name: Label) -> bool:
    return not str(name).startswith(("X_Value", "Comment", "unnamed"))
