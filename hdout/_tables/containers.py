"""Unpacks a compressed file, and names the formats that are not read."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import PurePosixPath
from typing import Any

from hdout._errors import InputError, listing
from hdout._limits import MAX_UNPACKED_BYTES
from hdout._tables.pipes import is_live

ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_BYSTANDER = re.compile(r"(?i)(.*/)?(\..*|thumbs\.db|read_?me.*|licen[cs]e.*|.*\.(pdf|md))")
_EXPORT = "Export the table as CSV or Parquet."
_UNPACK = "Unpack it first."
_NOT_READ = {
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "Export the table, as with writetable."),
    rb"\x89HDF\r\n\x1a\n": ("an HDF5 or netCDF-4 file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a netCDF file", _EXPORT),
    rb"FEA1": ("a Feather file of version 1", "Save it as version 2."),
    rb"TDSm": ("a TDMS file", _EXPORT),
    rb'"TOB[123]"': ("a Campbell logger's binary file", "Convert it to TOA5."),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"ORC[\0-\x1f]": ("an ORC file", _EXPORT),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype html|html|table)": ("XML or HTML", _EXPORT),
    rb"\x28\xb5\x2f\xfd": ("packed with Zstandard", _UNPACK),
    rb"7z\xbc\xaf": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a": ("a RAR archive", _UNPACK),
    rb"(?s).{257}ustar[\0 ]": ("a tar archive", _UNPACK),
}


def unpacked(file: Any) -> Any:
    """The file, or the one file that it holds."""
    start = file.peek(16)
    if opener := next((own for mark, own in _OPENERS.items() if re.match(mark, start)), None):
        file = opener(file)
    elif start.startswith(ZIP):
        file = _unzipped(with_random_access(file))
    start = file.peek(512)[:512]
    for mark, (kind, remedy) in _NOT_READ.items():
        if re.match(mark, start):
            raise InputError(f"It is {kind}, which hdout does not read. {remedy}")
    return file


def with_random_access(file: Any) -> Any:
    """What comes from a pipe or an archive is held in memory."""
    if isinstance(file, io.BufferedReader) and not is_live(file):
        return file
    content = io.BytesIO()
    while block := file.read(2**24):
        content.write(block)
        if content.tell() > MAX_UNPACKED_BYTES:
            raise InputError(f"It holds over {MAX_UNPACKED_BYTES >> 30} GiB. Save it as a file.")
    content.seek(0)
    return io.BufferedReader(content)


def _unzipped(file: Any) -> Any:
    """A workbook is a zip archive too, and stays one."""
    archive = zipfile.ZipFile(file)
    names = archive.namelist()
    if _WORKBOOK_PARTS & set(names):
        file.seek(0)
        return file
    if "hdout.json" in names:
        raise InputError("It is a model or a checkpoint, not a table.")
    files = [own for own in archive.infolist() if not own.is_dir()]
    tables = [own for own in files if not _BYSTANDER.fullmatch(own.filename)] or files
    if len(tables) != 1:
        shown = [PurePosixPath(own.filename).name for own in tables]
        raise InputError(
            f"It is a zip archive of {len(tables)} files ({listing(shown)}). Unpack the table."
        )
    try:
        return archive.open(tables[0])
    except (RuntimeError, NotImplementedError):
        raise InputError(
            f"It is a zip archive with a password or an unusual compression. {_UNPACK}"
        ) from None
