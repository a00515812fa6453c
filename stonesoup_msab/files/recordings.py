"""Whole files of detections: in memory, or if long in blocks, so that memory does not grow."""

from __future__ import annotations

import pickle
import tempfile
import weakref
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools
from stonesoup_msab.models.table import DetectionTable

from .detections import Recording, RowReader, check_renamed
from .dialect import Dialect
from .errors import FileError
from .jumps import check_resolution
from .table import TextTable, read_table, tables_in_blocks

LONG_BYTES = 4 * 2**20
"""A shorter file is read whole."""

_PACKING = 4  # By how much compression shrinks a table of numbers.
_AWAY = 5.0  # Degrees.


def read_files(
    paths: Sequence[Path], reader: RowReader, dialect: Dialect, whole: bool = False
) -> Recording | LongRecording:
    """One long file that is in order stays in blocks, unless it is wanted ``whole``."""
    for number, path in enumerate(paths):
        if any(path.resolve() == other.resolve() for other in paths[:number]):
            raise FileError(path, "is given twice")
    if not whole and len(paths) == 1 and _is_long(paths[0]):
        try:
            return LongRecording(
                tables_in_blocks(paths[0], reader.known, dialect), replace(reader, first_sites={})
            )
        except FileError:
            pass  # Reading it whole settles what a block leaves in doubt, or names the fault.
    return merged((read_table(path, reader.known, dialect) for path in paths), reader)


def _is_long(path: Path) -> bool:
    packed = path.suffix.lower() not in (".csv", ".tsv", ".txt", "")
    return path.is_file() and path.stat().st_size * _PACKING**packed >= LONG_BYTES


def merged(tables: Iterable[TextTable], reader: RowReader, checked: bool = True) -> Recording:
    """Some files' rows as one recording, in order of time."""
    blocks, headings, lines, first = list[Recording](), list[str](), np.zeros((0, 2), int), None
    paths: list[Path] = []
    for number, table in enumerate(tables):
        block, paths = reader.read(table, checked=checked), [*paths, table.path]
        first = first or (table.path, block) if len(table) else first
        if first and len(table) and block.time_form != first[1].time_form:
            problem = f"this is {block.time_form}, but {first[0]} has {first[1].time_form}"
            raise table.error(f"{problem}; write all times one way", 0, "time")
        blocks.append(
            replace(block, rows=replace(block.rows, number=block.rows.number + len(lines)))
        )
        headings, lines = headings + table.headings, np.vstack([lines, block.lines + [number, 0]])
    check_renamed(paths[0], headings, table.dialect, reader.known)
    rows = DetectionTable.join([block.rows for block in blocks])
    if first is None or not len(rows):
        left_out = any(block.unknown or block.stations for block in blocks)
        raise FileError(
            paths[0], "has no row under its header" + ", but for unknown places" * left_out
        )
    stray, notes = _at_null_island(rows), replace(first[1], unused=(), unknown=0, stations=0)
    return replace(
        reduce(Recording.noting, blocks, notes),
        rows=rows.take(~stray).in_order(),
        time_text={tick: text for block in blocks for tick, text in block.time_text.items()},
        lines=lines,
        strays=tuple(rows.number[stray].tolist()),
    )


def _at_null_island(rows: DetectionTable) -> Bools:
    """Rows at latitude and longitude 0, as a receiver with no fix gives, if all else is far."""
    placed = rows.geodetic[:, 0]
    zero = placed & (rows.values[:, :2] == 0).all(1)
    others = np.abs(rows.values[placed & ~zero, :2]).max(1)
    return zero & (len(others) > 0) & (others > _AWAY).all()


class LongRecording:
    """A file in order of time, whose blocks each make sense alone. They wait on disk."""

    def __init__(self, tables: Iterable[TextTable], reader: RowReader) -> None:
        """It raises :class:`FileError` for any other file."""
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._spool.close)
        self._ends, self._last_ticks = [0], list[int]()
        self._texts: tuple[int, dict[int, str]] = -1, {}
        self.rows = self.times = 0
        self.summary = Recording(DetectionTable.none(), {})  # Its rows are the first block's.
        heard, filled = set[int](), dict[int, tuple]()
        for table in tables:
            block = merged([table], reader, checked=not len(self))
            if not self._continues(block) or not _filled_alike(block.rows, filled):
                raise FileError(table.path, "must be read whole")
            if not heard >= (sensors := set(block.rows.sensor.tolist())):
                check_resolution(table.path, block.rows, [own.kind for own in reader.sensors])
            heard |= sensors
            self._add(block)
        if len(self) > 1:
            reader.read(table, checked=True)  # The last times too.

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
        self.summary = self.summary.noting(block) if len(self) else block
        self.times += len(block.time_text) - (self._last_ticks[-1:] == [block.rows.tick[0]])
        self._last_ticks.append(int(block.rows.tick[-1]))
        # Most files state no σ and no site, and one row then stands for all.
        alike = {
            name: column[:1]
            for name in ("sigmas", "site")
            if (column := getattr(block.rows, name)).tobytes() == column[0].tobytes() * len(column)
        }
        saved = pickle.dumps((self.rows, replace(block, rows=replace(block.rows, **alike))))
        self._ends.append(self._ends[-1] + self._spool.write(saved))
        self.rows += len(block.lines)

    def __len__(self) -> int:
        return len(self._last_ticks)

    @property
    def span(self) -> tuple[int, int]:
        """Its first tick and its last."""
        return int(self.summary.rows.tick[0]), self._last_ticks[-1]

    def block(self, number: int) -> tuple[int, Recording]:
        """How many rows come before a block; and the block, whose own are numbered from 0."""
        self._spool.seek(start := self._ends[number])
        before, block = pickle.loads(self._spool.read(self._ends[number + 1] - start))
        rows = block.rows
        sigmas, site = (own.repeat(len(rows) // len(own), 0) for own in (rows.sigmas, rows.site))
        return before, replace(block, rows=replace(rows, sigmas=sigmas, site=site))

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

    def text_of(self, tick: int) -> str | None:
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
