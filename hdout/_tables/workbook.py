"""A sheet of a workbook as rows of text, read by calamine."""

import html
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time
from typing import IO, Any
from xml.etree import ElementTree

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from hdout._errors import InputError, listing, suggest
from hdout._limits import MAX_SHEET_CELLS, MAX_UNPACKED_BYTES
from hdout._tables.sample import SAMPLE_ROWS, Row

# The attributes and the content of a cell that has a formula or an error.
_SPECIAL_CELL = re.compile(
    rb'<(?:\w+:)?c( [^>]*(?:t="e"[^>]*(?<!/)>|(?<!/)>(?=\s*<(?:\w+:)?f\b)))(.*?)</(?:\w+:)?c>', re.S
)
_PLACE = re.compile(rb' r="([A-Z]{1,3})(\d{1,9})"')
_FILLED_COLUMN = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')
_FILLED_ROW = re.compile(rb'(?s).*c r="[A-Z]+(\d{1,9})"[^>/]*>')
_VALUE = re.compile(rb"<(?:\w+:)?(?:v|is)>(.+?)</", re.S)
_FORMULA = re.compile(rb"<(?:\w+:)?f\b[^>]*>([^<]*)")


def sheet_rows(file: IO[bytes], wanted: str | None) -> Iterator[Row]:
    parts = _sheet_parts(file)
    with _explained():
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file)
        titles = _candidates(book, wanted)
        notes = {title: _scanned(file, parts.get(title)) for title in titles}
        sheets = [book.get_sheet_by_name(title) for title in titles]
        tables = list(filter(_has_numbers, sheets))
        if len(tables) > 1:
            found = listing([sheet.name for sheet in tables])
            raise InputError(f"Several sheets hold numbers: {found}. Choose one with --sheet.")
        sheet = (tables or sheets)[0]
        rows = sheet.to_python(skip_empty_area=False)
    for i, row in enumerate(rows):
        cells = list(map(_text, row))
        for j, text in notes[sheet.name].get(i, {}).items():
            cells += [""] * (j + 1 - len(cells))
            cells[j] = text
        yield cells


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError("The workbook has a password. Save it without one.") from None
    except BaseException as error:
        # A panic of Rust's is no `Exception`, and has no class to import.
        if not (isinstance(error, CalamineError) or type(error).__name__ == "PanicException"):
            raise
        raise InputError(f"It is damaged, or no workbook: {str(error)[:200]}") from None


def _candidates(book: CalamineWorkbook, wanted: str | None) -> list[str]:
    sheets = [own for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]
    titles = [own.name for own in sheets]
    if not titles:
        raise InputError("It has no worksheet.")
    if wanted is None:
        return [own.name for own in sheets if own.visible == SheetVisibleEnum.Visible] or titles
    if wanted not in titles:
        hint = suggest(wanted, titles)
        raise InputError(f"It has no sheet {wanted!r}, only {listing(titles)}.{hint}")
    return [wanted]


def _has_numbers(sheet: Any) -> bool:
    top = sheet.to_python(nrows=SAMPLE_ROWS)
    return any(isinstance(cell, int | float) for row in top for cell in row)


def _text(value: Any) -> str:
    """A sheet has only floats, and calamine takes a moment at midnight for a date."""
    if type(value) is float and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(datetime.combine(value, time()) if type(value) is date else value)


def _sheet_parts(file: IO[bytes]) -> dict[str, str]:
    """Where an xlsx file has each sheet's XML. Empty for another kind of workbook."""
    if not zipfile.is_zipfile(file):
        return {}
    archive = zipfile.ZipFile(file)
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"Unpacked, it would be over {MAX_UNPACKED_BYTES >> 30} GiB.")
    index = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
    if not set(index) <= set(archive.namelist()):
        return {}
    book, links = (ElementTree.fromstring(archive.read(name)) for name in index)
    targets = {own.get("Id"): "xl/" + re.sub("^/?xl/", "", own.get("Target", "")) for own in links}
    return {
        sheet.get("name", ""): targets[link]
        for sheet in book.iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and targets.get(link) in archive.namelist()
    }


def _scanned(file: IO[bytes], part: str | None) -> dict[int, dict[int, str]]:
    """By row and column, the errors and the formulas that were never calculated.

    calamine gives both as empty cells, and the second must not pass for a gap.
    """
    xml = zipfile.ZipFile(file).read(part) if part else b""
    _check_size(xml)
    found: dict[int, dict[int, str]] = {}
    is_plain = not re.search(rb'f[ >/]|t="e"', xml[xml.find(b"sheetData") :])
    for attributes, content in () if is_plain else _SPECIAL_CELL.findall(xml):
        value = _VALUE.search(content)
        formula = _FORMULA.search(content)
        if value and b't="e"' in attributes:
            text = value[1]
        elif formula and not value and b't="str"' not in attributes:
            text = b"=" + formula[1]
        else:
            continue
        if place := _PLACE.search(attributes):
            row = found.setdefault(int(place[2]) - 1, {})
            row[_column_number(place[1]) - 1] = html.unescape(text.decode(errors="replace"))
    return found


def _check_size(xml: bytes) -> None:
    """calamine holds every cell up to the last, and ends the process if it lacks the memory."""
    height = int(last[1]) if (last := _FILLED_ROW.match(xml)) else 0
    width = max(map(_column_number, set(_FILLED_COLUMN.findall(xml))), default=26)
    if height * width > MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet reaches to row {height:,} and column {width:,}, which is over "
            f"{MAX_SHEET_CELLS:,} cells. Clear any stray cell out there, or save it as CSV."
        )


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters)))
