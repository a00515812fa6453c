"""Detections files as a Stone Soup reader."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.reader import DetectionReader

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.bias import check_biases
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.kinds import kind_of
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.scan import Scan
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.models.table import SITE_SIZE, DetectionTable, attribute_columns
from stonesoup_msab.saving.records import Saved

from .blocks import LongRecording
from .detections import Recording, Source, in_frame, read_detections
from .dialect import CHOICES, MAX_LINE, STANDARD, Dialect
from .stream import Stream
from .times import time_as


@public
class CSVScanReader(Saved, DetectionReader):
    """Reads detections of several sensors from CSV, and yields a :class:`Scan` for each time.

    The files are checked whole before the first scan, so rows may be in any order. One long file
    that is in order of time is not held in memory.
    The path ``-`` is standard input, which is read as it comes and must be put in order by a
    :class:`FrameFeeder`. Times that are numbers count from 1970, and times with a zone become UTC.
    """

    path: Path | Sequence[Path] = Property(doc="A file, or a list of files to merge.")
    sensors: Sequence[SensorModel] = Property(
        doc="Each one's model decides the columns read for it: a ``LinearGaussian`` of position, "
        "a :class:`PolarModel`, or a Stone Soup model that measures as one does."
    )
    biases: Mapping[str, Sequence[float]] = Property(
        default=None, doc="By sensor name, what to subtract from each of its measurements."
    )
    degrees: bool = Property(default=False, doc="Angles with no unit in the header are degrees.")
    compass: bool = Property(default=False, doc="Bearings run clockwise from north (+y).")
    time_unit: str = Property(
        default=None, doc="Of times that are numbers: s, ms, us, ns, min, h or days."
    )
    date_order: str = Property(default=None, doc="Of dates such as 01/02/2024: dmy, mdy or ymd.")
    decimal: str = Property(default=None, doc="The decimal mark, if the file leaves doubt.")
    class_column: str = Property(
        default=None, doc="A column to copy into each detection's metadata, under this name."
    )
    max_line: int = Property(default=MAX_LINE, doc="A line with more characters is refused.")
    frame: LocalFrame = Property(
        default=None,
        doc="Needed if the files have latitude and longitude. Each row's site and noise are then "
        "taken along the east, north and up of its own place.",
    )

    clock_biases: Mapping[str, timedelta] = Property(
        default=None, doc="By sensor name, what to subtract from each of its times."
    )
    row_key: str = Property(
        default=None,
        doc="If given, each detection's metadata has its row under this name: 0 for the first "
        "under the header, and on through the files.",
    )

    columns: Mapping[str, str] = Property(
        default=None, doc="The files' own heading for some columns, as in ``{'identity': 'MMSI'}``."
    )

    _caches = "_stream", "_long"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        check = Check(self)
        check.instance("path", (str, Path, list, tuple))
        if not self.paths:
            raise check.error("path", "one or more files")
        check.integer("max_line", 1)
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise check.error(name, "one of " + ", ".join(map(repr, choices)))
        check.instance("frame", LocalFrame)
        check.instance("columns", Mapping)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._sources = sources_from(self.sensors)
        check_biases(self)
        if STANDARD in self.paths and len(self.paths) > 1:
            raise check.error("path", "either files or standard input, '-'")
        self._recording: Recording | None = None
        self._stream: Stream | None = None
        self._long: LongRecording | None = None

    @property
    def _attributes(self) -> list[str]:
        return [self.class_column] if self.class_column else []

    def _dialect(self) -> Dialect:
        return Dialect(**{part.name: getattr(self, part.name) for part in fields(Dialect)})

    def recording(self, csv_text: str = "") -> Recording:
        """Its rows, which if not read yet are taken from ``csv_text`` or else its files."""
        if self.paths == [STANDARD]:
            if self._stream is None:
                self._stream = Stream(
                    sys.stdin.buffer, self._sources, self._dialect(), self._attributes, self.frame
                )
            return self._stream.recording
        if self._recording is None:
            recording = read_detections(
                self.paths, self._sources, self._dialect(), self._attributes, csv_text
            )
            axes = next(iter(self._sources.values())).axes
            self._recording = replace(recording, rows=in_frame(recording.rows, self.frame, axes))
        return self._recording

    def _in_blocks(self) -> LongRecording | None:
        """Its file, if that is long and has not been read whole."""
        if self._recording is None and self._long is None and self.paths != [STANDARD]:
            files = self.paths, self._sources, self._dialect(), self._attributes
            self._long = LongRecording.read(*files)
        return self._long if self._recording is None else None

    def _summary(self) -> Recording:
        long = self._in_blocks()
        return long.summary if long else self.recording()

    def time_text(self, time: datetime) -> str:
        """A scan's time as the file has it, or else in the file's manner."""
        long, tick = self._in_blocks(), tick_of(time)
        text = long.time_text(tick) if long else self.recording().time_text.get(tick)
        return text or self.format_time(time)

    def format_time(self, time: datetime) -> str:
        """Any time, in the manner of the file."""
        recording = self._summary()
        return time_as(tick_of(time), recording.time_form, recording.time_unit)

    def adopt(self, source: Recording | LongRecording | Stream | None) -> None:
        """Give rows that have been read already, or go on with a stream that has been opened."""
        self._recording = source if isinstance(source, Recording) else None
        self._long = source if isinstance(source, LongRecording) else None
        self._stream = source if isinstance(source, Stream) else None

    @property
    def paths(self) -> list[Path]:
        """``path`` as a list."""
        return list(map(Path, [self.path] if isinstance(self.path, (str, Path)) else self.path))

    @property
    def stream(self) -> Stream | None:
        """Standard input, if it reads that."""
        if self.paths == [STANDARD]:
            self.recording()
        return self._stream

    @property
    def has_identities(self) -> bool:
        """Whether its files have a column of identities."""
        rows = self.stream.first_rows() if self.stream else self._summary().rows
        return rows.has(IDENTITY)

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, Scan]]:
        for rows in self._tables():
            yield from rows.scans(self.sensors, self.frame, self.biases, self.row_key)

    def _tables(self) -> Iterable[DetectionTable]:
        late = self.clock_biases or {}
        clocks = [late.get(sensor.name, timedelta(0)).total_seconds() for sensor in self.sensors]
        if self.stream:
            return (rows.less_clocks(clocks) for rows in self.stream)
        if long := self._in_blocks():
            axes = next(iter(self._sources.values())).axes
            return (in_frame(rows, self.frame, axes) for rows in long.tables(clocks))
        whole = self.recording().rows
        return [whole.less_clocks(clocks).in_order() if late else whole]

    def __setstate__(self, state: dict[str, Any]) -> None:
        rows = (state.get("_recording") or {}).get("rows", {})
        if "label" in rows:  # Format 2 had the class alone in place of the attributes.
            name = state["_property_class_column"]
            columns = {name: [text or None for text in rows["label"]]} if name else {}
            rows["attributes"] = attribute_columns(columns, len(rows["label"]))
        if "site" in rows and rows["site"].shape[1] < SITE_SIZE:  # Format 2 had no heading.
            rows["site"] = np.column_stack(
                [rows["site"][:, :6], np.full(len(rows["site"]), np.nan)]
            )
        super().__setstate__(state)


def sources_from(sensors: Sequence[SensorModel]) -> dict[str, Source]:
    sources = {}
    for sensor in sensors:
        model = sensor.model_at()
        kind, axes = kind_of(model, sensor.title)
        sigma = float(np.diag(floats(model.covar())).min() ** 0.5)
        sources[sensor.name] = Source(kind.name, sigma, False, axes)
    axes = max(source.axes for source in sources.values())
    return {name: replace(source, axes=axes) for name, source in sources.items()}
