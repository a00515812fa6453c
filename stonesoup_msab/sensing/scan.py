"""Sets of detections that say who looked, and detections made of several."""
from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from typing import Any

from stonesoup.base import Property
from stonesoup.types.detection import Detection


class Scan(set):
    """A set of detections that also lists the sensors that looked, whatever they saw.

    ``looks`` maps a sensor's name to where it looked from: a position, its measurement model at
    that time, or None for where it always is.
    """

    def __init__(self, detections: Iterable[Detection] = (),
                 looks: Mapping[str, Any] | Iterable[str] = ()) -> None:
        super().__init__(detections)
        self.looks = dict(looks) if isinstance(looks, Mapping) else dict.fromkeys(looks)

    # Stock trackers subtract the detections that they have used.
    def __sub__(self, other: AbstractSet) -> Scan:
        return Scan(super().__sub__(other), self.looks)

    def __or__(self, other: AbstractSet) -> Scan:
        return Scan(super().__or__(other), {**self.looks, **looks_of(other)})


def looks_of(detections: Iterable[Detection]) -> Mapping[str, Any]:
    return detections.looks if isinstance(detections, Scan) else {}


def as_scan(detections: Iterable[Detection]) -> Scan:
    """A copy, so that a caller who reuses a set does not change what was kept."""
    return Scan(detections, looks_of(detections))


class JointDetection(Detection):
    """One target's detections from several sensors.

    To stock components it looks like the first of them, so that plots put it in the right place.
    """

    detections: Sequence[Detection] = Property(doc="The parts, at most one a sensor.")

    @classmethod
    def of(cls, parts: Sequence[Detection], model: Any, timestamp: Any) -> JointDetection:
        """``model`` is that of the first part."""
        metadata: dict[str, Any] = {}
        for part in parts:
            metadata.update(part.metadata)
        metadata.pop("sensor", None)
        return cls(parts[0].state_vector, detections=tuple(parts), timestamp=timestamp,
                   measurement_model=model, metadata=metadata)
