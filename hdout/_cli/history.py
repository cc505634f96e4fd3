"""The flags that choose rows of a history, and the reading that goes with them."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from hdout._cli import options
from hdout._errors import InputError
from hdout._limits import MIN_MONITOR_ROWS, MIN_REFERENCE_ROWS
from hdout._names import Label

if TYPE_CHECKING:
    import numpy as np

    from hdout._table import Legend
    from hdout._tables.chunk import Expected
    from hdout._tables.file_table import FileTable

running_flag = (
    "--running",
    {
        "metavar": "COLUMN",
        "help": "A column that is 0, false or 'off' in rows to neither learn from nor judge.",
    },
)
_ROW_FLAGS: tuple[tuple[str, dict[str, Any]], ...] = (
    (
        "--reference-until",
        {
            "metavar": "DATE|DURATION|ROWS",
            "help": "Learn only from the rows before this, such as 2031-03-16, 14d or 5000.",
        },
    ),
    (
        "--exclude",
        {
            "metavar": "FROM/TO",
            "multiple": True,
            "default": (),
            "help": "Leave out the rows from FROM until just before TO. May be repeated.",
        },
    ),
    running_flag,
)
row_flags = options.group("history", *_ROW_FLAGS)
history_flags = options.group(
    "history",
    *_ROW_FLAGS,
    (
        "--inputs",
        options.NAME_LIST
        | {"help": "Columns such as load or grade, which predict the sensors and are not judged."},
    ),
)


def _labels(_: Any, __: Any, values: tuple[str, ...]) -> Any:
    """A column's name, or a list of periods."""
    if not values:
        return None
    from hdout._history.periods import is_period

    periods: list[Any] = []
    for value in values:
        if Path(value).suffix.lower() in (".csv", ".tsv", ".txt"):
            periods += _periods_in(Path(value))
        elif is_period(value):
            periods.append(value)
        elif len(values) == 1:
            return value
        else:
            raise click.BadParameter(f"Give one column, or periods; {value!r} is no FROM/TO.")
    return periods


labels_flag = click.option(
    "--labels",
    metavar="COLUMN|FROM/TO|FILE",
    multiple=True,
    callback=_labels,
    help="The known faults: a column that is not 0 in them, periods, or a .csv file of periods.",
)


def reading_flags(table: dict[str, Any], history: dict[str, Any], labels: Any = None) -> Any:
    """`table`, with the columns that are no sensors read as labels."""
    names = [name for name in (history.get("running"), labels) if isinstance(name, str)]
    names += history.get("inputs", ())
    return table | {"ignore": (*table.get("ignore", ()), *names)} if names else table


def read_reference(
    path: Path, table: dict[str, Any], history: dict[str, Any], is_for_monitor: bool = False
) -> tuple["FileTable", "np.ndarray"]:
    """The rows to learn from, and their numbers in the file. A monitor gets the stops too."""
    from hdout._cli.reading import read_whole
    from hdout._history.running import is_running
    from hdout._history.selection import Selection
    from hdout._history.tables import take

    selection = Selection.of(**history)
    rows = selection.read(read_whole(path, reading_flags(table, history)))
    is_learned = selection.learned(rows, MIN_MONITOR_ROWS if is_for_monitor else MIN_REFERENCE_ROWS)
    if not is_for_monitor:
        is_learned &= is_running(rows, selection.running)
    return take(rows, is_learned), is_learned.nonzero()[0]


def expected_of(baseline: Any, labels: Any) -> "Expected | None":
    from hdout._tables.chunk import Expected

    names, legend = sensors_of(baseline, labels)
    return Expected(names, legend) if names else None


def sensors_of(baseline: Any, labels: Any = None) -> tuple[tuple[Label, ...], "Legend"]:
    """Of a table, a model or a monitor.

    The reader must leave its other columns as labels, since they may hold text.
    """
    import numpy as np

    from hdout._history.roles import legend_in, readers_of
    from hdout._history.tables import without_columns
    from hdout._table import Table

    others: list[Label] = [labels] if isinstance(labels, str) else []
    if not isinstance(baseline, Table):
        names = tuple(baseline.columns or range(getattr(baseline, "n_columns", 0)))
        others += readers_of(baseline)
        baseline = Table(np.empty((0, len(names))), names, None, legend_in(baseline))
    table = without_columns(baseline, others)[0]
    return tuple(table.names), table.legend


def _periods_in(path: Path) -> list[Any]:
    """The first two cells of each line, or its FROM/TO. A header has no digit in them."""
    from hdout._history.periods import is_period

    text = path.read_bytes()
    is_wide = text[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = text.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    delimiter = max("\t;,", key=next((line for line in lines if line.strip()), "").count)
    try:
        rows = [row[:2] for row in csv.reader(lines, delimiter=delimiter) if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"Cannot read the periods in {str(path)!r}: {error}.") from None
    if rows and not any(map(str.isdigit, "".join(rows[0]))):
        rows = rows[1:]
    return [row[0] if len(row) == 1 or is_period(row[0]) else row for row in rows]
