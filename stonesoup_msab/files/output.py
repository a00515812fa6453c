"""Writing files so that a failure leaves the earlier ones whole, and users' text stays text."""

from __future__ import annotations

import gzip
import io
import os
import re
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from .dialect import STANDARD
from .errors import FileError

_WORKBOOKS = ".xlsx", ".xlsm", ".xls", ".ods"
_QUOTED = re.compile(r'[",\r\n]')
_DRAFT = re.compile(r"unfinished-[0-9a-f]{8}-")


@contextmanager
def drafts(*paths: Path | None, kept: bool = False) -> Iterator[list[Any]]:
    """A path beside each of these, which takes its place if the block ends without an error.

    After an error they are removed; or if ``kept`` and not empty, the error names them.
    """
    # A device or a pipe, such as /dev/stdout, cannot be replaced and holds nothing to lose.
    names = {
        path: path.resolve().with_name(f"unfinished-{uuid.uuid4().hex[:8]}-{path.name[-80:]}")
        for path in filter(None, paths)
        if path != STANDARD
        and (path.is_file() or not path.exists())
        and not _DRAFT.match(path.name)
    }
    try:
        yield [path and names.get(path, path) for path in paths]
        for path, draft in names.items():
            if path.exists():
                shutil.copymode(path, draft)
            os.replace(draft, path.resolve())
    except BaseException as error:
        left = [str(own) for own in names.values() if kept and own.is_file() and own.stat().st_size]
        for draft in () if left else names.values():
            draft.unlink(missing_ok=True)
        if left:
            cause = str(error) or type(error).__name__
            raise ValueError(f"{cause}. What was written until then is in {left[0]}") from error
        raise


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """An open draft of ``path``. It is compressed if the name ends in ``.gz``."""
    if path == STANDARD:
        yield sys.stdout.buffer if binary else sys.stdout
        return
    try:
        with drafts(path) as (draft,), open(draft, "wb") as file:
            with ExitStack() as stack:
                sink: Any = file
                if path.suffix == ".gz":
                    sink = stack.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0))
                if not binary:
                    sink = io.TextIOWrapper(sink, "utf-8", newline="")
                    stack.callback(sink.detach)
                yield sink
            file.flush()
            if draft.is_file():
                os.fsync(file.fileno())
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):
            raise  # From the work in the block, or from another output that is a pipe.
        name = path.with_name(_DRAFT.sub("", path.name))
        raise FileError(name, f"cannot be written: {error.strerror}") from error


def discard_standard_output() -> None:
    """For when its reader has gone: what is still written there, or flushed at exit, is dropped."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, outputs that would overwrite an input or each other."""
    taken = [(path, "an input") for path in inputs if path and path != STANDARD]
    for output in filter(None, outputs):
        for other, role in taken:
            if output.resolve() == other.resolve() or (
                output.is_file() and other.is_file() and output.samefile(other)
            ):
                raise FileError(output, f"is also {role}; choose another name")
        if output.suffix.lower() in _WORKBOOKS:
            raise FileError(output, "cannot be written as a workbook; name it .csv")
        if output.is_dir() or not output.resolve().parent.is_dir():
            raise FileError(output, "cannot be written: it is a folder, or its folder is missing")
        taken.append((output, "another output"))


def as_text(cell: str) -> str:
    """A cell that no spreadsheet will take for a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def from_text(cell: str) -> str:
    """What :func:`as_text` was given."""
    return cell[1:] if cell and cell == as_text(cell[1:]) else cell


def quoted(cell: str) -> str:
    """A cell of a CSV line. The ``csv`` module would leave a carriage return bare."""
    return '"' + cell.replace('"', '""') + '"' if _QUOTED.search(cell) else cell


def csv_line(cells: Sequence[str]) -> str:
    return ",".join(map(quoted, cells)) + "\n"
