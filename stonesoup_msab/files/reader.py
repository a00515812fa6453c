"""Detections files as a Stone Soup reader."""

import math
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.reader import DetectionReader
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection

from stonesoup_msab.components.feeders.bias import check_biases
from stonesoup_msab.components.feeders.frames import tick_of
from stonesoup_msab.components.saving import Saved
from stonesoup_msab.sensing.checks import Check, floats
from stonesoup_msab.sensing.earth import LocalFrame
from stonesoup_msab.sensing.kinds import KINDS, polar_kind, typed_vector
from stonesoup_msab.sensing.placing import level_model, row_model
from stonesoup_msab.sensing.scan import Scan, assembled
from stonesoup_msab.sensing.sensor import SensorModel
from stonesoup_msab.sensing.sensor_set import SensorSet

from .detections import Recording, Source, in_frame, read_detections
from .dialect import CHOICES, MAX_LINE, STANDARD, Dialect
from .stream import Stream
from .times import moment, time_as

ROW_KEY = "row"
"""The ``row_key`` that is set for a run that needs one."""


class CSVScanReader(Saved, DetectionReader):
    """Reads detections of several sensors from CSV, and yields a :class:`Scan` for each time.

    The files are read and checked whole before the first scan, so rows may be in any order.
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
    date_order: str = Property(default=None, doc="Of dates such as 01/02/2024: dmy or mdy.")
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

    _caches = ("_stream",)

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
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._sources = sources_from(self.sensors)
        check_biases(self)
        if STANDARD in self.paths and len(self.paths) > 1:
            raise check.error("path", "either files or standard input, '-'")
        self._recording: Recording | None = None
        self._stream: Stream | None = None

    def _dialect(self) -> Dialect:
        return Dialect(**{part.name: getattr(self, part.name) for part in fields(Dialect)})

    def recording(self, csv_text: str = "") -> Recording:
        """Its rows, which if not read yet are taken from ``csv_text`` or else its files."""
        if self.paths == [STANDARD]:
            if self._stream is None:
                self._stream = Stream(
                    sys.stdin.buffer, self._sources, self._dialect(), self.class_column, self.frame
                )
            return self._stream.recording
        if self._recording is None:
            recording = read_detections(
                self.paths, self._sources, self._dialect(), self.class_column, csv_text
            )
            axes = next(iter(self._sources.values())).axes
            self._recording = replace(recording, rows=in_frame(recording.rows, self.frame, axes))
        return self._recording

    def time_text(self, time: datetime) -> str:
        """A scan's time as the file has it, or else in the file's manner."""
        return self.recording().time_text.get(tick_of(time)) or self.format_time(time)

    def format_time(self, time: datetime) -> str:
        """Any time, in the manner of the file."""
        recording = self.recording()
        return time_as(tick_of(time), recording.time_form, recording.time_unit)

    def adopt(self, recording: Recording | None) -> None:
        """Give these rows, in place of those that the files hold."""
        self._recording = recording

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

    @BufferedGenerator.generator_method
    def detections_gen(self) -> Iterator[tuple[datetime, Scan]]:
        whole = self.recording().rows
        late = self.clock_biases or {}
        clocks = [late.get(own.name, timedelta(0)).total_seconds() for own in self.sensors]
        for rows in self._stream or [whole]:
            if late:
                rows = rows.less(clocks) if self._stream else rows.less(clocks).in_order()
            edges = [0, *(np.flatnonzero(np.diff(rows.tick)) + 1).tolist(), len(rows)]
            columns = (
                rows.sensor,
                rows.values,
                rows.sigmas,
                rows.site,
                rows.label,
                map(int, rows.number),
            )
            entries = zip(*columns)
            for start, stop in pairwise(edges):
                time = moment(int(rows.tick[start]))
                yield time, self._scan(islice(entries, stop - start), time)

    def _scan(self, rows: Iterable[tuple], time: datetime) -> Scan:
        scan, models, biases = Scan(), {}, self.biases or {}
        for number, values, sigmas, site, label, row in rows:
            sensor, placed = self.sensors[number], not math.isnan(site[0])
            source = self._sources[sensor.name]
            kind, key = KINDS[source.measures], (number, sigmas.tobytes(), site.tobytes())
            if key not in models:
                models[key] = row_model(sensor.model_at(time), kind, sigmas, site, self.frame)
            model = models[key]
            if scan.looks.get(sensor.name) is None:
                turned = placed and kind.sited and self.frame is not None
                look = tuple(site[: source.axes].tolist()) if placed else None
                scan.looks[sensor.name] = model if turned else look
            if math.isnan(values[0]):
                continue
            vector = values[: model.ndim_meas] - biases.get(sensor.name, 0)
            if self.frame is not None and not kind.sited and source.axes == 3:
                model = level_model(model, values, self.frame)
            metadata = {"sensor": sensor.name, **({self.class_column: label} if label else {})}
            if self.row_key:
                metadata[self.row_key] = row
            vector = (
                typed_vector(kind.columns, vector)
                if kind.sited
                else vector[:, None].view(StateVector)
            )
            scan.add(
                assembled(
                    Detection,
                    state_vector=vector,
                    timestamp=time,
                    measurement_model=model,
                    metadata=metadata,
                )
            )
        return scan


def sources_from(sensors: Sequence[SensorModel]) -> dict[str, Source]:
    found = {}
    for sensor in sensors:
        model = sensor.model_at()
        if isinstance(model, LinearGaussian) and model.ndim_meas in (2, 3):
            kind, axes = KINDS[("position", "position_3d")[model.ndim_meas - 2]], model.ndim_meas
        elif polar := polar_kind(model, exact=False):
            kind, axes = polar
        else:
            raise ValueError(
                f"{sensor.title} has a {type(model).__name__}, but files and calibration take "
                f"only these kinds of measurement: {', '.join(KINDS)}"
            )
        sigma = float(np.diag(floats(model.covar())).min() ** 0.5)
        found[sensor.name] = Source(kind.name, sigma, False, axes)
    axes = max(source.axes for source in found.values())
    return {name: replace(source, axes=axes) for name, source in found.items()}
