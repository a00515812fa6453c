"""Detections files as a Stone Soup reader."""

import copy
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, cast

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.reader import DetectionReader

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.arrays import Scans
from stonesoup_msab.components.feeders.bias import check_biases
from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.periods import has_own_times, with_periods
from stonesoup_msab.models.placing import Placing, on_arrays
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.models.spec import specs_of
from stonesoup_msab.models.table import SITE_SIZE, DetectionTable, attribute_columns
from stonesoup_msab.saving.records import Saved

from .detections import Recording, RowReader, in_frame
from .dialect import CHOICES, MAX_LINE, STANDARD, Dialect
from .recordings import LongRecording, merged, read_files
from .stream import Stream
from .table import TextTable, read_table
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

    _caches = ("_blocks",)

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
        specs_of(self.sensors)
        check_biases(self)
        if STANDARD in self.paths and len(self.paths) > 1:
            raise check.error("path", "either files or standard input, '-'")
        self._recording: Recording | None = None
        self._blocks: LongRecording | Stream | None = None

    def _dialect(self) -> Dialect:
        return Dialect(**{part.name: getattr(self, part.name) for part in fields(Dialect)})

    def _row_reader(self) -> RowReader:
        return RowReader(specs_of(self.sensors), [self.class_column] if self.class_column else [])

    def _source(self, whole: bool = False) -> Recording | LongRecording | Stream:
        """Its rows, which are read at the first call."""
        if self._recording is None and (self._blocks is None or whole and not self.stream):
            how = self._row_reader(), self._dialect()
            if self.paths == [STANDARD]:
                self.adopt(Stream(sys.stdin.buffer, *how, self.frame))
            else:
                self.adopt(read_files(self.paths, *how, whole))
        return self._recording or cast(Stream, self._blocks)

    def recording(self, csv_text: str = "") -> Recording:
        """All its rows: of its files, or of ``csv_text`` in their place."""
        if csv_text:
            reader = self._row_reader()
            table = read_table(self.paths[0], reader.known, self._dialect(), csv_text)
            self.adopt(merged([table], reader))
        return self._source(whole=True).summary

    def as_written(self) -> list[TextTable]:
        """The text of its files, read again; or nothing, if one can be read only once."""
        if not all(path.is_file() for path in self.paths):
            return []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They have been given.
            known = self._row_reader().known
            return [read_table(path, known, self._dialect()) for path in self.paths]

    def adopt(self, source: Recording | LongRecording | Stream | None) -> None:
        """Give rows that have been read already, or go on with a stream that has been opened."""
        self._recording, self._blocks = None, None
        if isinstance(source, Recording):
            self._recording = replace(source, rows=self._in_frame(source.rows))
        else:
            self._blocks = source

    def _in_frame(self, rows: DetectionTable) -> DetectionTable:
        return (
            in_frame(rows, self.frame, specs_of(self.sensors)[0].pose.axes)
            if rows.geodetic.any()
            else rows
        )

    def time_text(self, time: datetime) -> str:
        """A scan's time as the file has it, or else in the file's manner."""
        return self._source().text_of(tick_of(time)) or self.format_time(time)

    def format_time(self, time: datetime) -> str:
        """Any time, in the manner of the file."""
        summary = self._source().summary
        return time_as(tick_of(time), summary.time_form, summary.time_unit)

    @property
    def paths(self) -> list[Path]:
        """``path`` as a list."""
        return list(map(Path, [self.path] if isinstance(self.path, (str, Path)) else self.path))

    @property
    def stream(self) -> Stream | None:
        """Standard input, if it reads that."""
        return cast(Stream, self._source()) if self.paths == [STANDARD] else None

    @property
    def has_identities(self) -> bool:
        """Whether its files have a column of identities."""
        return (self.stream.first_rows() if self.stream else self._source().summary.rows).has(
            IDENTITY
        )

    def framed(self, sensors: Sequence[SensorModel], names: bool = True) -> FrameFeeder | None:
        """A feeder for copies of a tracker's sensors, if some have a time for each detection.

        Each copy has the period that its rows show, unless it states one. With ``names``, their
        identities may also show that it has no scan.
        """
        if self.stream or list(sensors) != list(self.sensors) or any(s.sensor for s in sensors):
            return None
        if all(sensor.period_seconds < np.inf for sensor in sensors):
            return None
        rows, timed, spread = self._source().summary.rows, list(sensors), False
        specs = [
            s if names else replace(s, self_reporting=bool(s.self_reporting))
            for s in specs_of(sensors)
        ]
        tables = [self._in_frame(rows.take(rows.sensor == n)) for n in range(len(specs))]
        for number, (spec, own) in enumerate(zip(with_periods([*zip(specs, tables)]), tables)):
            if (
                spec.period
                and has_own_times(spec, own)
                and sensors[number].period_seconds == np.inf
            ):
                timed[number], spread = copy.copy(sensors[number]), True
                timed[number].period = timedelta(seconds=spec.period)
                timed[number].self_reporting = bool(spec.self_reporting)
                if spec.listening:
                    timed[number].listening = timedelta(seconds=spec.listening)
        if not spread:
            return None
        reader = copy.copy(self)
        reader.sensors = timed
        reader.adopt(self._source())
        return FrameFeeder(reader, timed, min(sensor.period for sensor in timed if sensor.period))

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Scans:
        placing = Placing(self.sensors, self.frame, self.biases)
        for rows in self._tables():
            yield from placing.detections(rows, self.row_key)

    def in_arrays(self, sensor_set: SensorSet, ordered: bool) -> Scans | None:
        """The same scans with no ``Detection``, for a tracker with these sensors."""
        if ordered and self.paths == [STANDARD] or not on_arrays(sensor_set):
            return None
        placing = Placing(self.sensors, self.frame, self.biases)
        return (scan for rows in self._tables() for scan in placing.arrays(rows, sensor_set.axes))

    def _tables(self) -> Iterator[DetectionTable]:
        late = self.clock_biases or {}
        clocks = [late.get(sensor.name, timedelta(0)).total_seconds() for sensor in self.sensors]
        return map(self._in_frame, self._source().tables(clocks))

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = {name: value for name, value in state.items() if name != "_sources"}  # Format 3's.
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
