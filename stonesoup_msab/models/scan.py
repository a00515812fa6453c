"""Sets of detections that say who looked, and detections made of several."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from datetime import datetime
from typing import Any

from stonesoup.base import Property
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_msab.component import Component, public
from stonesoup_msab.core.sensors.scan import members_of


@public
class Scan(Component, set):
    """A set of detections that also lists the sensors that looked, whatever they saw.

    ``looks`` maps a sensor's name to where it looked from: a position, its measurement model at
    that time, or None for where it always is. ``idle`` names sensors that did not look, although
    they have ``always_scans``.
    """

    idle: frozenset[str] = frozenset()

    def __init__(
        self,
        detections: Iterable[Detection] = (),
        looks: Mapping[str, Any] | Iterable[str] = (),
        idle: Iterable[str] = (),
    ) -> None:
        super().__init__(detections)
        self.looks = dict(looks) if looks and isinstance(looks, Mapping) else dict.fromkeys(looks)
        self.idle = frozenset(idle)

    # Stock trackers subtract the detections that they have used.
    def __sub__(self, other: AbstractSet) -> "Scan":
        return Scan(super().__sub__(other), self.looks, self.idle)

    def __or__(self, other: AbstractSet) -> "Scan":
        return Scan(
            super().__or__(other), {**self.looks, **looks_of(other)}, self.idle & idle_of(other)
        )


def looks_of(detections: Iterable[Detection]) -> Mapping[str, Any]:
    return detections.looks if isinstance(detections, Scan) else {}


def idle_of(detections: Iterable[Detection]) -> frozenset[str]:
    return detections.idle if isinstance(detections, Scan) else frozenset()


def as_scan(detections: Iterable[Detection]) -> Scan:
    """A copy, so that a caller who reuses a set does not change what was kept."""
    return Scan(detections, looks_of(detections), idle_of(detections))


def with_model(detection: Detection, model: MeasurementModel) -> Detection:
    """The detection; or if it carries no model, as stock components need, a copy that does."""
    if detection.measurement_model is None:
        detection = copy.copy(detection)
        detection.measurement_model = model
    return detection


@public
class JointDetection(Component, Detection):
    """One target's detections from several sensors.

    To stock components it looks like the first of them, so that plots put it in the right place.
    """

    detections: Sequence[Detection] = Property(
        doc="The parts: one a sensor, or several of a large target."
    )
    models: Sequence[MeasurementModel] = Property(doc="The model of each part.")
    probabilities: Sequence[float] = Property(
        default=None, doc="From a labelled tracker: that each part is indeed this track's."
    )


def joint_metadata(parts: Sequence[Detection]) -> dict:
    """All that some detections say, but for their sensors' names."""
    metadata: dict = {}
    for part in parts:
        metadata.update(part.metadata)
    metadata.pop("sensor", None)
    return metadata


def joint_of(
    detections: Sequence[Detection],
    models: Sequence[MeasurementModel],
    members: Sequence[int],
    timestamp: datetime,
    probabilities: Sequence[float] | None = None,
) -> JointDetection | None:
    """A tuple of a scan's detections as one detection, or None if it is all misses."""
    used = [
        (part, index, sensor)
        for sensor, index in enumerate(members)
        if index >= 0
        for part in members_of(detections[index])
    ]
    if not used:
        return None
    parts, rows, sensors = zip(*used)
    metadata = joint_metadata(parts)
    own_models = tuple([models[index] for index in rows])
    chances = probabilities and tuple([probabilities[sensor] for sensor in sensors])
    return JointDetection(
        parts[0].state_vector,
        detections=parts,
        models=own_models,
        probabilities=chances,
        timestamp=timestamp,
        measurement_model=own_models[0],
        metadata=metadata,
    )
