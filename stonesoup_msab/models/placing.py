"""A table's rows as scans: of arrays for our trackers, or of Stone Soup detections for any."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.array import CovarianceMatrix, StateVector
from stonesoup.types.detection import Detection

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE, ROTATION, SITE, VELOCITY

from .camera import shifted_boxes
from .clock import moment
from .coverage import Stance
from .earth import LocalFrame, rotation_offsets
from .kinds import WIDTH, kind_of
from .kinds.base import Kind
from .kinds.box import CameraBox
from .measurements import Form, Measurements, Span, StateAxes
from .models import ModelKernel, kernel_of, noise_of
from .reports import IDENTITY
from .scan import Scan
from .sensor import SensorModel
from .sensor_set import SensorSet
from .table import DetectionTable

_BATCH = 2048  # Rows that are placed at once, which bounds the memory.
_Scans = Iterator[tuple[datetime, Scan]]


def on_arrays(sensor_set: SensorSet) -> bool:
    """Whether its sensors need no ``Detection``: each has a kernel, and none rides a platform."""
    return not any(
        sensor.sensor
        or isinstance(kernel_of(sensor.model_at(), sensor_set.observed)[0], ModelKernel)
        for sensor in sensor_set.sensors
    )


def placement(
    rows: DetectionTable, model: MeasurementModel, kind: Kind, frame: LocalFrame | None
) -> tuple[Floats, Floats]:
    """The geometry and the noise of one sensor's rows, each with its own σ, site and horizon."""
    usual, sigmas = noise_of(model), rows.sigmas[:, : len(kind.quantities)]
    own = np.where(np.isnan(sigmas), np.diag(usual), sigmas**2)[:, None] * np.eye(len(usual))
    noise = np.where(np.all(np.isnan(sigmas), axis=1)[:, None, None], usual, own)
    geometry = np.tile(kernel_of(model, tuple(range(model.ndim_state)))[1], (len(rows), 1))
    return kind.placement(model, rows.values, rows.site, frame, geometry, noise)


@dataclass(frozen=True)
class Placing:
    """How rows become measurements: by these sensors' models, less their ``biases``."""

    sensors: Sequence[SensorModel]
    frame: LocalFrame | None = None
    biases: Mapping[str, Sequence[float]] | None = None

    def arrays(self, table: DetectionTable, axes: StateAxes) -> _Scans:
        """A scan of one :class:`Span` for each run of rows with one time."""
        for batch in self._batches(table):
            rows, before = batch.measurements(axes), [0, *batch.rows.detected.cumsum().tolist()]
            for time, start, stop, looks in batch.times(batch.stance):
                span = Span(rows, before[start], before[stop])
                yield time, Scan([span] * (span.stop > span.start), looks)

    def detections(self, table: DetectionTable, row_key: str | None = None) -> _Scans:
        """The same scans, of detections. Each has its row's number under ``row_key``."""
        for batch in self._batches(table):
            made = batch.detections(row_key)
            for time, start, stop, looks in batch.times(batch.model):
                yield time, Scan(filter(None, made[start:stop]), looks)

    def _batches(self, table: DetectionTable) -> Iterator[_Batch]:
        """Runs of whole scans. A sensor on a platform has another model at each time."""
        (starts,) = np.diff(table.tick, prepend=table.tick[:1] - 1).nonzero()
        if all(sensor.sensor is None for sensor in self.sensors):
            starts = starts[np.unique(starts // _BATCH, return_index=True)[1]]
        for start, stop in pairwise([*starts.tolist(), len(table)]):
            tick, sensor = table.tick[start:stop], table.sensor[start:stop]
            order = np.lexsort((sensor, np.diff(tick, prepend=tick[0]).astype(bool).cumsum()))
            yield _Batch(self, table.take(start + order))


class _Batch:
    """Some rows, with the geometry, the noise and the corrected values of each."""

    def __init__(self, placing: Placing, rows: DetectionTable) -> None:
        self.rows, self._placing, count = rows, placing, len(rows)
        self._usual: dict[int, tuple[MeasurementModel, Kind, Bools]] = {}
        self._made: dict[tuple[int, bytes], MeasurementModel] = {}
        self._geometry, self._values = np.zeros((count, GEOMETRY_SIZE)), np.zeros((count, WIDTH))
        self._noise, self._turned = np.tile(np.eye(WIDTH), (count, 1, 1)), np.zeros(count, bool)
        self._axes = max(kind_of(own.model_at(), own.title)[1] for own in placing.sensors)
        for number in np.unique(rows.sensor).tolist():
            sensor, mine = placing.sensors[number], rows.sensor == number
            model, own = sensor.model_at(moment(int(rows.tick[0]))), rows.take(mine)
            kind, size = kind_of(model, sensor.title)[0], len(sensor.checked_noise(model))
            self._usual[number] = model, kind, mine
            placed = placement(own, model, kind, placing.frame)
            self._geometry[mine], self._noise[mine, :size, :size] = placed
            bias = (placing.biases or {}).get(sensor.name, 0.0)
            less = shifted_boxes if isinstance(model, CameraBox) else np.subtract
            self._values[mine, :size] = less(own.values[:, :size], bias)
            moved, heading = ~np.isnan(own.site[:, [0, -1]]).T
            self._turned[mine] = heading | moved & bool(kind.sited and placing.frame)

    @cached_property
    def _offsets(self) -> Floats:
        """(N, 3), each row's ``rotation_offset``."""
        matrices = self._geometry[:, ROTATION].reshape(-1, 3, 3)
        turning = np.isclose(np.linalg.det(matrices), 1)[:, None, None]
        return rotation_offsets(np.where(turning, matrices, np.eye(3)))

    def times(self, turned: Callable[[int], Any]) -> Iterator[tuple[datetime, int, int, dict]]:
        """Each time, its rows, and where each sensor looked from: by its first row that says."""
        rows, names = self.rows, [sensor.name for sensor in self._placing.sensors]
        edges = [0, *(np.flatnonzero(np.diff(rows.tick)) + 1).tolist(), len(rows)]
        sensors, says = rows.sensor.tolist(), (self._turned | ~np.isnan(rows.site[:, 0])).tolist()
        for start, stop in pairwise(edges):
            looks: dict[str, Any] = {names[n]: None for n in dict.fromkeys(sensors[start:stop])}
            for row in range(start, stop) if any(says[start:stop]) else ():
                if says[row] and looks[name := names[sensors[row]]] is None:
                    site = tuple(rows.site[row, : self._axes].tolist())
                    looks[name] = turned(row) if self._turned[row] else site
            yield moment(int(rows.tick[start])), start, stop, looks

    def stance(self, row: int) -> Stance:
        *tilt, heading = self._offsets[row].tolist()
        matrix = self._geometry[row, ROTATION].reshape(3, 3)
        return Stance(self._geometry[row, : self._axes], heading, matrix if any(tilt) else None)

    def model(self, row: int) -> MeasurementModel:
        """A row's own model, which is its sensor's unless the row changes something."""
        number, geometry = int(self.rows.sensor[row]), self._geometry[row]
        if (key := (number, geometry.tobytes() + self._noise[row].tobytes())) in self._made:
            return self._made[key]
        usual, kind, _ = self._usual[number]
        model, size, axes = usual, len(kind.quantities), kind.axes_in(usual)
        if not np.array_equal(noise := self._noise[row, :size, :size], noise_of(usual)):
            model = copy.copy(usual)
            model.noise_covar = CovarianceMatrix(noise.copy())
        if not np.array_equal(geometry, kernel_of(usual, tuple(range(usual.ndim_state)))[1]):
            model = copy.copy(model)
            model.translation_offset = StateVector(geometry[SITE][:axes].copy())
            model.rotation_offset = StateVector(self._offsets[row].copy())
            if hasattr(model, "velocity"):
                model.velocity = StateVector(geometry[VELOCITY][:axes].copy())
        return self._made.setdefault(key, model)

    def measurements(self, axes: StateAxes) -> Measurements:
        rows, values, identity = (
            self.rows,
            self._values.copy(),
            self.rows.attribute(IDENTITY).copy(),
        )
        form, size = np.empty(len(rows), object), np.zeros(len(rows), int)
        for number, (model, kind, mine) in self._usual.items():
            form[mine], size[mine] = Form.of(model, axes)[0], len(kind.quantities)
            values[mine, : len(kind.quantities)] = kind.wrapped(values[mine])
            if self._placing.sensors[number].identity_key is None:
                identity[mine] = None
        arrays = form, size, values, self._noise, self._geometry
        said = identity, rows.velocities, rows.scores, np.zeros(len(rows), bool)
        return Measurements(rows.tick, rows.sensor, *arrays, *said, rows.number).take(rows.detected)

    def detections(self, row_key: str | None) -> list[Detection | None]:
        """One for each row, but for a look that saw nothing."""
        rows, titles = self.rows, self.rows.attributes.dtype.names or ()
        made: list[Detection | None] = [None] * len(rows)
        times = {tick: moment(tick) for tick in set(rows.tick.tolist())}
        for number, (_, kind, mine) in self._usual.items():
            sensor, (index,) = self._placing.sensors[number], (mine & rows.detected).nonzero()
            vectors = kind.vectors(self._values[index, : len(kind.quantities)])
            for row, tick, vector in zip(index.tolist(), rows.tick[index].tolist(), vectors):
                entries = zip(titles, rows.attributes[row].item()) if titles else ()
                metadata = {"sensor": sensor.name} | {k: v for k, v in entries if v is not None}
                if sensor.identity_key is not None and IDENTITY in metadata:
                    metadata[sensor.identity_key] = metadata[IDENTITY]
                if row_key:
                    metadata[row_key] = rows.number[row].item()
                made[row] = Detection(vector, times[tick], self.model(row), metadata)
        return made
