"""The text that a file holds, be it plain, compressed, in an archive, Parquet or a workbook."""

from __future__ import annotations

import csv
import gzip
import io
import re
import tarfile
import tempfile
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np
from charset_normalizer import from_bytes

from .errors import FileError, shown

MOST_UNPACKED = 2**30
"""Bytes that may be unpacked to be read whole."""

PACKED = _GZIP, _ZSTD, _ZIP, _PARQUET = b"\x1f\x8b", b"\x28\xb5\x2f\xfd", b"PK\x03\x04", b"PAR1"
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]  # Those that spreadsheets and editors save in.
_TOO_LARGE = f"holds more than {MOST_UNPACKED >> 30} GiB; unpack it as CSV, or pipe it"
_TABLE = re.compile(r"(?!__MACOSX/).*\.(csv|tsv|parquet|xlsx)(\.gz|\.zst)?", re.IGNORECASE)
_MOST_LAYERS = 4  # As in a compressed archive of compressed tables.


@contextmanager
def unpacked(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of the table that a file holds, to be read once."""
    try:
        with ExitStack() as stack:
            file: Any = stack.enter_context(open(path, "rb"))
            for _ in range(_MOST_LAYERS):
                if (inner := _inside(path, file)) is None:
                    break
                file = stack.enter_context(io.BufferedReader(inner))
            yield file
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, tarfile.TarError) as error:
        cause = getattr(error, "strerror", 0) or error
        raise FileError(path, f"cannot be read: {cause}") from error


def _inside(path: Path, file: Any) -> Any:
    """What is packed in a file, as its first bytes show; None if it is the table."""
    start = file.peek(tarfile.BLOCKSIZE)
    if start.startswith(_GZIP):
        return gzip.GzipFile(fileobj=file)
    if start.startswith((_ZSTD, _PARQUET)):
        import pyarrow  # Slow to load, and seldom needed.

        return (
            pyarrow.input_stream(file, "zstd") if start.startswith(_ZSTD) else _parquet(path, file)
        )
    if start[257:262] == b"ustar":
        if not file.seekable():
            raise FileError(path, "is a tar archive that can only be read through; unpack it")
        packed = tarfile.TarFile(fileobj=file)
        return packed.extractfile(_the_table(path, [one.name for one in packed if one.isfile()]))
    if start.startswith(_ZIP):
        archive = zipfile.ZipFile(file)
        if "[Content_Types].xml" not in archive.namelist():  # Which a workbook has.
            names = [one.filename for one in archive.infolist() if not one.is_dir()]
            try:
                return archive.open(_the_table(path, names))
            except RuntimeError as error:
                raise FileError(path, f"cannot be unpacked: {error}") from error
        file.seek(0)
    return None


def _the_table(path: Path, names: list[str]) -> str:
    tables = names if len(names) == 1 else [name for name in names if _TABLE.fullmatch(name)]
    if len(tables) != 1:
        listed = ", ".join(map(shown, (tables or names)[:8])) + ", ..." * (len(tables or names) > 8)
        count = f"{len(tables)} tables" if tables else "no CSV file"
        raise FileError(path, f"holds {count} ({listed}); unpack it, and give the ones to read")
    return tables[0]


def _parquet(path: Path, file: IO[bytes]) -> IO[bytes]:
    """As CSV, in a temporary file."""
    import pyarrow.csv
    import pyarrow.parquet
    from pyarrow.types import is_duration

    try:
        source, text = pyarrow.parquet.ParquetFile(file), tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        # A list, or a geometry, is no column of ours.
        odd = pyarrow.types.is_nested, pyarrow.types.is_binary, pyarrow.types.is_large_binary
        plain = [own.name for own in source.schema_arrow if not any(test(own.type) for test in odd)]
        for number, batch in enumerate(source.iter_batches(columns=plain)):
            # A duration would be written as a bare count of its own unit.
            columns = [
                own.to_numpy(False) / np.timedelta64(1, "s") if is_duration(own.type) else own
                for own in batch.columns
            ]
            options = pyarrow.csv.WriteOptions(include_header=not number)
            pyarrow.csv.write_csv(pyarrow.table(columns, plain), text, options)
    except pyarrow.ArrowException as error:
        raise FileError(path, f"is damaged Parquet: {error}") from error
    text.seek(0)
    return text


def texts_of(path: Path) -> dict[str | None, str]:
    """Each sheet of a workbook as CSV, by its name; or else the one text, under None."""
    with unpacked(path) as file:
        data = file.read((most := max(MOST_UNPACKED, path.stat().st_size)) + 1)
    if len(data) > most:
        raise FileError(path, _TOO_LARGE)
    if data.startswith(_OLD_WORKBOOK):
        raise FileError(path, "is an old or a locked workbook; save it as .xlsx or CSV")
    if data.startswith(_ZIP):
        return {name: _as_csv(rows) for name, rows in _sheets(path, data).items()}
    text = from_bytes(data, threshold=100, cp_isolation=_ENCODINGS).best()
    if data and text is None:
        raise FileError(path, "is not text, nor packed as gzip, zip, zstd, tar, Parquet or xlsx")
    return {None: str(text or "")}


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
        raise FileError(path, "is a damaged workbook; save it as CSV") from error
    raise FileError(path, _TOO_LARGE)


def _as_csv(rows: list[tuple]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, cells) for cells in rows)
    return text.getvalue()


def _as_text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        return repr(cell.total_seconds())
    return "" if cell is None else " ".join(str(cell).splitlines())
