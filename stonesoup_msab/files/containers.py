"""The text that a file holds, be it plain, compressed or a workbook."""

from __future__ import annotations

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from datetime import timedelta
from pathlib import Path
from typing import Any

from charset_normalizer import from_bytes

from .errors import FileError

MOST_UNPACKED = 2**30
"""Bytes that a compressed file or a workbook may hold."""

GZIP, _ZIP, _OLD_WORKBOOK = b"\x1f\x8b", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]  # Those that spreadsheets and editors save in.
_TOO_LARGE = f"holds more than {MOST_UNPACKED >> 30} GiB; unpack it as CSV, or pipe it"


def texts_of(path: Path) -> dict[str | None, str]:
    """Each sheet of a workbook as CSV, by its name; or else the one text, under None."""
    try:
        data = path.read_bytes()
        if data.startswith(GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_UNPACKED + 1)
            if len(data) > MOST_UNPACKED:
                raise FileError(path, _TOO_LARGE)
    except (OSError, EOFError, zlib.error) as error:
        raise FileError(
            path, f"cannot be read: {getattr(error, 'strerror', 0) or error}"
        ) from error
    if data.startswith(_OLD_WORKBOOK):
        raise FileError(path, "is an old or a locked workbook; save it as .xlsx or CSV")
    if data.startswith(_ZIP):
        return {name: _as_csv(rows) for name, rows in _sheets(path, data).items()}
    return {None: str(from_bytes(data, threshold=100, cp_isolation=_ENCODINGS).best() or "")}


def _sheets(path: Path, data: bytes) -> dict[str, list[tuple]]:
    written = _cells(path, data, results=False)
    formulas = [
        (name, row, column)
        for name, rows in written.items()
        for row, cells in enumerate(rows)
        for column, cell in enumerate(cells)
        # A formula that spills over several cells is an object with their ``ref``.
        if isinstance(cell, str) and cell.startswith("=") or hasattr(cell, "ref")
    ]
    sheets = _cells(path, data, results=True) if formulas else written
    if formulas and all(sheets[name][row][column] is None for name, row, column in formulas):
        raise FileError(path, "has formulas with no results; open it in a spreadsheet, and save it")
    return sheets


def _cells(path: Path, data: bytes, results: bool) -> dict[str, list[tuple]]:
    import openpyxl  # Slow to load, and seldom needed.

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size <= MOST_UNPACKED:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Of styles and extensions, which are not read.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results)
                for sheet in book.worksheets:
                    sheet.reset_dimensions()
                return {sheet.title: list(sheet.values) for sheet in book.worksheets}
    except Exception as error:  # A damaged workbook raises whatever its parsers do.
        raise FileError(path, "is an archive, or a damaged workbook; save it as CSV") from error
    raise FileError(path, _TOO_LARGE)


def _as_csv(rows: list[tuple]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, cells) for cells in rows)
    return text.getvalue()


def _as_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).splitlines())
