"""Taking known offsets out of detections."""

import copy
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.buffered_generator import BufferedGenerator
from stonesoup.feeder.base import DetectionFeeder
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.array import CovarianceMatrix, StateVector

from stonesoup_msab.component import Component, public
from stonesoup_msab.models.camera import shifted_boxes
from stonesoup_msab.models.checks import Check, floats
from stonesoup_msab.models.identify import Roster
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.models import with_noise
from stonesoup_msab.models.scan import Scan, idle_of, looks_of, with_model
from stonesoup_msab.models.sensor import SensorModel, Sensors
from stonesoup_msab.models.sensor_set import SensorSet

_NONE = timedelta(0)


@public
class BiasFeeder(Component, DetectionFeeder):
    """Yields copies of the detections, less each sensor's offsets, and tagged with its name.

    A sensor whose clock is corrected has its part of each set moved to its place in time.
    """

    sensors: Sequence[SensorModel] = Sensors(
        doc="A detection is known by ``metadata['sensor']``, or else by its model."
    )
    biases: Mapping[str, Sequence[float]] = Property(
        default=None, doc="By sensor name, what to subtract from each of its measurements."
    )
    clock_biases: Mapping[str, timedelta] = Property(
        default=None, doc="By sensor name, what to subtract from each of its times."
    )
    noise_covars: Mapping[str, CovarianceMatrix] = Property(
        default=None, doc="By sensor name, the noise that each copy's model is given."
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        SensorSet(self.sensors, max_sensors=len(self.sensors or ()))
        check_biases(self)

    @BufferedGenerator.generator_method
    def data_gen(self) -> Iterator[tuple[datetime, Scan]]:
        clocks = self.clock_biases or {}
        held: dict[datetime, Scan] = defaultdict(Scan)
        for time, detections in self.reader:
            roster = Roster(self.sensors, time)
            models: dict[tuple[str, int], MeasurementModel] = {}
            if not clocks:
                held[time].idle = idle_of(detections)
            for name, look in looks_of(detections).items():
                held[time - clocks.get(name, _NONE)].looks[name] = look
            for original in detections:
                number = roster.identify(original)
                name, modelled = (
                    self.sensors[number].name,
                    with_model(original, roster.models[number]),
                )
                key, late = (name, id(modelled.measurement_model)), clocks.get(name, _NONE)
                if key not in models:
                    models[key] = with_noise(
                        modelled.measurement_model, (self.noise_covars or {}).get(name)
                    )
                detection, bias = copy.copy(modelled), (self.biases or {}).get(name, 0)
                detection.state_vector = modelled.state_vector - np.reshape(bias, (-1, 1))
                if isinstance(models[key], CameraBox):
                    box = floats(modelled.state_vector).T
                    detection.state_vector = StateVector(shifted_boxes(box, bias).T)
                detection.timestamp = (modelled.timestamp or time) - late
                detection.metadata = {**modelled.metadata, "sensor": name}
                detection.measurement_model = models[key]
                held[time - late].add(detection)
            settled = time - max([_NONE, *clocks.values()])
            yield from ((then, held.pop(then)) for then in sorted(held) if then <= settled)
        yield from sorted(held.items(), key=lambda item: item[0])


def check_biases(owner: Any) -> None:
    """Raise unless its ``biases`` and ``clock_biases`` fit its ``sensors``."""
    sizes = {sensor.name: (sensor.model_at().ndim_meas,) for sensor in owner.sensors}
    if any(np.shape(bias) != sizes.get(name) for name, bias in (owner.biases or {}).items()):
        raise Check(owner).error("biases", "by sensor name, one number for each thing measured")
    clocks = (owner.clock_biases or {}).items()
    if not all(name in sizes and isinstance(bias, timedelta) for name, bias in clocks):
        raise Check(owner).error("clock_biases", "by sensor name, a timedelta")
