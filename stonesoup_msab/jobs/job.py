"""From files to a site, and from that to a tracker that reads those files."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np
from stonesoup.reader import DetectionReader

from stonesoup_msab.components.feeders.frames import FrameFeeder
from stonesoup_msab.components.feeders.framing import MOST_WAITED, wait_for
from stonesoup_msab.components.feeders.fresh import FreshFeeder
from stonesoup_msab.components.feeders.strays import StrayFeeder
from stonesoup_msab.files.detections import Recording, RowReader, in_frame, to_frame
from stonesoup_msab.files.dialect import STANDARD, Dialect
from stonesoup_msab.files.discovery import shown_kinds
from stonesoup_msab.files.errors import shown
from stonesoup_msab.files.reader import CSVScanReader
from stonesoup_msab.files.recordings import LongRecording, read_files
from stonesoup_msab.files.schema import GEODETIC
from stonesoup_msab.files.sensors import SensorsFile, axes_for, read_sensors
from stonesoup_msab.files.stream import Stream
from stonesoup_msab.models.clock import MICROSECOND
from stonesoup_msab.models.earth import LocalFrame
from stonesoup_msab.models.kinds.base import Pose
from stonesoup_msab.models.kinds.box import BOX
from stonesoup_msab.models.kinds.pair import PairKind
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

from .assembly import Assembly, duration
from .excerpt import excerpt
from .options import Options
from .pairs import check_pairs
from .site import Site
from .space import Space
from .strays import strays

_SHARES = 2.0  # Boxes whose edges are all below this are not in pixels.
_NEARLY_ALL = 0.95  # Of the detections, that lie outside a misplaced area.
_FEW_BOXES = 20  # That may all be false.
_FIRST_LOOKS = 20  # Of a stream's slowest sensor, from which its settings are learnt.


@dataclass(frozen=True)
class Job:
    """What ``msab track`` and ``msab calibrate`` are given."""

    detections: Sequence[Path]
    sensors: Path | None
    dialect: Dialect
    options: Options
    whole: bool = False  # Even a long file is to be read whole.

    @property
    def live(self) -> bool:
        """Whether the detections are a stream."""
        return STANDARD in self.detections


@dataclass(frozen=True)
class Inputs:
    """A job's files, read and put in the frame."""

    job: Job
    site: Site  # without the strays
    recording: Recording  # all rows of the files; of a stream, those that have been read ahead
    strays: DetectionTable
    unused: Sequence[str]  # the headings of the sensors file's columns that were not read
    stream: Stream | None = None
    long: LongRecording | None = None  # ``site`` and ``recording`` then hold an excerpt of it.

    @property
    def needs_learning(self) -> bool:
        """Whether there are rows to learn from, and any setting is left to them."""
        options, complete = self.job.options, all(sensor.complete for sensor in self.site.sensors)
        return bool(len(self.site.table)) and (
            options.learn
            or not complete
            or not options.states_targets
            or self.site.has_unweighed_columns
        )

    def as_read(self) -> Inputs:
        """The inputs; for a stream, with as many of its first rows as it has kept by now."""
        if self.stream is None:
            return self
        return replace(self, site=replace(self.site, table=self.stream.summary.rows.in_order()))


def read_inputs(job: Job) -> Inputs:
    """Read the sensors and the detections. Of a stream, only as much as its settings need."""
    options, stream, long, suspects = job.options, None, None, None
    listed = _sensors(job)
    options.check_space(listed.sensors[0].pose.axes)
    attributes = [options.class_column] if options.class_column else []
    if not job.live:
        reader = RowReader(listed.sensors, attributes)
        read = read_files(job.detections, reader, job.dialect, bool(attributes or job.whole))
        long, recording = read if isinstance(read, LongRecording) else None, read.summary
    elif attributes:
        raise ValueError(
            "--class-column needs the whole recording, so it cannot be used with a stream"
        )
    else:
        recording = Recording(DetectionTable.none(), {})
    frame = _frame(listed, recording.rows)
    sensors = [_placed(sensor, frame) for sensor in listed.sensors]
    if job.live:
        stream = Stream(sys.stdin.buffer, RowReader(sensors), job.dialect, frame)
        unknown = (
            options.learn or "speed" not in options.stated or not all(s.complete for s in sensors)
        )
        if unknown or _reports_are_unknown(Site(sensors, stream.first_rows())):
            recording = replace(recording, rows=_first_stretch(stream, sensors, options))
    if long:
        recording, suspects = excerpt(long, sensors, options)
    site = Site(sensors, in_frame(recording.rows, frame, sensors[0].pose.axes))
    if long and np.isnan(site.positions()).all(0).any():
        return read_inputs(replace(job, whole=True))  # No scan shows alone how far targets go.
    _check_bodies(site)
    check_pairs(site)
    _check_space(site, options)
    stray, unused = strays(site, options), listed.unused
    if suspects is not None:
        stray &= np.isin(site.table.number, suspects)
    if frame is None and any(sensor.pose.place is not None for sensor in sensors):
        unused += GEODETIC[:2]
    recording = replace(recording, rows=site.table)
    return Inputs(
        job,
        Site(sensors, site.table.take(~stray)) if stray.any() else site,
        recording,
        site.table.take(stray),
        unused,
        stream,
        long,
    )


def later_looks(inputs: Inputs) -> Inputs | None:
    """A stream's inputs with its next looks in place of these; None if it has ended."""
    sensors, options, last = inputs.site.sensors, inputs.job.options, inputs.recording.rows.tick[-1]
    assert inputs.stream is not None
    if not len(rows := _first_stretch(inputs.stream, sensors, options, last)):
        return None
    site = Site(sensors, in_frame(rows, inputs.site.frame, inputs.site.axes))
    stray = strays(site, options)
    return replace(
        inputs,
        site=Site(sensors, site.table.take(~stray)),
        recording=replace(inputs.recording, rows=site.table),
        strays=DetectionTable.join([inputs.strays, site.table.take(stray)]),
    )


def _check_space(site: Site, options: Options) -> None:
    """Refuse an area, or heights, that hold next to none of the detections."""
    if not (options.area or options.heights):
        return
    points = site.positions()
    if not len(points := points[~np.isnan(points[:, 0])]):
        return
    bounds = Space.of(
        replace(site, sensors=[s.with_some_sigmas(r) for s, r in site.by_sensor]), options
    ).bounds
    outside = (points < bounds[:, 0]) | (points > bounds[:, 1])
    for flag, axes in (("--area", slice(2)), ("--heights", slice(2, 3))):
        if outside[:, axes].any(1).sum() > _NEARLY_ALL * len(outside):
            raise ValueError(
                f"hardly any detection lies inside {flag} (metres); correct it, or leave it out"
            )


def _check_bodies(site: Site) -> None:
    """Refuse boxes, or a matrix, in other units than pixels and metres."""
    for sensor, rows in site.by_sensor:
        if not sensor.pose.camera or not len(boxes := sensor.corrected(rows)):
            continue
        name, heights = f"camera {shown(sensor.name)}", sensor.pose.camera.bodies(boxes)[:, 2]
        if boxes.max() < _SHARES:
            raise ValueError(f"{name}: its boxes are shares of the image; write them in pixels")
        if len(boxes) >= _FEW_BOXES and np.isnan(heights).all():
            raise ValueError(
                f"{name}: no box shows a body on the ground, with the camera "
                f"{sensor.pose.camera.site[2]:.3g} m above it; its matrix must take metres"
            )


def _reports_are_unknown(site: Site) -> bool:
    """Whether a stream's first rows say more than its sensors file allows for."""
    unstated = all(sensor.self_reporting is None for sensor in site.sensors)
    return unstated and site.table.has(IDENTITY) or site.has_unweighed_columns


def _sensors(job: Job) -> SensorsFile:
    if job.sensors:
        return read_sensors(
            job.sensors,
            job.dialect,
            lambda: {} if job.live else shown_kinds(job.detections, job.dialect),
        )
    if job.live:
        raise ValueError(
            "a stream needs a sensors file that lists each sensor and what it measures; "
            "'msab calibrate' makes one from a recording"
        )
    kinds = shown_kinds(job.detections, job.dialect)
    if BOX in kinds.values():
        raise ValueError(
            "boxes need a sensors file, with each camera's projection matrix and image size. With "
            "no such matrix, give the boxes' centres as x and y, to track in pixels"
        )
    if any(isinstance(kind, PairKind) for kind in kinds.values()):
        raise ValueError("these detections need a sensors file, with the two sites of each sensor")
    pose = Pose(axes_for(kinds.values()))
    return SensorsFile([SensorSpec.unknown(name, kind, pose) for name, kind in kinds.items()])


def _first_stretch(
    stream: Stream, sensors: Sequence[SensorSpec], options: Options, after: float = -np.inf
) -> DetectionTable:
    """A stream's first looks after a tick. They do not depend on the order of their rows."""
    ahead = DetectionTable.none()
    for rows in (rows.take(rows.tick > after) for rows in stream.read_ahead()):
        if not len(rows):
            continue
        ahead = DetectionTable.join([ahead, rows])
        settled = ahead.tick.max() - _wait(ahead, options) // MICROSECOND
        ends = [
            _end_of_looks(sensor, mine)
            for sensor, mine in Site(sensors, ahead.take(ahead.tick < settled).in_order()).by_sensor
            if len(mine)
        ]
        if (end := min(ends, default=np.inf)) < settled:
            return ahead.take(ahead.tick <= end).in_order()
    return ahead.in_order()


def _wait(rows: DetectionTable, options: Options) -> timedelta:
    """How long a stream waits for rows out of order, by ``--max-delay`` or else by these."""
    if options.max_delay is not None:
        return duration(options.max_delay) * bool(options.max_delay)
    late = np.maximum.accumulate(rows.tick) - rows.tick
    return wait_for(int(late[late <= MOST_WAITED // MICROSECOND].max(initial=0)) * MICROSECOND)


def _end_of_looks(sensor: SensorSpec, rows: DetectionTable) -> float:
    """The tick by which a sensor has had its first looks; infinite if it has not yet."""
    if sensor.period:
        return float(rows.tick[0] + 1e6 * _FIRST_LOOKS * sensor.period)
    # Where most plots have a stamp of their own, a look may have many.
    stamps = np.unique(rows.tick)
    for count in (_FIRST_LOOKS, _FIRST_LOOKS**2):
        if len(stamps) > count and (
            count > _FIRST_LOOKS or (rows.tick <= stamps[count]).sum() > 1.5 * count
        ):
            return float(stamps[count])
    return np.inf


def _frame(listed: SensorsFile, rows: DetectionTable) -> LocalFrame | None:
    """The frame at the stated origin, or else at the first latitude and longitude given.

    None if nothing that the run needs is given so. A stream's sites are all taken to be needed.
    """
    sensors = listed.sensors
    places = [
        place for place in (listed.origin, *(s.pose.place for s in sensors)) if place is not None
    ]
    needed = any(sensor.pose.place is not None and sensor.needs_site for sensor in sensors)
    if not (needed or rows.geodetic.any() or places and not len(rows)):
        return None
    for sensor in sensors if not places else ():
        if sensor.needs_site and sensor.pose.site is not None:
            raise ValueError(
                f"the detections have latitude and longitude, but sensor {shown(sensor.name)} has "
                f"its site in metres from no stated origin; give its latitude and longitude, or "
                f"origin_latitude and origin_longitude"
            )
    for column, given in zip((rows.site, rows.values), rows.geodetic.T[::-1]):
        # The least at the earliest time, which does not depend on the order of the rows.
        first = given & (rows.tick == rows.tick[given].min(initial=2**62))
        places += sorted(column[first, :3], key=tuple)[:1]
    return LocalFrame(float(places[0][0]), float(places[0][1]))


def _placed(sensor: SensorSpec, frame: LocalFrame | None) -> SensorSpec:
    pose = replace(sensor.pose, frame=frame)
    if frame and pose.place is not None:
        pose = replace(pose, site=to_frame(pose.place[None], frame, pose.axes)[0, : pose.axes])
    if frame and pose.other_place is not None:
        pose = replace(
            pose, other=to_frame(pose.other_place[None], frame, pose.axes)[0, : pose.axes]
        )
    return replace(sensor, pose=pose)


def assemble(inputs: Inputs, sensors: Sequence[SensorSpec], options: Options) -> Assembly:
    """The tracker for these complete sensors, with the job's files and feeders as its detector."""
    job = inputs.job
    assembly = Assembly.of(Site(sensors, inputs.site.table).with_periods(), options, job.live)
    models, frame = assembly.sensors, inputs.site.frame
    reader = CSVScanReader(
        path=list(job.detections),
        sensors=models,
        class_column=options.class_column,
        frame=frame,
        biases=assembly.biases or None,
        clock_biases=assembly.clock_biases or None,
        **asdict(job.dialect),
    )
    reader.adopt(inputs.stream or inputs.long or inputs.recording)
    detector: DetectionReader = reader
    if len(inputs.strays):
        listed: dict[str, list[list[float]]] = {}
        for sensor, rows in Site(sensors, inputs.strays).by_sensor:
            if len(rows):
                listed[sensor.name] = sensor.kind.wrapped(
                    sensor.measurements(rows)[0] - sensor.bias
                ).tolist()
        detector = StrayFeeder(
            detector, models, {name: sorted(listed[name]) for name in sorted(listed)}
        )
    if assembly.every or job.live:
        # Rows that come in order of their stamps are out of order by their clocks' differences.
        apart = np.ptp([sensor.clock for sensor in sensors]) * job.live
        if inputs.stream and options.max_delay is None:
            least = timedelta(seconds=apart) + _wait(inputs.stream.summary.rows, options)
            detector = FrameFeeder(detector, models, assembly.every, min_delay=least)
        else:
            most = (options.max_delay or 0) * job.live + apart
            detector = FrameFeeder(detector, models, assembly.every, duration(most) * bool(most))
    assembly.tracker.detector = FreshFeeder(detector, models)
    return assembly
