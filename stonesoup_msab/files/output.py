"""Writing a file so that a failure leaves the earlier one whole."""

from __future__ import annotations

import gzip
import io
import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from .dialect import STANDARD
from .errors import FileError

_WORKBOOKS = ".xlsx", ".xlsm", ".xls", ".ods"


class Unfinished(ValueError):
    """A failure after which what has been written is sound, and cannot be made again."""


@contextmanager
def replacing(path: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """A file beside ``path`` that takes its place if the block ends without an error.

    It is compressed if the name ends in ``.gz``. If :class:`Unfinished`, it gets another name.
    """
    if path == STANDARD:
        yield sys.stdout.buffer if binary else sys.stdout
        return
    try:
        # A device or a pipe, such as /dev/stdout, cannot be replaced and holds nothing to lose.
        direct = path.exists() and not path.is_file()
        with (
            open(path, "wb") if direct else _draft_of(path.resolve()) as file,
            ExitStack() as stack,
        ):
            sink: Any = file
            if path.suffix == ".gz":
                sink = stack.enter_context(gzip.GzipFile("", "wb", fileobj=file, mtime=0))
            if not binary:
                sink = io.TextIOWrapper(sink, "utf-8", newline="")
                stack.callback(sink.detach)
            yield sink
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError):
            raise  # From the work in the block, or from another output that is a pipe.
        raise FileError(path, f"cannot be written: {error.strerror}") from error


@contextmanager
def _draft_of(target: Path) -> Iterator[IO[bytes]]:
    """A nameless file, which a killed run cannot leave behind, and which becomes ``target``."""
    with tempfile.TemporaryFile(dir=target.parent) as draft:
        try:
            yield draft
        except Unfinished as error:
            kept = target.with_name(f"unfinished-{uuid.uuid4().hex[:8]}-{target.name[-80:]}")
            _publish(draft, kept)
            raise ValueError(f"{error}. What was written until then is in {kept}") from error
        _publish(draft, target)


def _publish(draft: IO[bytes], target: Path) -> None:
    named = target.with_name(f".{target.name[:80]}.{uuid.uuid4().hex[:8]}")
    try:
        with open(named, "xb") as file:
            draft.seek(0)
            shutil.copyfileobj(draft, file)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, named)
        os.replace(named, target)
    finally:
        named.unlink(missing_ok=True)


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
