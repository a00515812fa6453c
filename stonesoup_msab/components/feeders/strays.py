"""Leaving out detections that are known to be miswritten."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder

from stonesoup_msab.component import Component, public
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.scan import Scan, as_scan
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet


@public
class StrayFeeder(Component, DetectionFeeder):
    """Leaves out the detections with certain values, such as a receiver's 0, 0 for no fix.

    A sensor that gave nothing else at that time is taken not to have looked.
    """

    sensors: Sequence[SensorModel] = Property(doc="The tracker's sensors.")
    strays: Mapping[str, Sequence[Sequence[float]]] = Property(
        doc="By sensor name, the measurements to leave out, to the last digit."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        sizes = {sensor.name: (sensor.model_at().ndim_meas,) for sensor in self.sensors}
        if not isinstance(self.strays, Mapping) or any(
            np.shape(values) != sizes.get(name)
            for name in self.strays
            for values in self.strays[name]
        ):
            raise Check(self).error("strays", "by sensor name, a list of its measurements")

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Scan]]:
        listed = {(name, tuple(values)) for name in self.strays for values in self.strays[name]}
        values_listed = {values for _, values in listed}
        for time, detections in self.reader:
            scan, roster, spoilt = as_scan(detections), Roster(self.sensors, time), set()
            for detection in filter(None, detections):
                values = tuple(floats(detection.state_vector).ravel().tolist())
                if (
                    values in values_listed
                    and (name := roster.name_of(detection), values) in listed
                ):
                    scan.remove(detection)
                    spoilt.add(name)
            for name in spoilt and spoilt - set(map(roster.name_of, scan)):
                scan.looks.pop(name, None)
            if scan or scan.looks or not spoilt:
                yield time, scan
