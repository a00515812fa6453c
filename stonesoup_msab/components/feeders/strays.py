"""Leaving out detections that are known to be miswritten."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stonesoup.base import Property

from stonesoup_msab.component import public
from stonesoup_msab.models.checks import Check
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.measurements import measured, without
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet

from .arrays import ArrayFeeder, Scans, Sets


@public
class StrayFeeder(ArrayFeeder):
    """Leaves out the detections with certain values, such as a receiver's 0, 0 for no fix.

    A sensor that gave nothing else at that time is taken not to have looked.
    """

    sensors: Sequence[SensorModel] = Sensors(doc="The tracker's sensors.")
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

    def fed(self, sets: Sets) -> Scans:
        axes = SensorSet(self.sensors, max_sensors=len(self.sensors)).axes
        listed = [{*map(tuple, self.strays.get(sensor.name, ()))} for sensor in self.sensors]
        for time, detections in sets:
            rows = measured(detections, Roster(self.sensors, time), axes)[0]
            said = zip(rows.sensor.tolist(), rows.values.tolist(), rows.size.tolist())
            stray = np.array([tuple(values[:size]) in listed[n] for n, values, size in said], bool)
            scan = without(detections, rows, stray)
            for number in {*rows.sensor[stray].tolist()} - {*rows.sensor[~stray].tolist()}:
                scan.looks.pop(self.sensors[number].name, None)
            if scan or scan.looks or not stray.any():
                yield time, scan
