"""What the first rows of a table show of its columns, and so where its data begins."""

import itertools
import re
from collections import Counter

from hdout._names import name_key
from hdout._tables.dates import is_moment_text, is_time_of_day
from hdout._tables.numbers import KNOWN_UNIT, is_measurement, is_missing, is_number, is_status

Row = list[str]

WHITESPACE = " "
SAMPLE_ROWS = 200
JUDGED_COLUMNS = 200
_JUDGED_ROWS = 20
# Settings above a header may look like data, but there are not many of them.
_MOST_SETTINGS = 10
# What a logger did with its samples.
STATISTIC = re.compile("avg|smp|max|min|tot|std|wvc", re.IGNORECASE)
_RULE = re.compile(r"\s*[-=]{3,}\s*")
_BAD_TIME = re.compile(r"[-\d\s:./]{4}")
_UNIT = re.compile(rf"[(\[].*[)\]]|{KNOWN_UNIT}|{STATISTIC.pattern}")


def is_blank(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row) for row in rows)
    return max(widths, key=lambda width: (widths[width], width))


def is_time(cell: str) -> bool:
    return is_moment_text(cell) or is_time_of_day(cell)


def is_measured(row: Row) -> bool:
    """Whether the row looks like data by itself, and not like a setting such as "Serial,4711"."""
    cells = [cell for cell in row[:JUDGED_COLUMNS] if not is_missing(cell)]
    n_numbers = sum(map(is_number, cells))
    is_timed = any(map(is_measurement, cells)) and any(map(is_time, cells))
    return bool(is_timed or 0 < n_numbers == len(cells) or 3 * n_numbers >= max(len(cells), 4))


class Body:
    """`times` and `numeric` are the columns that hold those, in the last rows of the sample."""

    def __init__(self, rows: list[Row]) -> None:
        measured = itertools.islice(filter(is_measured, reversed(rows)), _JUDGED_ROWS)
        rows = list(measured) or rows[::-1][:_JUDGED_ROWS]
        if is_time(rows[0][0]) and len(rows[0]) > 2:
            rows = [row for row in rows if is_time(row[0])]
        self.width = usual_width(rows)
        self.rows = [row for row in rows if len(row) == self.width]
        columns = list(zip(*(row[:JUDGED_COLUMNS] for row in self.rows), strict=True))
        self.times = [j for j, c in enumerate(columns) if 2 * sum(map(is_time, c)) > len(c)]
        self.numeric = [j for j, cells in enumerate(columns) if any(map(is_measurement, cells))]
        # Above plain numbers, "400 nm" is a name.
        is_plain = any(is_number(cell) for cell in self.cells(self.rows[0]))
        self._is_value = is_number if is_plain else is_measurement

    def cells(self, row: Row) -> Row:
        """Those in the columns of numbers."""
        return [row[j].strip() if j < len(row) else "" for j in self.numeric]

    def words(self, row: Row) -> Row:
        return [cell for cell in self.cells(row) if not (is_missing(cell) or self._is_value(cell))]

    def has_time(self, row: Row) -> bool:
        return len(row) == self.width and any(is_time(row[j]) for j in self.times)

    def is_note(self, row: Row) -> bool:
        """Words where the data has times or numbers."""
        if self.times and all(_RULE.fullmatch(cell) for cell in row):
            return True
        stamps = [row[j].strip() for j in self.times if j < len(row) and not is_missing(row[j])]
        if stamps:
            return not any(is_time(cell) or _BAD_TIME.match(cell) for cell in stamps)
        words = [word for word in self.words(row) if not is_status(word)]
        n_values = sum(map(self._is_value, self.cells(row)))
        if self.times and not n_values:
            return True
        # One word for every sensor is a status.
        return len(words) > n_values and (
            len(set(words)) > 1 or len(words) < 2 or self.is_units(row)
        )

    def is_units(self, row: Row) -> bool:
        words = self.words(row)
        return 2 * sum(bool(_UNIT.fullmatch(word.lower())) for word in words) >= len(words) > 0

    def could_name(self, row: Row) -> bool:
        filled = max(j for j, cell in enumerate(self.rows[0]) if cell.strip()) + 1
        if len(row) < max(filled - 1, min(filled, 2)) or self.has_time(row):
            return False
        # The names may stand one place to the left, as R writes them.
        words = max((self.words(own) for own in (row, [""] * (len(row) < filled) + row)), key=len)
        return 2 * len(words) >= len(self.numeric) and len(words) > 0

    def first_row(self, rows: dict[int, Row]) -> int:
        """The first with values; or one past the last row, if there is none."""
        is_data = (
            len(row) >= self.width - (self.width > 2)
            and not self.is_note(row)
            and any(map(self._is_value, self.cells(row)))
            for row in rows.values()
        )
        data = list(itertools.islice(itertools.compress(rows, is_data), _MOST_SETTINGS))
        if not data or self.has_time(rows[data[0]]):
            return data[0] if data else max(rows) + 1
        earlier = [_keys(row) for i, row in rows.items() if i < data[0] and self.could_name(row)]
        for i in range(data[0], data[-1]):
            is_header = i in rows and self.is_note(rows[i]) and _keys(rows[i]) not in earlier
            is_whole = is_header and len(set(self.words(rows[i]))) == len(self.numeric)
            if is_whole and (len(self.numeric) >= 3 or not earlier):
                return next(later for later in data if later > i)
        return data[0]


def _keys(row: Row) -> set[str]:
    return set(map(name_key, row))
