"""Drops the rows of a table that are no data: totals, notes and repeated headers."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdout._errors import InputError, listing
from hdout._names import name_key
from hdout._tables.chunk import Chunk, ReadOptions
from hdout._tables.dates import is_moment_text
from hdout._tables.numbers import as_text, is_missing, is_number, is_status

_TOTAL = r"(grand |sub-?)?totals?|sum|summe|gesamt|average|mean"
_STATISTIC = r"avg|mittelwert|median|min(imum)?|max(imum)?|count|std\.? ?(dev\.?)?|stdev"
_SUMMARY = rf"(?i)^\s*({_TOTAL}|{_STATISTIC}):?\s*$"
_COUNTED = r"(rows?|records?|lines?|samples|entries|zeilen|datensätze)"
# How a database's client or a logger ends its export. Both Python and Arrow read this pattern.
CLOSING = (
    rf"(?i)^\W*(\d[\d.,]* {_COUNTED}\b|(end|ende|eof|eod|end of .*|end[_-]\w+)\W*$"
    rf"|(total |number of |no\. of )?({_COUNTED}|(row|record) ?count)\s*([:=].*)?$"
    r"|(exported|generated|printed|created) (on|at|by)\b)|^[-=*_+\x1a]{3,}$|^\x1a$|^\$RT_\w+\$$"
)
_LABEL_COLUMNS = 5


def without_asides(chunks: Iterator[Chunk], options: ReadOptions) -> Iterator[Chunk]:
    """A spreadsheet's sums would pass for a grossly outlying row.

    Among names, "Total" may be one more name, so there it is dropped only if it ends the table.
    """
    first: list[str] = []
    held: list[Chunk] = []
    names_seen: set[str] = set()
    for chunk in chunks:
        if not len(chunk):
            yield chunk
            continue
        chunk, held = Chunk.joined([*held, chunk]), []
        first = first or _row(chunk, 0)
        is_kept, totals = np.ones(len(chunk), bool), {}
        for i, j in _suspects(chunk, first):
            row = _row(chunk, i)
            if j == 0 and _is_closing(row, first):
                options.notify(f"Skipped a remark: {' '.join(row).strip()[:60]!r}.")
                is_kept[i] = False
            elif not re.match(_SUMMARY, row[j]):
                is_kept[i] &= not (_is_header(row, chunk) or _is_note(row, options))
            elif j < len(first) and _holds_no_names(first[j]):
                options.notify(f"Skipped a row labelled {row[j]!r}.")
                is_kept[i] = False
            elif re.fullmatch(rf"(?i)({_TOTAL}):?", row[j]):
                totals[i] = row[j]
        end = len(chunk)
        while end - 1 in totals and list(totals.values()).count(totals[end - 1]) == 1:
            if totals[end - 1] in names_seen:
                break
            end -= 1
        names_seen |= {word for i, word in totals.items() if i < end}
        if end < len(chunk):
            held, is_kept[end:] = [chunk.take(np.arange(end, len(chunk)))], False
        yield chunk if is_kept.all() else chunk.take(np.flatnonzero(is_kept))
    for chunk in held:
        options.notify(f"Skipped the closing row {' '.join(_row(chunk, 0))[:60]!r}.")


def _suspects(chunk: Chunk, first: list[str]) -> Iterator[tuple[int, int]]:
    """The row and column of each cell that may start an aside."""
    names = pa.array(
        [str(name).lower() for name in chunk.names[:1000] if isinstance(name, str)], pa.string()
    )
    for j, column in enumerate(chunk.columns[:_LABEL_COLUMNS]):
        if not pa.types.is_string(column.type):
            continue
        words = pc.match_substring_regex(column, r"^[^\d.-]|^\d+ [a-z]|^---").fill_null(False)
        if not len(rows := np.flatnonzero(words.to_numpy(zero_copy_only=False))):
            continue
        cells = column.take(rows)
        is_name = pc.is_in(pc.utf8_lower(pc.utf8_trim(cells, " \ufeff")), names)
        is_suspect = pc.or_(pc.match_substring_regex(cells, _SUMMARY), is_name)
        if j == 0:
            is_suspect = pc.or_(is_suspect, pc.match_substring_regex(cells, CLOSING))
        if j or not is_moment_text(first[0]):
            rows = rows[is_suspect.to_numpy(zero_copy_only=False)]
        yield from ((i, j) for i in rows.tolist())


def _row(chunk: Chunk, i: int) -> list[str]:
    return [as_text(column[i : i + 1])[0].as_py().strip() for column in chunk.columns[:60]]


def _holds_no_names(cell: str) -> bool:
    return is_number(cell) or is_moment_text(cell)


def _is_closing(row: list[str], first: list[str]) -> bool:
    """Among names, "End" may be one more, so there its row must be nearly empty."""
    is_sparse = 2 * sum(map(bool, row[1:])) <= sum(map(bool, first[1:]))
    if is_status(row[0]):
        # Dashes or stars stand for a reading, but not for a time.
        return is_moment_text(first[0]) and not any(map(is_number, row))
    is_out_of_place = is_sparse or _holds_no_names(first[0]) or row[0].startswith("$RT_")
    return is_out_of_place and bool(re.match(CLOSING, row[0]))


def _is_header(row: list[str], chunk: Chunk) -> bool:
    keys, names = list(map(name_key, filter(None, row))), list(map(name_key, chunk.names))
    if chunk.is_sparse or 2 * len(set(keys) & set(names)) <= max(len(keys), 2):
        return False
    if any(cell and name_key(cell) != name for cell, name in zip(row, names, strict=False)):
        raise InputError(
            f"It has a second header with other columns: {listing(row, 12)}. "
            "Put each table in a file of its own."
        )
    return True


def _is_note(row: list[str], options: ReadOptions) -> bool:
    """Words in place of the time, and nothing else."""
    is_note = len(row) > 1 and not (any(row[1:]) or is_missing(row[0]) or is_moment_text(row[0]))
    if is_note:
        options.notify(f"Skipped a remark: {row[0][:60]!r}.")
    return is_note
