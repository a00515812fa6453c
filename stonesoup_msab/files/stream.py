"""Detections from a pipe, read as they come, in flat memory."""

from __future__ import annotations

import codecs
import io
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.table import DetectionTable

from .containers import PACKED
from .detections import Recording, RowReader, check_renamed, in_frame
from .dialect import Dialect
from .errors import FileError
from .headings import heading_name
from .jumps import check_resolution
from .numbers import Numbers
from .table import Header

_NAME = Path("standard input")
_CHUNK = 1 << 16  # Bytes taken at once, if that many are waiting.
_TITLE_LINES = 100  # In which the header is looked for.
_HOPELESS = 20  # Bad rows before any good one, which show a wrong format and not a glitch.
_MOST_NAMED = 100  # Bad rows that are named; later ones are only counted.
_JUMP = 60 * 10**6  # Microseconds: rows this far ahead wait for a later time to bear them out,
_STEPS = 3  # unless that is within so many of the stream's last step.
_TEXTS = 20_000  # Times whose spelling is kept for the output.
_SAMPLE = 3000  # Rows kept from the start, from which a poor result can be explained.


class Stream:
    """Yields batches of rows in the order written. A bad row is reported and left out."""

    def __init__(
        self, source: Any, reader: RowReader, dialect: Dialect, frame: LocalFrame | None
    ) -> None:
        self._source, self._reader = source, replace(reader, whole=False)
        self._dialect, self._frame = dialect, frame
        self._header: Header | None = None
        self.summary = Recording(DetectionTable.none(), {})  # Its rows are only the first few.
        self.good = self.bad = 0
        self._clock: int | None = None
        self._step = 0  # by which the clock last moved
        self._held: list[tuple[DetectionTable, int]] = []  # rows of one time, with their numbers
        self._waiting = self._stopped = False
        self._batches = self._read_batches()
        self._ahead: list[DetectionTable] = []

    def stop(self) -> None:
        """For a signal's handler: the read that is under way, or else the next, raises EOFError."""
        self._stopped = True
        if self._waiting:
            raise EOFError

    def _read(self) -> bytes:
        try:
            self._waiting = True
            if self._stopped:
                raise EOFError
            return self._source.read1(_CHUNK)
        finally:
            self._waiting = False

    def read_ahead(self) -> Iterator[DetectionTable]:
        """Batches of rows, which :meth:`tables` will give again."""
        yield from self._ahead
        for rows in self._batches:
            self._ahead.append(rows)
            yield rows

    def first_rows(self) -> DetectionTable:
        """The rows read so far, up to a few thousand. It waits for the first."""
        if not self.good:
            next(self.read_ahead(), None)
        return self.summary.rows

    def tables(self, clocks: Sequence[float]) -> Iterator[DetectionTable]:
        """All its rows as they come, less each sensor's clock."""
        ahead, self._ahead = self._ahead, []
        return (rows.less_clocks(clocks) for rows in chain(ahead, self._batches))

    def text_of(self, tick: int) -> str | None:
        """A recent time as the stream had it."""
        return self.summary.text_of(tick)

    def _read_batches(self) -> Iterator[DetectionTable]:
        number, error = 0, FileError(_NAME, "is empty")
        for lines in self._lines():
            while lines and not self._header:
                number, line = number + 1, lines.pop(0)
                error = self._take_header(line, number) or error
            if lines:
                for rows, places in self._parsed(lines, number + 1):
                    yield from self._without_strays(rows, places)
                number += len(lines)
        yield from self._released()
        if not self.good:
            raise FileError(_NAME, "has no row that can be read") if self._header else error

    def _lines(self) -> Iterator[list[str]]:
        """The whole lines that have arrived. One that is too long is cut short."""
        data, rest, most = self._read(), "", self._dialect.max_line
        while 0 < len(data) < 4 and (more := self._read()):
            data += more
        if data.startswith(PACKED):
            raise FileError(
                _NAME, "is compressed; give it as a file, or pipe it through 'gzip -d' or the like"
            )
        decoder = codecs.getincrementaldecoder(json.detect_encoding(data))("replace")
        decoder = io.IncrementalNewlineDecoder(decoder, translate=True)  # type: ignore[assignment]
        while data:
            *lines, rest = (rest + decoder.decode(data)).replace("\0", "").split("\n")
            rest = rest[: most + 1]
            yield [line + "\n" for line in lines]
            data = self._read()
        yield list(io.StringIO(rest + decoder.decode(b"", True)))

    def _take_header(self, line: str, number: int) -> FileError | None:
        try:
            header = Header.find(_NAME, [line], self._reader.known, self._dialect)[0]
            (table := header.empty).require("time")
        except FileError as error:
            if number >= _TITLE_LINES:
                raise
            return error if line.strip() else None
        table.require(*map(heading_name, self._reader.attributes))
        check_renamed(_NAME, table.headings, self._dialect, self._reader.known)
        self._header = header
        return None

    def _parsed(self, lines: list[str], first: int) -> Iterator[tuple[DetectionTable, list[int]]]:
        """Good rows and their numbers. A batch with an error is halved until that row is alone."""
        if self._header and not self._header.started and len(lines) > 1:
            # Rows under the header may be more of it, and must not be read again after an error.
            for number, line in enumerate(lines, first):
                yield from self._parsed([line], number)
                if self._header.started:
                    break
            lines, first = lines[number + 1 - first :], number + 1
        try:
            yield self._batch(lines, first)
        except FileError as error:
            if error.row == 1:
                raise  # About a whole column, so every later row would fail too.
            if len(lines) == 1:
                self._skip(error)
                return
            half = len(lines) // 2
            yield from self._parsed(lines[:half], first)
            yield from self._parsed(lines[half:], first + half)

    def _batch(self, lines: list[str], first: int) -> tuple[DetectionTable, list[int]]:
        if max(map(len, lines), default=0) > self._dialect.max_line + 1:
            raise FileError(_NAME, "the line is longer than --max-line", first)
        if any(line.count('"') % 2 for line in lines):
            raise FileError(_NAME, "its quotation marks do not pair up", first)
        assert self._header is not None
        table = replace(self._header.table(lines, first), dialect=self._dialect)
        if not len(table):
            return DetectionTable.none(), []
        latest = self._clock if self._clock is not None or not self._held else self._held_tick
        block, old = self._reader.read(table, latest), self.summary
        if old.time_text and (block.time_form, block.time_unit) != (old.time_form, old.time_unit):
            raise table.error("this time is not written as the earlier ones are", 0, "time")
        try:
            rows = in_frame(block.rows, self._frame, self._reader.sensors[0].pose.axes)
        except ValueError as error:
            raise table.error(str(error), 0 if self._frame else None) from None
        if self._dialect.decimal is None and (numbers := Numbers(table)).shows_mark:
            self._dialect = replace(self._dialect, decimal=numbers.mark)
        # Later on, a few huddled rows are a target that stands still, and not degrees.
        self._reader.doubts_degrees = self.good <= _HOPELESS
        self.summary = old.noting(block) if old.time_text else replace(block, rows=old.rows)
        (texts := self.summary.time_text).update(block.time_text)
        for tick in list(islice(texts, max(len(texts) - _TEXTS, 0))):
            del texts[tick]
        return rows, block.lines[rows.number, 1].tolist()

    @property
    def _at_start(self) -> bool:
        return not (self.good or self._held)

    @property
    def _held_tick(self) -> int:
        return int(self._held[0][0].tick[0])

    def _skip(self, error: FileError) -> None:
        self.bad += 1
        if self._at_start and self.bad >= _HOPELESS:
            raise error
        if self.bad <= _MOST_NAMED:
            more = "; later ones are only counted" * (self.bad == _MOST_NAMED)
            warnings.warn(f"{error}. The row is left out{more}", stacklevel=2)

    def _without_strays(self, rows: DetectionTable, places: list[int]) -> Iterator[DetectionTable]:
        """One scan from the far future would make every later one late."""
        ticks, clock = rows.tick, self._clock
        if not len(rows):
            return
        if clock is not None and not self._held:
            steps = ticks - np.maximum.accumulate(np.append(clock, ticks))[:-1]
            if np.abs(steps).max() <= _JUMP:
                yield self._kept(rows)
                return
        for index, tick in enumerate(ticks.tolist()):
            if self._held and tick < self._held_tick - _JUMP / 2:
                for _, place in self._held:
                    self._skip(FileError(_NAME, "its time is far ahead of the next row's", place))
                self._held = []
            if self._held and tick != self._held_tick:
                yield from self._released()
            row = rows.take(np.array([index]))
            if self._clock is None or tick > self._clock + max(_JUMP, _STEPS * self._step):
                self._held.append((row, places[index]))
                continue
            yield self._kept(row)

    def _released(self) -> Iterator[DetectionTable]:
        held, self._held = self._held, []
        if held:
            yield self._kept(DetectionTable.join([row for row, _ in held]))

    def _kept(self, rows: DetectionTable) -> DetectionTable:
        ticks = np.unique(rows.tick if self._clock is None else np.append(rows.tick, self._clock))
        if len(ticks) > 1 and ticks[-1] != self._clock:
            self._step = int(ticks[-1] - ticks[-2])
        self._clock = int(ticks[-1])
        if self.good < _SAMPLE:
            self.summary = replace(
                self.summary,
                rows=DetectionTable.join([self.summary.rows, rows]) if self.good else rows,
            )
        if self.good < _SAMPLE and self.good.bit_length() < (self.good + len(rows)).bit_length():
            kinds = [sensor.kind for sensor in self._reader.sensors]
            check_resolution(_NAME, self.summary.rows, kinds)  # Each time that the rows double.
        self.good += len(rows)
        return rows
