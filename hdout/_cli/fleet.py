"""`monitor --by`: one interleaved stream, and a monitor for each of its keys."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc

import hdout
from hdout._cli.console import say, working
from hdout._cli.watch import Placed, Watch, WatchOptions, tell_of_the_seen
from hdout._errors import InputError, counted, listing, suggest
from hdout._limits import MAX_KEYS
from hdout._monitor.fleet import FAILURES, Fleet, Key
from hdout._names import name_key
from hdout._tables.file_table import FileTable
from hdout._tables.numbers import as_text
from hdout._tables.roles import locate

_WHOLE_NUMBER = re.compile(r"(\d+)\.0")


def groups(table: FileTable, by: tuple[str, ...]) -> Iterator[tuple[Key | None, np.ndarray]]:
    """Each key with the numbers of its rows, in order. A row with an empty cell has None."""
    columns = list(table.labels.values())
    cells = [pc.utf8_trim_whitespace(as_text(columns[j])) for j in locate(by, list(table.labels))]
    rows: dict[Key, list[int]] = {}
    for row, key in enumerate(zip(*(column.to_pylist() for column in cells), strict=True)):
        rows.setdefault(key, []).append(row)
    merged: dict[Key | None, list[int]] = {}
    for key, own in rows.items():
        merged.setdefault(_canonical(key), []).extend(own)
    return ((key, np.sort(own)) for key, own in merged.items())


def chosen_key(by: tuple[str, ...], given: tuple[str, ...], known: Any) -> Key:
    """What --key names, among the `known` keys."""
    if len(given) == len(by) and (key := _canonical(given)) and key in known:
        return key
    names = [",".join(key) for key in known if key]
    if not given:
        raise InputError(f"Choose one {','.join(by)} with --key: {listing(names, 12)}.")
    wrong = ",".join(given)
    raise InputError(
        f"There is no {','.join(by)} {wrong!r}.{suggest(wrong, names)} Found {listing(names, 12)}."
    )


def rows_of(table: FileTable, by: tuple[str, ...], given: tuple[str, ...]) -> FileTable:
    """Those of the key that --key names; or with no --by, all."""
    if not by:
        return table
    rows = dict(groups(table, by))
    return table[rows[chosen_key(by, given, rows)]]


def fitted(by: tuple[str, ...], start: "hdout.Monitor", table: FileTable | None) -> Fleet:
    """`table` is the reference of all keys."""
    fleet = Fleet(by, start)
    if table is None:
        return fleet
    fleet.note_columns(table)
    rows = dict(groups(table, by))
    if (keyless := rows.pop(None, None)) is not None:
        say(f"Skipped {counted(len(keyless), 'row')} of the reference with no {','.join(by)}.")
    if len(rows) > MAX_KEYS:
        raise InputError(
            f"The reference has {len(rows):,} keys in {listing(by)}, over the limit of "
            f"{MAX_KEYS:,}. Check --by, or split the fleet between processes."
        )
    with working("Fitting", len(rows)) as advance:
        for key, own in rows.items():
            fleet.fit(key or (), table[own])
            advance(1)
    return fleet


def check_columns(fleet: Fleet, by: tuple[str, ...]) -> None:
    if list(map(name_key, by)) != list(map(name_key, fleet.by)):
        raise InputError(f"The checkpoint's fleet is by {listing(fleet.by)}, not {listing(by)}.")


class FleetWatch:
    """Gives each key's rows to its own `Watch`, and puts the answers back in the stream's order."""

    def __init__(self, fleet: Fleet, options: WatchOptions) -> None:
        self.fleet = fleet
        self.options = options
        self.watches = {key: Watch(own, options, key) for key, own in fleet.monitors.items()}
        self.n_skipped = 0
        self._skipped: dict[str, int] = {}

    @property
    def has_alarmed(self) -> bool:
        return any(watch.has_alarmed for watch in self.watches.values())

    def take(self, table: FileTable) -> list[Placed]:
        fleet, answers = self.fleet, []
        fleet.note_columns(table)
        for key, rows in groups(table, fleet.by):
            if key is None:
                self._skip(len(rows), f"they have no {','.join(fleet.by)}")
            elif key not in fleet.monitors and len(fleet.monitors) >= MAX_KEYS:
                self._skip(len(rows), f"their key is new, and a fleet has at most {MAX_KEYS:,}")
            else:
                answers += [
                    (int(rows[place]), line) for place, line in self._take(key, table, rows)
                ]
        return sorted(answers, key=lambda answer: answer[0])

    def finish(self) -> None:
        for reason, count in self._skipped.items():
            say(f"Warning: skipped {counted(count, 'row')} in all: {reason}.")
        tell_of_the_seen(sum(watch.n_seen for watch in self.watches.values()))
        heard = {key: own for key, own in self.watches.items() if own.has_had_rows}
        if cold := [",".join(key) for key, own in heard.items() if not own.monitor.is_ready]:
            say(f"Warning: the input ended during the warm-up of {listing(cold, 12)}.")
        if self._skipped and not heard:
            raise InputError("No row of the input could be used.")

    def _take(self, key: Key, table: FileTable, rows: np.ndarray) -> list[Placed]:
        with self.fleet.speaking_of(key):
            try:
                if key not in self.watches:
                    self.watches[key] = Watch(self.fleet.monitor(key), self.options, key)
                answers = self.watches[key].take(table if len(rows) == len(table) else table[rows])
            except FAILURES as error:
                self._skip(len(rows), f"{self.fleet.name(key)}: {str(error).rstrip('.')}")
                return []
        self.fleet.forget_old_events(key)
        return answers

    def _skip(self, count: int, reason: str) -> None:
        """Each reason is told once, and counted. A flood of them counts as one."""
        self.n_skipped += count
        if reason not in self._skipped and len(self._skipped) >= MAX_KEYS:
            reason = "for other reasons"
        if reason not in self._skipped:
            say(f"Skipping rows: {reason}.")
        self._skipped[reason] = self._skipped.get(reason, 0) + count


def _canonical(cells: Key) -> Key | None:
    """A column of whole numbers that has a gap is often written with decimals."""
    if not all(cells):
        return None
    return tuple(whole[1] if (whole := _WHOLE_NUMBER.fullmatch(cell)) else cell for cell in cells)
