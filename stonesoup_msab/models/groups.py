"""A scan's detections, in groups that are measured alike."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Floats

from .access import values_of
from .checks import floats
from .identify import Roster, describe
from .reports import identity_of, latest_reports, velocity_of
from .sensor import SensorModel

_LARGEST = 1e100  # Of a measurement, so that squares and their sums stay finite.


@dataclass(frozen=True)
class Group:
    """Detections that share a sensor, a model, and which entries of a velocity they have."""

    sensor: int
    model: MeasurementModel
    detections: list[Detection]
    velocity: tuple[int, ...] = ()

    def names(self, sensors: Sequence[SensorModel]) -> list[str | None]:
        """Each detection's identity."""
        key = sensors[self.sensor].identity_key
        said = set().union(*values_of(self.detections, "metadata"))
        if said.isdisjoint((key, "track_id")):
            return [None] * len(self.detections)
        return [identity_of(item, key) for item in self.detections]


def groups_of(
    detections: Collection[Detection], roster: Roster, prior_variances: Floats
) -> list[Group]:
    """The groups of a scan. ``prior_variances`` (n,) say how fast a new target may be."""
    groups: dict[tuple[Any, int], Group] = {}
    try:
        models, metadatas = (
            values_of(detections, "measurement_model"),
            values_of(detections, "metadata"),
        )
    except AttributeError:
        odd = next(item for item in detections if not isinstance(item, Detection))
        raise TypeError(f"a scan holds Detections, not {type(odd).__name__}") from None
    for detection, model, metadata in zip(detections, models, metadatas):
        key = metadata.get("sensor"), id(model)
        group = groups.get(key)
        if group is None:
            number = roster.identify(detection)
            group = groups[key] = Group(number, model or roster.models[number], [])
        # A MissedDetection is false: it says only that its sensor looked.
        if detection:
            group.detections.append(detection)
    listed, sensors = list(groups.values()), roster.sensors
    if any(sensor.self_reporting for sensor in sensors):
        listed = _without_superseded(listed, sensors, prior_variances)
    return [part for group in listed for part in _by_velocity(group, sensors[group.sensor])]


def _without_superseded(
    groups: list[Group], sensors: Sequence[SensorModel], prior_variances: Floats
) -> list[Group]:
    reports = defaultdict(list)
    for group in (group for group in groups if sensors[group.sensor].self_reporting):
        for detection, name in zip(group.detections, group.names(sensors)):
            reports[group.sensor, name].append(detection)
    superseded: set[Detection] = set()
    for (number, name), several in reports.items():
        if name and len(several) > 1:
            sensor, model = sensors[number], sensors[number].model_at()
            speed = np.delete(prior_variances, sensor.position_axes).max(initial=0) ** 0.5
            checked_values(sensor, several, model.ndim_meas)
            superseded |= {*several} - {*latest_reports(several, model, float(speed))}
    return [
        replace(group, detections=[item for item in group.detections if item not in superseded])
        for group in groups
    ]


def _by_velocity(group: Group, sensor: SensorModel) -> list[Group]:
    if sensor.velocity_sigmas is None or not group.detections:
        return [group]
    parts = defaultdict(list)
    for detection in group.detections:
        parts[tuple(velocity_of(detection, sensor))].append(detection)
    return [replace(group, detections=part, velocity=known) for known, part in parts.items()]


def checked_values(sensor: SensorModel, detections: list[Detection], size: int) -> Floats:
    """The detections' values (N, size). It raises if any is not finite, or of another size."""
    try:
        values = floats(values_of(detections, "state_vector"))
        if values.shape == (len(detections), size, 1) and np.abs(values).max() < _LARGEST:
            return values[:, :, 0]
    except (TypeError, ValueError):
        pass
    for detection in detections:
        if np.shape(detection.state_vector) != (size, 1):
            raise ValueError(
                f"{sensor.title}: {describe(detection)} has "
                f"{np.size(detection.state_vector)} values, but its model has {size}"
            )
    bad = next(
        d
        for d in detections
        if not all(
            isinstance(x, Real) and abs(float(x)) < _LARGEST
            for x in np.asarray(d.state_vector).ravel()
        )
    )
    raise ValueError(f"{sensor.title}: {describe(bad)} is not finite")
