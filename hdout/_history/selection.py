"""Chooses the rows of a history to learn from, and those to judge."""

from collections.abc import Container
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from hdout._errors import InputError, counted, warn
from hdout._history.labels import Labels
from hdout._history.periods import Period, covered, extent, periods_of
from hdout._history.roles import INPUT, LABELS
from hdout._history.running import is_running
from hdout._history.tables import Layout, read_rows, take, text_columns, without_columns
from hdout._inputs import RUNNING, TextReaders, checked_inputs, text_readers
from hdout._limits import MIN_REFERENCE_ROWS
from hdout._names import Label, as_label
from hdout._table import Table
from hdout._tables.chunk import label_name
from hdout._tables.file_table import FileTable

KEYWORDS = "reference_until", "exclude", "running", "labels"


def split_history(
    history: Any, reference_until: Any = None, *, exclude: Any = (), running: Label | None = None
) -> tuple[Any, Any]:
    """The rows to learn from, and the later rows, as two tables of the kind that was given.

    Args:
        history: Any table.
        reference_until: The first moment that is not in the reference, a duration from the first
            row such as "14d", or a number of rows. By default all rows are in the reference.
        exclude: Periods to leave out of both tables, each "FROM/TO" or a pair, of moments or of
            row numbers from 0. TO is the first moment or row after the period.
        running: A column that is false, 0 or "off" while the machine is off. Those rows, and the
            column, are left out of both tables.

    >>> reference, later = split_history([[k, 2 * k] for k in range(20)], 12, exclude="3/5")
    >>> len(reference), len(later)
    (10, 8)
    """
    selection = Selection.of(reference_until=reference_until, exclude=exclude, running=running)
    table = selection.read_all(history)
    runs = is_running(table, selection.running)
    is_learned = selection.learned(table, MIN_REFERENCE_ROWS)
    is_later = ~selection.is_early(table) & ~covered(selection.exclude, table)[0]
    rest = without_columns(history, list(selection.roles))[0]
    if isinstance(history, FileTable):
        rest = table
    elif isinstance(rest, Table) and not isinstance(history, Table):
        rest = rest.values
    return take(rest, is_learned & runs), take(rest, is_later & runs)


class Parts(NamedTuple):
    """`faulty` is a mask of `rows`, if there are labels."""

    reference: FileTable | None
    rows: FileTable
    faulty: np.ndarray | None

    def while_running(self, column: Label | None) -> "Parts":
        """Without the rows in which the machine is off."""
        reference = self.reference
        if reference is not None:
            reference = take(reference, is_running(reference, column))
        return self._replace(reference=reference).only(is_running(self.rows, column))

    def only(self, mask: np.ndarray) -> "Parts":
        """With some of the `rows`."""
        faulty = None if self.faulty is None else self.faulty[mask]
        return Parts(self.reference, take(self.rows, mask), faulty)

    def in_time_order(self) -> "Parts":
        """With the `rows` turned round if the newest comes first."""
        rows = self.rows
        if rows.time is None or not rows.time.runs_backward:
            return self
        rows = replace(rows[::-1], index=None if rows.index is None else rows.index[::-1])
        return Parts(self.reference, rows, None if self.faulty is None else self.faulty[::-1])


@dataclass(frozen=True)
class Selection:
    """The checked arguments that say what a history's rows are for."""

    until: Period | None = None
    exclude: tuple[Period, ...] = ()
    running: Label | None = None
    labels: Labels | None = None
    inputs: tuple[Label, ...] = ()

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From any of the `KEYWORDS`, and `inputs`."""
        until, exclude, running, labels = map(given.get, KEYWORDS)
        if not isinstance(running, str | int | np.integer | None):
            raise InputError(f"running must be a column's name, not {type(running).__name__}.")
        return cls(
            None if until is None else Period.until(until, "reference_until"),
            periods_of(exclude, "exclude"),
            None if running is None else as_label(running),
            None if labels is None else Labels.of(labels),
            checked_inputs(given.get("inputs")),
        )

    @classmethod
    def among(
        cls, options: dict[str, Any], declared: Container[str]
    ) -> tuple[Self, dict[str, Any]]:
        """And the other options. A method that has `declared` one of these names keeps it."""
        own = {name: options.get(name) for name in (*KEYWORDS, "inputs") if name not in declared}
        others = {key: value for key, value in options.items() if key == "inputs" or key not in own}
        return cls.of(**own), others

    @property
    def roles(self) -> dict[Label, str]:
        """The columns that are no sensors."""
        names = {self.labels.column if self.labels else None: LABELS, self.running: RUNNING}
        own = {name: role for name, role in names.items() if name is not None}
        return dict.fromkeys(self.inputs, INPUT) | own

    @property
    def for_a_monitor(self) -> dict[str, Any]:
        """The option that tells it of the running column, in a table that `read` gave."""
        return {} if self.running is None else {"running": label_name(self.running)}

    def read(
        self, data: Any, layout: Layout | None = None, readers: TextReaders | None = None
    ) -> FileTable:
        """The inputs, or else the columns of `readers`, stay among the values."""
        return read_rows(data, self.roles, readers or text_readers(self.inputs), layout)

    def read_all(self, data: Any) -> FileTable:
        """For a table that may hold text, since only its rows are chosen."""
        return read_rows(data, dict.fromkeys(text_columns(data), "text") | self.roles, {})

    def is_early(self, table: FileTable) -> np.ndarray:
        """A mask of the rows before `until`."""
        if self.until is None:
            return np.ones(len(table), bool)
        if not (is_early := self.until.covers(table)).any():
            where = extent(table, self.until.is_in_rows)
            raise InputError(f"{self.until} leaves no rows to learn from: {where}.")
        return is_early

    def learned(self, table: FileTable, least: int) -> np.ndarray:
        """A mask of a table that is only a reference. It keeps the rows with the machine off."""
        is_excluded = covered(self.exclude, table)[0]
        return self._kept(table, self.is_early(table), {"excluded": is_excluded}, least)

    def parts(self, reference: FileTable | None, rows: FileTable, least: int) -> Parts:
        """With no `reference`, the rows before `until` are it. It needs `least` rows.

        Both still hold the rows in which the machine is off.
        """
        if reference is not None:
            left_out, is_excluded = covered(self.exclude, reference, rows)
            faulty, known = self.labels.faulty(rows, reference) if self.labels else (None, None)
            is_early = self.is_early(reference)
            is_judged = ~is_excluded
        else:
            left_out = is_excluded = covered(self.exclude, rows)[0]
            known = faulty = self.labels.faulty(rows)[0] if self.labels else None
            reference = rows if self.until else None
            is_early = self.is_early(rows) if self.until else np.zeros(len(rows), bool)
            is_judged = ~is_excluded & ~is_early
            if self.until and is_early.all():
                where = extent(rows, self.until.is_in_rows)
                raise InputError(f"{self.until} leaves no rows to judge: {where}.")
        if len(rows) and not (is_judged & is_running(rows, self.running)).any():
            raise InputError("No row is left to judge: all are excluded, or the machine is off.")
        if reference is not None:
            reasons = {"excluded": left_out}
            if known is not None and (count := int(np.sum(known & is_early & ~left_out))):
                warn(f"Left out of the reference: {counted(count, 'row')} labelled as faulty.")
                reasons["labelled as faulty"] = known
            reference = take(reference, self._kept(reference, is_early, reasons, least))
        return Parts(reference, rows, faulty).only(is_judged)

    def _kept(
        self, table: FileTable, is_early: np.ndarray, reasons: dict[str, np.ndarray], least: int
    ) -> np.ndarray:
        """The early rows less those with a reason. Says where the rows went if too few run."""
        is_kept = is_early & ~np.any(list(reasons.values()), axis=0)
        is_left = np.ones(len(table), bool)
        causes = []
        is_off = ~is_running(table, self.running)
        for reason, mask in {
            f"not before {self.until}": ~is_early,
            **reasons,
            "off": is_off,
        }.items():
            if count := int(np.sum(mask & is_left)):
                causes.append(f"{count:,} {'is' if count == 1 else 'are'} {reason}")
            is_left &= ~mask
        if causes and is_left.sum() < least:
            raise InputError(
                f"The reference is left too short, with {counted(int(is_left.sum()), 'row')} where "
                f"{least} are the least. Of the {len(table):,} rows, {', '.join(causes)}."
            )
        return is_kept
