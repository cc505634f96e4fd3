"""Campbell Scientific's TOA5: lines for the logger, the names, the units and the statistics."""

import re

from hdout._errors import InputError
from hdout._tables.dates import is_moment_text
from hdout._tables.declared.section import Section
from hdout._tables.header import Layout, column_names, units_by_name
from hdout._tables.sample import Row

# A spreadsheet may have saved it again, with no quotes or another separator.
SIGNATURE = re.compile(r'\ufeff?"?TOA5"? *([,;\t])')
_HEADER_LINES = 4


class Toa5:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self._rows: list[Row] = []

    def is_header(self, line: str) -> bool:
        if len(self._rows) < _HEADER_LINES:
            # People delete the last two lines by hand.
            return not is_moment_text(line.partition(self.delimiter)[0].strip('"'))
        return bool(SIGNATURE.match(line))

    def take(self, row: Row) -> None:
        if row[0].strip('\ufeff" ') == "TOA5":
            self._rows = []
        self._rows.append(row)

    def section(self, first: Row) -> Section:
        if len(self._rows) < 2 or not any(self._rows[1]):
            raise InputError("It is a TOA5 file, but lacks its second line, with the names.")
        self._rows += [[]] * (_HEADER_LINES - len(self._rows))
        names = column_names(self._rows[1])
        width = max(j for j, name in enumerate(self._rows[1], 1) if name)
        return Section(Layout(names, width, units=units_by_name(names, self._rows[2])))
