"""Refusing a scan that arrives one sensor at a time, for a component that cannot pool it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.saving.records import saved_as


@saved_as("heard", "time sensors")
@dataclass(frozen=True)
class ReportingSensors:
    """The sensors that have reported at the latest time."""

    time: datetime | None = None
    sensors: frozenset[int] = frozenset()

    def after(
        self, owner: object, sensors: Sequence[SensorModel], scan: PreparedScan
    ) -> ReportingSensors:
        heard = frozenset(scan.poses.sensor.tolist())
        earlier = self.sensors if scan.time == self.time else frozenset()
        apart = heard and earlier and heard.isdisjoint(earlier)
        if apart and any(sensors[number].always_scans for number in heard | earlier):
            raise ValueError(
                f"{type(owner).__name__} needs all sensors' detections in one set, but those at "
                f"{scan.time} came apart; wrap the detector in a ScanFeeder"
            )
        return ReportingSensors(scan.time, heard | earlier)
