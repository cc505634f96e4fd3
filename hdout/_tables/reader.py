"""The one reader, for every command and for `read_table`.

bytes -> unpacked -> chunks -> without asides -> aligned or pivoted -> roles -> cells -> table
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hdout._errors import InputError, counted, listing, warn
from hdout._missing import Missing, MissingOption
from hdout._model.columns.gaps import is_too_sparse
from hdout._names import Label, as_label, name_key, unused_name
from hdout._storage.atomic import PathLike
from hdout._table import Legend
from hdout._tables.cells import Cells
from hdout._tables.chunk import Chunk, ReadOptions, label_name
from hdout._tables.dates import ORDERS
from hdout._tables.file_table import FileTable
from hdout._tables.machines import Machines
from hdout._tables.numbers import holds_arrays, some_cells
from hdout._tables.plan import Plan
from hdout._tables.roles import EMPTY, SENSOR
from hdout._tables.source import read_chunks
from hdout._tables.totals import Totals
from hdout._tables.units import note_unit, stated_units
from hdout._time import NO_TIME

_FLAG = re.compile(r"--(columns|ignore|delimiter|decimal|encoding|sheet|date-order|header-row)\b")


def read_table(
    path: PathLike,
    *,
    columns: Sequence[Label] = (),
    ignore: Sequence[Label] = (),
    time: Label | None = None,
    missing: MissingOption = None,
    date_order: str | None = None,
    header: bool | None = None,
    header_row: int | None = None,
    transpose: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> FileTable:
    """Read a table file as the `hdout` command does. What it assumes or skips, it warns of.

    Args:
        path: CSV or JSON (also packed), Parquet, Feather, a workbook or .npy; wide or long.
        columns: The sensors. By default, all columns that hold measurements.
        ignore: Columns to carry as labels. To a model that has them, they are gaps.
        time: The column with the rows' times.
        missing: As in `fit`.
        date_order: "dmy", "mdy" or "ymd", for dates that leave it open.
        header: Whether a row names the columns.
        header_row: Its line, counted from 1.
        transpose: Whether the file has a column for each sample.
        delimiter, decimal, encoding, sheet: As the file was saved. By default they are found.
    """
    for name, value, is_valid in (
        ("path", path, isinstance(path, str | os.PathLike)),
        ("date_order", date_order, date_order in (None, *ORDERS)),
        ("decimal", decimal, decimal in (None, ".", ",")),
        (
            "delimiter",
            delimiter,
            delimiter is None or (len(delimiter) == 1 and delimiter not in '"\r\n'),
        ),
        ("header", header, header is None or isinstance(header, bool)),
        (
            "header_row",
            header_row,
            header_row is None or (isinstance(header_row, int) and header_row > 0),
        ),
    ):
        if not is_valid:
            raise InputError(f"{name} cannot be {value!r:.40}. See help(hdout.read_table).")
    options = ReadOptions(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        header=header,
        header_row=header_row,
        sheet=sheet,
        transpose=transpose,
        columns=[columns] if isinstance(columns, str) else [*map(as_label, columns)],
        ignore=[ignore] if isinstance(ignore, str) else [*map(as_label, ignore)],
        time=time,
        date_order=date_order,
        missing=Missing.checked(missing),
        notify=lambda message: warn(_in_keywords(message)),
    )
    try:
        with open(path, "rb") as file:
            return whole_table(read_chunks(file, options), options)
    except InputError as error:
        raise InputError(f"Cannot read {os.fspath(path)!r}. {_in_keywords(str(error))}") from None


def whole_table(chunks: Iterator[Chunk], options: ReadOptions) -> FileTable:
    """With each column's role judged on all of its rows."""
    whole = Chunk.joined(list(chunks))
    (table,) = tables(iter([whole]), options)
    is_sparse = is_too_sparse(table.values)
    if options.columns or options.expected or is_sparse.all() or not is_sparse.any():
        return table
    names = table.columns or table.legend.positions(len(is_sparse))
    sparse = [name for name, is_so in zip(names, is_sparse, strict=True) if is_so]
    options.notify(f"Column {listing(sparse)} has too few values to learn from, and is not used.")
    again = replace(options.quiet, ignore=[*options.ignore, *sparse])
    (table,) = tables(iter([whole]), again)
    roles = table.roles | dict.fromkeys(map(label_name, sparse), EMPTY)
    return replace(table, legend=replace(table.legend, roles=roles))


def tables(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[FileTable]:
    """A table for each chunk. The first one decides the roles."""
    plan = None
    cells = Cells(options)
    totals = Totals()
    machines = Machines(options)
    n_rows = n_timeless = 0
    for chunk in chunks:
        if options.is_stream and not len(chunk):
            # A header alone can already show that it does not fit.
            if options.expected and not chunk.is_sparse:
                Plan.of(chunk, options)
            continue
        if plan is None:
            plan = Plan.of(chunk, options)
            _tell_of_the_empty(chunk, plan, options)
            shown = [j for j in range(len(chunk.names)) if not _is_padding(chunk, plan, j)]
        elif (may_grow := n_rows < options.warmup) or len(chunk.names) > len(plan.roles):
            shown += range(len(plan.roles), len(chunk.names)) if options.is_stream else []
            plan = plan.extended(chunk, options, may_grow=may_grow)
        values = cells.read(chunk, plan.sensors)
        time = plan.timing.times(chunk) if plan.timing else chunk.time
        table = replace(_table(chunk, plan, shown, values, cells, options), time=time)
        if found := totals.find(table):
            rows = listing([n_rows + i + 1 for i in found])
            options.notify(f"Skipped data row {rows}: it holds the sums or means of the others.")
            table = table[np.delete(np.arange(len(table)), found)]
        n_timeless += int(np.sum(table.time.micros == NO_TIME)) if table.time else 0
        n_rows += len(chunk)
        machines.take(table)
        if len(table) or not found:
            yield table
    machines.finish()
    cells.report()
    if n_timeless:
        options.notify(f"The time of {counted(n_timeless, 'row')} could not be read.")


def _table(
    chunk: Chunk,
    plan: Plan,
    shown: list[int],
    values: np.ndarray,
    cells: Cells,
    options: ReadOptions,
) -> FileTable:
    roles: dict[Label, str] = {}
    labels: dict[str, Any] = {}
    for j in shown:
        name = chunk.names[j]
        if holds_arrays(chunk.columns[j]) and name_key(name) in plan.outer_keys:
            # Its items are the sensors.
            continue
        if plan.roles[j] != SENSOR:
            name = unused_name(label_name(name), labels, plan.sensors)
            labels[name] = chunk.columns[j]
        roles[name] = plan.roles[j]
    parser = plan.timing and plan.timing.parser
    units = cells.units | _stated_units(chunk, plan, options)
    legend = Legend(
        roles, units, cells.codes, parser.order if parser else None, options.missing.finds
    )
    has_names = bool(options.expected_keys) if options.expected else chunk.has_names
    columns = tuple(plan.sensors) if has_names else None
    return FileTable(
        values,
        columns,
        None,
        legend,
        labels=labels,
        decimal=chunk.decimal,
        _is_for_model=bool(options.expected),
    )


def _stated_units(chunk: Chunk, plan: Plan, options: ReadOptions) -> dict[Label, str]:
    """By the header, or by a column of units."""
    places = plan.sensors.items() if chunk.units else ()
    own = ((name, chunk.units.get(chunk.names[j])) for name, j in places if j is not None)
    units = {name: unit for name, unit in own if unit}
    for name, j in plan.unit_columns.items():
        for unit in stated_units(chunk, j):
            units.setdefault(name, unit)
            note_unit(name, unit, options)
    return units


def _is_padding(chunk: Chunk, plan: Plan, j: int) -> bool:
    """A column with no name and no content, as a separator at the end of each line makes."""
    is_unnamed = plan.roles[j] == EMPTY and str(chunk.names[j]).startswith("unnamed")
    return is_unnamed and not some_cells(chunk.columns[j], 1)


def _tell_of_the_empty(chunk: Chunk, plan: Plan, options: ReadOptions) -> None:
    if options.expected or options.columns or options.is_stream:
        return
    empty = [j for j, role in enumerate(plan.roles) if role == EMPTY]
    if names := [chunk.names[j] for j in empty if not _is_padding(chunk, plan, j)]:
        options.notify(f"Column {listing(names)} has no readings, and is not used.")


def _in_keywords(message: str) -> str:
    """The reader's remedies name flags, which are keywords here."""
    message = message.replace("--keep-codes", "missing=False").replace(
        "--no-header", "header=False"
    )
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_") + "=", message).replace("= '", "='")
