"""Pooling sensors' reports into scans."""

import copy
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any

from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.types.detection import Detection

from stonesoup_msab.component import Component, public
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.scan import Scan, looks_of
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet

TOLERANCE = timedelta(milliseconds=5)
"""More than clocks differ on one network, and less than a fast camera's frame."""


@public
class ScanFeeder(Component, DetectionFeeder):
    """Pools sets that arrive one sensor at a time into one :class:`Scan` for each time.

    It yields copies of the detections, all stamped with the time of the scan's first set. A
    sensor that reports again at a later time starts a new scan, even within the tolerance.
    """

    tolerance: timedelta = Property(
        default=TOLERANCE, doc="Sets this soon after a scan's first belong to it."
    )
    sensors: Sequence[SensorModel] = Sensors(
        default=None,
        doc="If given, each copy is tagged with its sensor's name, and the scan records where "
        "each Stone Soup sensor pointed.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not isinstance(self.tolerance, timedelta) or self.tolerance < timedelta(0):
            raise Check(self).error("tolerance", "a timedelta of zero or more")
        if self.sensors is not None:
            SensorSet(self.sensors, max_sensors=len(self.sensors))

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Scan]]:
        start, pooled = None, Scan()
        heard: dict[str, datetime] = {}
        for time, detections in self.reader:
            if start is not None and time < start - self.tolerance:
                raise ValueError(
                    f"ScanFeeder: the set at {time} comes after the one at {start}; "
                    f"put Stone Soup's TimeBufferedFeeder before it to sort them"
                )
            part, poses = self._copied(detections, time)
            if start is not None and (
                time > start + self.tolerance
                or any(heard.get(name, time) != time for name in part.looks)
            ):
                yield start, pooled
                start, pooled, heard = None, Scan(), {}
            start = start or time
            for detection in part:
                detection.timestamp = start
            heard.update(dict.fromkeys(part.looks, time))
            pooled = Scan((), poses) | pooled | part
        if start is not None:
            yield start, pooled

    def _copied(self, detections: Collection[Detection], time: datetime) -> tuple[Scan, dict]:
        """The set's copy, which lists who reported; and the poses of sensors that always scan."""
        roster, part = Roster(self.sensors or (), time), Scan((), looks_of(detections))
        names: dict[tuple[Any, int], Any] = {}
        for original in detections:
            detection = copy.copy(original)
            detection.metadata = dict(original.metadata)
            key = original.metadata.get("sensor"), id(original.measurement_model)
            if self.sensors is not None:
                if key not in names:
                    names[key] = roster.name_of(original)
                detection.metadata["sensor"] = names[key]
            if "sensor" in detection.metadata:
                part.looks.setdefault(str(detection.metadata["sensor"]), None)
            part.add(detection)
        poses = {}
        for sensor, model in zip(roster.sensors, roster.models):
            if sensor.sensor is None or sensor.has_turned_since(time):
                continue
            if sensor.name in part.looks:
                part.looks[sensor.name] = part.looks[sensor.name] or model
            elif sensor.always_scans:
                poses[sensor.name] = model
        return part, poses
