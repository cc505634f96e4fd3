"""InfluxDB's annotated CSV: tables, each under its annotations and a header."""

import re

from hdout._errors import InputError
from hdout._names import Label
from hdout._tables.declared.section import Section
from hdout._tables.header import Layout, column_names
from hdout._tables.roles import ID, IGNORED, SERIES, TEXT
from hdout._tables.sample import Row

_TYPES = "string|long|double|boolean|dateTime|measurement|tag|field|ignored"
_ANNOTATION = rf"#group.(?:true|false)|#default._result|#(?:datatype|constant).(?:{_TYPES})"
# Its API leaves the annotations out unless it is asked for them.
SIGNATURE = re.compile(rf"\ufeff?(?={_ANNOTATION}|.result\W+table\b)[^,;\t]*([,;\t])")
_TAG_TYPES = ("tag", "measurement")


class Influx:
    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
        self._annotations: dict[str, Row] = {}
        self._header: Row | None = None

    def is_header(self, line: str) -> bool:
        return self._header is None or line.startswith("#") or bool(SIGNATURE.match(line))

    def take(self, row: Row) -> None:
        # In a file for `influx write`, the first column's annotation follows a space.
        name, _, first = row[0].strip("\ufeff").partition(" ")
        if not name.startswith("#"):
            self._header = row
        elif name in ("#datatype", "#group", "#default"):
            if self._header is not None:
                self._annotations = {}
            self._annotations[name] = [first, *row[1:]]
            self._header = None

    def section(self, first: Row) -> Section:
        if not self._header:
            raise InputError("It has InfluxDB's annotations, but no header below them.")
        if [name for name in self._header if name] == ["error", "reference"]:
            raise InputError(f"It holds InfluxDB's error {' '.join(first).strip()[:200]!r}.")
        names = column_names(self._header)
        kinds, groups, defaults = (
            self._annotations.get(name, []) for name in ("#datatype", "#group", "#default")
        )
        roles: dict[Label, str] = {"result": TEXT, "table": ID, "_start": TEXT, "_stop": TEXT}
        roles |= {
            name: IGNORED for name, kind in zip(names, kinds, strict=False) if kind == "ignored"
        }
        tags = [name for name, group in zip(names, groups, strict=False) if group == "true"]
        tags += [name for name, kind in zip(names, kinds, strict=False) if kind in _TAG_TYPES]
        if not groups and "_field" in names:
            tags += names[names.index("_field") :]
        roles |= {name: SERIES for name in tags if name not in (*roles, "_time", "_value")}
        return Section(
            Layout(names, len(names)),
            roles,
            defaults={j: cell for j, cell in enumerate(defaults[: len(names)]) if cell},
            hidden=(0,) * (not self._header[0] and len(names) > 1),
        )
