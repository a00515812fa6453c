"""The step from a set of Stone Soup detections to arrays."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from numbers import Real
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.transition import TransitionModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from stonesoup_msab.core.measurement.kernels import GEOMETRY_SIZE, Kernel, LinearKernel
from stonesoup_msab.core.measurement.scan import PreparedScan, SensorPoses
from stonesoup_msab.core.numerics.arrays import Floats, Ints

from .batch import angles_of
from .checks import floats, is_covariance
from .coverage import ScanCoverage
from .identify import Roster, describe
from .models import ModelKernel, kernel_of, used_axes
from .motion import Backwards, follows_time
from .sensor import SensorModel

MAX_SENSORS = 256
MAX_DETECTIONS = 200_000
_SAME_TIME = 0.005  # Seconds by which time stamps may differ without a word.
_STALE = 3  # Scans or periods: a detection so far from its scan more likely has a wrong stamp.
_LARGEST = 1e100  # Of a measurement, so that squares and their sums stay finite.


@dataclass(frozen=True)
class _Group:
    """Detections that share a sensor and a model."""

    sensor: int
    model: MeasurementModel
    detections: list[Detection]


class SensorSet:
    """The sensors of one tracker, and the axes of the state that they observe."""

    def __init__(
        self,
        sensors: Sequence[SensorModel],
        also: Collection[int] = (),
        max_sensors: int = MAX_SENSORS,
        like: State | None = None,
    ) -> None:
        """The state's axes are angles where those of ``like`` are."""
        self.angles = {} if like is None else angles_of(like.mean)
        if (
            not isinstance(sensors, Sequence)
            or not sensors
            or not all(isinstance(sensor, SensorModel) for sensor in sensors)
        ):
            raise ValueError("sensors must be a list of one or more SensorModel")
        if len(sensors) > max_sensors:
            raise ValueError(f"{len(sensors)} sensors are more than max_sensors, {max_sensors}")
        self.sensors = list(sensors)
        names = [sensor.name for sensor in sensors]
        models = [sensor.model_at() for sensor in sensors]
        self.ndim = models[0].ndim_state
        for sensor, model in zip(sensors, models):
            if names.count(sensor.name) > 1:
                raise ValueError(f"sensors: two are named {sensor.name!r}")
            if model.ndim_state != self.ndim:
                raise ValueError(
                    f"{sensor.title} has a model with ndim_state {model.ndim_state}, "
                    f"but {sensors[0].title} has {self.ndim}"
                )
        self.width = max(model.ndim_meas for model in models)
        self._axes = [sensor.position_axes for sensor in sensors]
        axes = set(also).union(*map(used_axes, models), *self._axes)
        if any(callable(sensor.prob_detect) for sensor in sensors):
            axes = set(range(self.ndim))
        self.observed = tuple(sorted(axes))
        curved = [
            place for place, model in zip(self._axes, models) if not isinstance(model, LinearModel)
        ]
        self.position = self.within(sorted(set().union(*(curved or self._axes))))
        # Whether some sensor, such as one of bearings, cannot place a target alone.
        self.has_loose = any(
            model.ndim_meas < len(self.position)
            for model in models
            if not isinstance(model, LinearModel)
        )

    def within(self, axes: Sequence[int]) -> list[int]:
        """Axes of the state, numbered within the observed ones."""
        return [self.observed.index(axis) for axis in axes]

    def prepare(
        self,
        detections: Collection[Detection],
        time: datetime,
        max_detections: int = MAX_DETECTIONS,
        offsets: Floats | None = None,
        elapsed: timedelta | None = None,
    ) -> PreparedScan:
        """A scan as arrays, less ``offsets`` (V, D). ``elapsed`` is the time since the last."""
        if len(detections) > max_detections:
            raise ValueError(
                f"the scan at {time} has {len(detections)} detections, more than "
                f"max_detections, {max_detections}"
            )
        roster = Roster(self.sensors, time)
        groups = self._group(detections, roster)
        heard = [(group.sensor, group.model) for group in groups]
        looks = ScanCoverage(roster, detections, heard, [*map(self.within, self._axes)])
        poses, group_pose = self._poses(groups)
        counts = [len(group.detections) for group in groups]
        member = np.arange(len(groups)).repeat(counts)
        values, noise, size = self._measurements(groups, poses.angles.shape[1])
        pose, noise = group_pose[member], noise[member]
        shifts = np.zeros(values.shape)
        if offsets is not None and offsets.any():
            shifts[:, : offsets.shape[1]] = offsets[poses.sensor[pose], : values.shape[1]]
            shifts *= np.arange(values.shape[1]) < size[member, None]
        flat = [detection for group in groups for detection in group.detections]
        age = _ages(flat, time)
        # Sorted, so that the result does not depend on the order in which a set is walked.
        order = np.lexsort(
            (age, *noise.reshape(len(pose), noise.shape[1] ** 2).T, *values.T[::-1], pose)
        )
        pose, member, values, shifts = pose[order], member[order], values[order], shifts[order]
        ordered = [flat[index] for index in order.tolist()]
        likelihoods = {}
        for index, kernel in enumerate(poses.kernels):
            if isinstance(kernel, ModelKernel):
                likelihoods.update(
                    {
                        int(row): kernel.likelihood(ordered[row], shifts[row])
                        for row in np.flatnonzero(poses.kernel[pose] == index)
                    }
                )
        return PreparedScan(
            time,
            np.array(self.observed),
            age[order],
            pose,
            values - shifts,
            noise[order],
            size[member],
            looks.log_clutter(poses, pose, values, len(self.observed)),
            poses,
            looks.coverage(elapsed.total_seconds() if elapsed else age.max(initial=0)),
            likelihoods,
            ordered,
            [groups[index].model for index in member.tolist()],
            looks.timing(poses, pose, values, np.array(self.observed)),
            state_angles=self.angles,
        )

    def _group(self, detections: Collection[Detection], roster: Roster) -> list[_Group]:
        groups: dict[tuple[Any, int], _Group] = {}
        for detection in detections:
            try:
                model, name = detection.measurement_model, detection.metadata.get("sensor")
            except AttributeError:
                raise TypeError(
                    f"a scan holds Detections, not {type(detection).__name__}"
                ) from None
            key = name, id(model)
            group = groups.get(key)
            if group is None:
                number = roster.identify(detection)
                group = groups[key] = _Group(number, model or roster.models[number], [])
            # A MissedDetection is false: it says only that its sensor looked.
            if detection:
                group.detections.append(detection)
        return list(groups.values())

    def _poses(self, groups: list[_Group]) -> tuple[SensorPoses, Ints]:
        """The distinct geometries, and that of each group."""
        kernels: dict[Kernel, int] = {}
        rows: list[tuple | None] = []
        for group in groups:
            if not group.detections:
                rows.append(None)
                continue
            try:
                if group.model.ndim_state != self.ndim:
                    raise ValueError
                kernel, geometry = kernel_of(group.model, self.observed)
            except ValueError:
                raise ValueError(
                    f"{self.sensors[group.sensor].title}: the model of "
                    f"{describe(group.detections[0])} reads other axes of the state "
                    f"than the sensors' own models"
                ) from None
            if isinstance(kernel, LinearKernel):
                kernel = self._with_angles(kernel, group.detections[0])
            # Views of models without a kernel of their own are told apart by what they saw.
            tie = (
                min(map(describe, group.detections))
                if isinstance(kernel, ModelKernel)
                else repr(kernel)
            )
            rows.append(
                (
                    group.sensor,
                    tuple(geometry.tolist()),
                    tie,
                    kernels.setdefault(kernel, len(kernels)),
                )
            )
        distinct = {row: n for n, row in enumerate(sorted({row for row in rows if row}))}
        listed = list(kernels)
        angles = np.zeros((len(distinct), max((len(k.angles) for k in listed), default=1)), bool)
        for n, (*_, index) in enumerate(distinct):
            angles[n, : len(listed[index].angles)] = listed[index].angles
        poses = SensorPoses(
            np.array([row[0] for row in distinct], int),
            np.array([row[3] for row in distinct], int),
            np.array([row[1] for row in distinct]).reshape(-1, GEOMETRY_SIZE),
            angles,
            listed,
        )
        return poses, np.array([distinct[row] if row else -1 for row in rows], int)

    def _with_angles(self, kernel: LinearKernel, detection: Detection) -> LinearKernel:
        """As in Stone Soup, a residual wraps if the state or the detection holds an angle."""
        if not self.angles and detection.state_vector.dtype != object:
            return kernel
        typed = angles_of(detection.state_vector)
        wraps = tuple(
            row in typed or column is not None and self.observed[column] in self.angles
            for row, column in enumerate(kernel.mapping)
        )
        return replace(kernel, wrapping=wraps) if any(wraps) else kernel

    def _measurements(self, groups: list[_Group], width: int) -> tuple[Floats, Floats, Ints]:
        """Values by detection; noise and size by group."""
        values = np.zeros((sum(len(group.detections) for group in groups), width))
        noise, sizes = np.eye(width)[None].repeat(len(groups), 0), np.zeros(len(groups), int)
        start = 0
        for index, group in enumerate(groups):
            if group.detections:
                sensor, size = self.sensors[group.sensor], group.model.ndim_meas
                noise[index, :size, :size] = sensor.checked_noise(group.model, checked=False)
                stop, sizes[index] = start + len(group.detections), size
                values[start:stop, :size] = checked_values(sensor, group.detections, size)
                start = stop
        if not is_covariance(noise):
            for group in groups:
                self.sensors[group.sensor].checked_noise(group.model)
        return values, noise, sizes


def at_own_times(
    scan: PreparedScan, motion: TransitionModel | None, elapsed: timedelta | None = None
) -> PreparedScan:
    """The scan with each detection judged at its own time stamp, as far as ``motion`` allows."""
    if not scan.age.any():
        return scan
    oldest = np.abs(scan.age).max()
    if not follows_time(motion):
        if oldest > _SAME_TIME:
            warnings.warn(
                "detections are stamped at other times than their scan, but are taken as at its "
                "time. Give a transition_model that depends on the time interval",
                stacklevel=4,
            )
        return scan
    if elapsed and oldest > _STALE * max(elapsed.total_seconds(), scan.timing.slowest, 1):
        warnings.warn(
            "detections are stamped far from the time of their scan, and are taken as at their "
            "own times. If they were made at the scan's time, stamp them so",
            stacklevel=4,
        )
    return scan.at_own_times(Backwards(motion, scan.age))


def _ages(detections: list[Detection], time: datetime | None) -> Floats:
    stamps = [detection.timestamp for detection in detections]
    if time is None or stamps.count(time) == len(stamps):
        return np.zeros(len(stamps))
    try:
        return np.array([(time - (stamp or time)).total_seconds() for stamp in stamps])
    except TypeError as error:
        raise ValueError(
            f"the scan at {time} has a detection whose time stamp cannot be compared with that "
            f"({error}); give all a time zone, or none"
        ) from error


def checked_values(sensor: SensorModel, detections: list[Detection], size: int) -> Floats:
    """The detections' values (N, size). It raises if any is not finite, or of another size."""
    try:
        values = floats([detection.state_vector for detection in detections])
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
