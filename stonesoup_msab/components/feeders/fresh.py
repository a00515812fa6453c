"""Leaving out what a feed says twice."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.types.detection import Detection

from stonesoup_msab.core.timing.repeats import Repeats
from stonesoup_msab.sensing.checks import floats
from stonesoup_msab.sensing.clock import tick_of
from stonesoup_msab.sensing.identify import Roster
from stonesoup_msab.sensing.models import site_of
from stonesoup_msab.sensing.scan import Scan, as_scan, looks_of
from stonesoup_msab.sensing.sensor import SensorModel
from stonesoup_msab.sensing.sensor_set import SensorSet


class FreshFeeder(DetectionFeeder):
    """Passes on only fresh evidence: no detection twice, and nothing from a frozen sensor.

    A sensor is frozen while its whole output repeats to the last digit, and is then taken not to
    look. A standing target may repeat its position while the rest of the output changes.
    """

    sensors: Sequence[SensorModel] = Property(doc="The tracker's sensors.")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        self._doubled: Counter[str] = Counter()
        self._frozen: Counter[str] = Counter()

    @property
    def doubled(self) -> Mapping[str, int]:
        """How many detections of each sensor were left out as copies of another at that time."""
        return dict(self._doubled)

    @property
    def frozen(self) -> Mapping[str, int]:
        """How many detections of each sensor were left out while it was frozen."""
        return dict(self._frozen)

    def adopt_counts(self, doubled: Counter[str], frozen: Counter[str]) -> None:
        """Take the counts of the copies that have done this feeder's reading."""
        self._doubled, self._frozen = doubled, frozen

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Scan]]:
        self._doubled, self._frozen = Counter(), Counter()
        periods = np.nan_to_num([sensor.period_seconds for sensor in self.sensors], posinf=0)
        repeats = Repeats(periods.tolist(), [*map(_covers, self.sensors)])
        for time, detections in self.reader:
            scan, looks = as_scan(detections), self._looks(time, detections)
            for number, groups in looks.items():
                for others in (same[1:] for same in groups.values() if len(same) > 1):
                    scan.difference_update(others)
                    self._doubled[self.sensors[number].name] += len(others)
            values = {number: [key[1:] for key in groups] for number, groups in looks.items()}
            for number in repeats.frozen(tick_of(time) / 1e6, values):
                name = self.sensors[number].name
                scan.difference_update(*looks[number].values())
                scan.looks.pop(name, None)
                scan.idle |= {name}
                self._frozen[name] += len(looks[number])
            yield time, scan

    def _looks(
        self, time: datetime, detections: Collection[Detection]
    ) -> dict[int, dict[tuple, list[Detection]]]:
        """Group detections by sensor, and then by time, site and value."""
        roster = Roster(self.sensors, time)
        looks: dict[int, dict] = {roster.named(name): {} for name in looks_of(detections)}
        sources: dict[Hashable, tuple[dict, Hashable]] = {}
        for detection in filter(None, detections):
            model = detection.measurement_model
            source = detection.metadata.get("sensor"), id(model)
            if source not in sources:
                site = site_of(model)
                groups = looks.setdefault(roster.identify(detection), {})
                sources[source] = groups, None if site is None else site.tobytes()
            groups, place = sources[source]
            key = detection.timestamp, place, floats(detection.state_vector).tobytes()
            groups.setdefault(key, []).append(detection)
        return looks


def _covers(sensor: SensorModel) -> bool:
    return not sensor.varies_with_position and sensor.model_at().ndim_meas > 1
