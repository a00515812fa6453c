"""A long CSV file, a block of rows at a time, so that memory does not grow with its length."""

from __future__ import annotations

import gzip
import pickle
import tempfile
import weakref
import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from stonesoup_msab.models.table import DetectionTable

from .detections import Recording, Source, known_columns, recording_of
from .dialect import Dialect
from .errors import FileError
from .jumps import check_resolution
from .table import TextTable, parse_table

BLOCK_ROWS = 15_000
LONG_BYTES = 4 * 2**20
"""A shorter file is read whole."""

_PACKING = 4  # By how much gzip shrinks a table of numbers.
_HEAD_LINES = 200  # In which the header and the first row lie.


def tables_in_blocks(path: Path, known: Collection[str], dialect: Dialect) -> Iterator[TextTable]:
    """A long file's rows. It raises :class:`FileError` for a file that must be read whole."""
    packed = path.suffix == ".gz"
    if not path.is_file() or path.stat().st_size * _PACKING**packed < LONG_BYTES:
        raise FileError(path, "is short")
    try:
        with (gzip.open if packed else open)(path, "rt", encoding="utf-8-sig", newline="") as file:
            lines = iter(lambda: file.readline(dialect.max_line + 1), "")
            block = list(islice(lines, _HEAD_LINES))
            first_row = min(parse_table(path, iter(block), known, dialect).rows, default=1)
            head, block, shift = block[: first_row - 1], block[first_row - 1 :], 0
            while block := block + list(islice(lines, max(BLOCK_ROWS - len(block), 0))):
                text = "".join(block)
                if text.count('"') % 2 or "\0" in text or max(map(len, block)) > dialect.max_line:
                    raise FileError(path, "cannot be cut between its lines")
                yield parse_table(path, iter(head + block), known, dialect, shift)
                block, shift = [], shift + len(block)
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise FileError(path, "is not plain UTF-8") from error


class LongRecording:
    """A detections file in order of time. Its blocks wait, parsed, in a temporary file."""

    def __init__(self) -> None:
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._ends, self._last_ticks = [0], list[int]()
        self._texts: tuple[int, dict[int, str]] = -1, {}
        self.rows = self.times = 0
        self.summary = Recording(DetectionTable.none(), {})  # Its rows are the first block's.

    @classmethod
    def read(
        cls,
        paths: Sequence[Path],
        sources: Mapping[str, Source],
        dialect: Dialect,
        attributes: Sequence[str] = (),
    ) -> LongRecording | None:
        """None unless there is one long file, in order, whose blocks each make sense alone.

        Reading the file whole then settles what a block leaves in doubt, or names the fault.
        """
        if len(paths) > 1:
            return None
        long, heard, filled = cls(), set[int](), dict[int, tuple]()
        try:
            for table in tables_in_blocks(paths[0], known_columns(attributes), dialect):
                block = recording_of([table], sources, attributes, checked=not len(long))
                if not long._continues(block) or not _filled_alike(block.rows, filled):
                    return None
                if not heard >= (sensors := set(np.unique(block.rows.sensor).tolist())):
                    check_resolution(paths[0], block.rows, [s.kind for s in sources.values()])
                heard |= sensors
                long._add(block)
            if len(long) > 1:
                recording_of([table], sources, attributes)  # To check the last times too.
        except FileError:
            return None
        return long if len(long) else None

    def _continues(self, block: Recording) -> bool:
        rows, first = block.rows, self.summary
        if not len(rows) or (np.diff(rows.tick[rows.number.argsort()]) < 0).any():
            return False
        return not len(self) or bool(
            rows.tick[0] >= self._last_ticks[-1]
            and (block.time_form, block.time_unit) == (first.time_form, first.time_unit)
            and (rows.geodetic.any(0) <= first.rows.geodetic.any(0)).all()
        )

    def _add(self, block: Recording) -> None:
        first = self.summary if len(self) else replace(block, unknown=0)
        unused = tuple(dict.fromkeys(first.unused + block.unused))
        self.summary = replace(first, unused=unused, unknown=first.unknown + block.unknown)
        self.times += len(block.time_text) - (self._last_ticks[-1:] == [block.rows.tick[0]])
        self._last_ticks.append(int(block.rows.tick[-1]))
        saved = zlib.compress(pickle.dumps((self.rows, block)), 1)
        self._ends.append(self._ends[-1] + self._spool.write(saved))
        self.rows += len(block.lines)

    def __len__(self) -> int:
        return len(self._last_ticks)

    def block(self, number: int) -> tuple[int, Recording]:
        """How many rows come before a block; and the block, whose own are numbered from 0."""
        self._spool.seek(start := self._ends[number])
        return pickle.loads(zlib.decompress(self._spool.read(self._ends[number + 1] - start)))

    def tables(self, clocks: Sequence[float]) -> Iterator[DetectionTable]:
        """All rows in order, less each sensor's clock, and cut so that no time is in two parts."""
        held = DetectionTable.none()
        for number, last in enumerate(self._last_ticks):
            before, block = self.block(number)
            rows = replace(block.rows, number=block.rows.number + before).less_clocks(clocks)
            held = DetectionTable.join([held, rows]).in_order()
            settled = held.tick < last - 1e6 * max(clocks) - 1
            yield held.take(settled)
            held = held.take(~settled)
        yield held

    def time_text(self, tick: int) -> str | None:
        """A time as the file has it, if it has that time."""
        number = min(bisect_left(self._last_ticks, tick), len(self) - 1)
        if self._texts[0] != number:
            self._texts = number, self.block(number)[1].time_text
        return self._texts[1].get(tick)


def _filled_alike(rows: DetectionTable, earlier: dict[int, tuple]) -> bool:
    """Whether each sensor's detections state a site and a heading just if its ``earlier`` did."""
    for number in np.unique(rows.sensor[rows.detected]).tolist():
        sites = rows.site[rows.detected & (rows.sensor == number)][:, [0, -1]]
        if earlier.setdefault(number, blank := tuple(np.isnan(sites).all(0))) != blank:
            return False
    return True
