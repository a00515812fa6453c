"""Naming a clutter density that the scans contradict by orders of magnitude."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
from stonesoup.types.state import State

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.batch import probe_points, wrapping
from stonesoup_msab.models.kinds.base import sector_of
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.models import noise_of
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import LEAST_SPAN

_SCANS = 512  # After which a density is believed, so that a long run pays nothing.
_ENOUGH = 12  # False detections, seen or expected, that show a density.
_TOO_LOW, _TOO_HIGH = 20.0, 100.0  # The span of a few targets' paths may overstate a sensor's view.
_LEAST_LIFE = 10  # Detections that a real target gives at least, of which the first is unexplained.


@dataclass
class _Counts:
    first_look: float = 0.0  # How much of it has passed. Every target is new until then.
    looks: float = 0.0
    explained: float = 0.0
    unexplained: float = 0.0
    values: list[Floats] = field(default_factory=list)


class ClutterWatch:
    """Counts the detections that no earlier track explains, over a run's first scans."""

    def __init__(self) -> None:
        self._scans, self._counts = 0, defaultdict[str, _Counts](_Counts)
        self._named: set[str] = set()

    @property
    def active(self) -> bool:
        """Whether it is still counting."""
        return self._scans < _SCANS

    def note(
        self, sensors: Sequence[SensorModel], scan: PreparedScan, explained: Floats, used: float = 0
    ) -> None:
        """Count a scan, given the chance (M,) that each detection is of an earlier track.

        ``used`` is how many more of each sensor's detections tracks took, which the scan lacks.
        """
        self._scans += 1

        edges = scan.sensor.searchsorted(np.arange(len(sensors) + 1)).tolist()
        looks = scan.coverage.looks.tolist()
        for number in np.flatnonzero(scan.coverage.looked).tolist():
            sensor, rows = sensors[number], slice(*edges[number : number + 2])
            counts, taken = self._counts[sensor.name], float(explained[rows].sum())
            if counts.first_look < 1:
                counts.first_look += looks[number]
                continue
            counts.looks += looks[number]
            counts.explained += taken + used
            if rows.stop > rows.start:
                counts.unexplained += rows.stop - rows.start - taken
                size = scan.said.size[rows.start]
                counts.values.append(scan.values[rows, :size])
        if self._scans.bit_count() == 1:  # Each time that the scans double.
            for sensor in (sensor for sensor in sensors if sensor.name not in self._named):
                if doubt := _doubt(sensor, self._counts[sensor.name]):
                    self._named.add(sensor.name)
                    warnings.warn(doubt, stacklevel=4)


def _doubt(sensor: SensorModel, counts: _Counts) -> str | None:
    stated, model = sensor.clutter_spatial_density, sensor.model_at()
    alike = {values.shape[1] for values in counts.values} == {model.ndim_meas}
    if (
        not isinstance(stated, Real)
        or sensor.adapt
        or isinstance(model, CameraBox)
        or not alike
        or counts.looks < 1
    ):
        return None
    values, angles = (
        np.concatenate(counts.values),
        wrapping(model.function(State(probe_points(model.ndim_state)[0]))),
    )
    spans = [
        sector_of(column)[1] if wraps else np.ptp(column) for column, wraps in zip(values.T, angles)
    ]
    least = LEAST_SPAN * np.sqrt(np.diag(noise_of(model)))
    volume = float(np.maximum(spans, np.where(angles, np.minimum(least, 2 * np.pi), least)).prod())
    expected = float(stated) * volume * counts.looks
    false = counts.unexplained - counts.explained / _LEAST_LIFE
    every = counts.explained + counts.unexplained
    if false > max(_ENOUGH, _TOO_LOW * expected):
        seen = f"about {false / counts.looks / volume:.1g}"
    elif expected > _TOO_HIGH * max(every, _ENOUGH):
        seen = f"at most {every / counts.looks / volume:.1g}"
    else:
        return None
    return (
        f"{sensor.title}: clutter_spatial_density is {stated:.2g}, but its scans show {seen}. It "
        f"is the false detections of a look over the volume of the sensor's own measurement space: "
        f"for bearing and range, radians times metres, and not m²"
    )
