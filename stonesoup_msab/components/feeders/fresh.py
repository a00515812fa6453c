"""Leaving out what a feed says twice."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import islice
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.types.detection import Detection

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.timing.repeats import Repeats
from stonesoup_msab.models.access import values_of
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.clock import tick_of
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.models import noise_of, site_of
from stonesoup_msab.models.reports import VELOCITY_KEY, identity_of
from stonesoup_msab.models.scan import Scan, as_scan, looks_of
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet

_MOVING = 1.0  # m/s. A slower target's receiver may hold its position.
_CLEAR = 5.0  # In σ: a step that noise does not give.
_MOST_NAMES = 100_000  # That are remembered. The longest unheard are forgotten.


@public
class FreshFeeder(Component, DetectionFeeder):
    """Passes on only fresh evidence: no detection twice, and nothing from a frozen sensor.

    A sensor is frozen while its whole output repeats to the last digit, and is then taken not to
    look. A standing target may repeat its position while the rest of the output changes. A
    sensor with no scan freezes target by target, when one that is moving repeats its fix exactly.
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
        fixes = _Fixes()
        for time, detections in self.reader:
            scan, looks = as_scan(detections), self._looks(time, detections)
            for number, groups in looks.items():
                for same in (same for same in groups.values() if len(same) > 1):
                    # So that the copy which is kept does not depend on the order of a set.
                    same.sort(key=lambda detection: repr(detection.metadata))
                    scan.difference_update(same[1:])
                    self._doubled[self.sensors[number].name] += len(same) - 1
            for number in [number for number in looks if self.sensors[number].self_reporting]:
                reports = [same[0] for same in looks.pop(number).values()]
                if stale := fixes.stale(self.sensors[number], reports, time):
                    scan.difference_update(stale)
                    self._frozen[self.sensors[number].name] += len(stale)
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
        """Group detections by sensor, and then by time, site, value and identity."""
        roster = Roster(self.sensors, time)
        looks: dict[int, dict] = {roster.named(name): {} for name in looks_of(detections)}
        sources: dict[Hashable, tuple[dict, Hashable, str | None]] = {}
        present = list(filter(None, detections))
        columns = (
            values_of(present, name)
            for name in ("measurement_model", "metadata", "timestamp", "state_vector")
        )
        for detection, model, metadata, stamp, vector in zip(present, *columns):
            source = metadata.get("sensor"), id(model)
            if source not in sources:
                site = site_of(model)
                groups = looks.setdefault(number := roster.identify(detection), {})
                place = None if site is None else site.tobytes()
                sources[source] = groups, place, self.sensors[number].identity_key
            groups, origin, identity_key = sources[source]
            key = stamp, origin, np.asarray(vector, float).tobytes(), metadata.get(identity_key)
            groups.setdefault(key, []).append(detection)
        return looks


class _Fixes:
    """The latest fix of each identity, with its time and whether the target came there moving."""

    def __init__(self) -> None:
        self._latest: dict[tuple[str, str], tuple[Floats, datetime, bool]] = {}

    def stale(
        self, sensor: SensorModel, reports: list[Detection], time: datetime
    ) -> list[Detection]:
        """The reports that repeat a moving target's fix."""
        stale = []
        for report in sorted(reports, key=lambda report: report.timestamp or time):
            if (name := identity_of(report, sensor.identity_key)) is None:
                continue
            key, now = (sensor.name, name), report.timestamp or time
            value = floats(report.state_vector).ravel()
            last, then, moving = self._latest.pop(key, (np.nan * value, now, False))
            if not np.array_equal(value, last):
                step, seconds = np.abs(value - last), (now - then).total_seconds()
                noise = _CLEAR * np.sqrt(
                    np.diag(noise_of(report.measurement_model or sensor.model_at()))
                )
                then, moving = now, bool((step > np.maximum(noise, _MOVING * seconds)).any())
            else:
                speeds = np.abs(floats(report.metadata.get(VELOCITY_KEY, np.nan)))
                if moving if np.isnan(speeds).all() else np.nanmax(speeds) > _MOVING:
                    stale.append(report)
            self._latest[key] = value, then, moving
        for key in list(islice(self._latest, max(len(self._latest) - _MOST_NAMES, 0))):
            del self._latest[key]
        return stale


def _covers(sensor: SensorModel) -> bool:
    return not sensor.varies_with_position and sensor.model_at().ndim_meas > 1
