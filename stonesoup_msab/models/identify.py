"""Which sensor made a detection."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime
from functools import cached_property

from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from .checks import floats
from .models import same_model
from .sensor import SensorModel


class Roster:
    """The sensors as they stand at one time."""

    def __init__(self, sensors: Sequence[SensorModel], time: datetime | None) -> None:
        self.sensors, self.time = sensors, time
        self._numbers = {sensor.name: number for number, sensor in enumerate(sensors)}

    @cached_property
    def models(self) -> list[MeasurementModel]:
        return [sensor.model_at(self.time) for sensor in self.sensors]

    def named(self, name: object) -> int:
        if str(name) not in self._numbers:
            raise ValueError(f"unknown sensor {name!r}; the sensors are {self._names()}")
        return self._numbers[str(name)]

    def identify(self, detection: Detection) -> int:
        """The number of the detection's sensor."""
        name, model = detection.metadata.get("sensor"), detection.measurement_model
        if name is not None and (str(name) in self._numbers or model is None):
            return self.named(name)
        if model is None:
            matches = [0] if len(self.sensors) == 1 else []
        else:
            matches = self._with_model(model, detection.timestamp)
        if len(matches) == 1:
            return matches[0]
        if name is not None:
            return self.named(name)
        matched = f"more than one sensor ({self._names(matches)})" if matches else "no sensor"
        raise ValueError(
            f"{describe(detection)} matches {matched}; set its metadata['sensor'] to "
            f"one of {self._names()}, or give it that sensor's own measurement_model "
            f"(which a copied, pickled or loaded sensor has a copy of)"
        )

    def name_of(self, detection: Detection) -> str:
        """The name of the detection's sensor."""
        return self.sensors[self.identify(detection)].name

    def _with_model(self, model: MeasurementModel, stamp: datetime | None) -> list[int]:
        models = self.models
        matches = [number for number, known in enumerate(models) if known is model]
        if matches:
            return matches
        if stamp is not None and stamp != self.time:
            models = [sensor.model_at(stamp) for sensor in self.sensors]
        matches = [number for number, known in enumerate(models) if same_model(known, model)]
        # A stock sensor keeps no record of where its antenna pointed.
        return matches or [
            number
            for number, known in enumerate(models)
            if self.sensors[number].sensor is not None
            and same_model(known, model, ("seed", "rotation_offset"))
        ]

    def _names(self, numbers: Sequence[int] | None = None) -> str:
        chosen = self.sensors if numbers is None else [self.sensors[n] for n in numbers]
        return ", ".join(repr(sensor.name) for sensor in chosen)


def describe(detection: Detection) -> str:
    try:
        values = floats(detection.state_vector).ravel().tolist()
    except (TypeError, ValueError):
        values = detection.state_vector.ravel().tolist()
    stamp = "" if detection.timestamp is None else f" at {detection.timestamp}"
    return f"the detection {values}{stamp}"
