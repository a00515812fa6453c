"""The step from a set of Stone Soup detections to arrays."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from stonesoup.models.base import LinearModel
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState, State

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.identities import Identities
from stonesoup_msab.core.sensors.kernels import GEOMETRY_SIZE, Kernel, LinearKernel, with_entries
from stonesoup_msab.core.sensors.scan import LargeTargets, PreparedScan, SensorPoses
from stonesoup_msab.models.kinds.box import CameraBox

from .batch import angles_of
from .camera import checked_boxes, log_clutter_shape
from .checks import floats, is_covariance
from .coverage import ScanCoverage
from .groups import Group, checked_values, groups_of
from .identify import Roster, describe
from .models import ModelKernel, kernel_of, used_axes
from .own_times import ages_of
from .reports import NAMED_CLUTTER, is_track, velocity_of
from .scores import log_ratios, scores_of
from .sensor import SensorModel

MAX_SENSORS = 256
MAX_DETECTIONS = 200_000
_ANY_SPEED = 100.0  # m/s: σ of a target's velocity, where no prior gives it.


class SensorSet:
    """The sensors of one tracker, and the axes of the state that they observe."""

    def __init__(
        self,
        sensors: Sequence[SensorModel],
        also: Collection[int] = (),
        max_sensors: int = MAX_SENSORS,
        like: State | None = None,
        prior: GaussianState | None = None,
    ) -> None:
        """The state's axes are angles where those of ``like`` are.

        ``prior`` is that of new targets, and so says what velocities false reports have.
        """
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
        self._velocity_axes = [sensor.velocity_axes for sensor in sensors]
        axes = set(also).union(*map(used_axes, models), *self._axes, *self._velocity_axes)
        if any(callable(sensor.prob_detect) for sensor in sensors):
            axes = set(range(self.ndim))
        self.observed = tuple(sorted(axes))
        curved = [
            place for place, model in zip(self._axes, models) if not isinstance(model, LinearModel)
        ]
        self.position = self.within(sorted(set().union(*(curved or self._axes))))
        self._prior_mean, self.prior_variances = (
            np.zeros(self.ndim),
            np.full(self.ndim, _ANY_SPEED**2),
        )
        self._cameras = {
            n: (*kernel_of(model, self.observed), sensors[n].occlusion)
            for n, model in enumerate(models)
            if isinstance(model, CameraBox)
        }
        if prior is not None and prior.ndim == self.ndim:
            self._prior_mean, self.prior_variances = (
                floats(prior.mean).ravel(),
                np.diag(floats(prior.covar)),
            )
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
        groups = groups_of(detections, roster, self.prior_variances)
        heard = [(group.sensor, group.model) for group in groups]
        looks = ScanCoverage(roster, detections, heard, [*map(self.within, self._axes)])
        poses, group_pose = self._poses(groups)
        counts = [len(group.detections) for group in groups]
        member = np.arange(len(groups)).repeat(counts)
        values, noise, size, log_usual = self._measurements(groups, poses.angles.shape[1])
        own_size = size - np.array([len(group.velocity) for group in groups], int)
        pose, noise = group_pose[member], noise[member]
        log_scores, edges = np.zeros(len(pose)), np.cumsum([0, *counts]).tolist()
        for group, rows in zip(groups, map(slice, edges, edges[1:])):
            sensor = self.sensors[group.sensor]
            if sensor.score_ratios is not None:
                log_scores[rows] = log_ratios(
                    floats(sensor.score_ratios), scores_of(group.detections, sensor.title)
                )
            if isinstance(group.model, CameraBox) and group.detections:
                boxes = checked_boxes(values[rows, :4], sensor.title)
                scales = group.model.camera.noise_scales(boxes, log_scores[rows] >= 0)
                noise[rows, :4, :4] *= scales[:, :, None] * scales[:, None]
                log_usual[rows] += log_clutter_shape(boxes)
        shifts = np.zeros(values.shape)
        if offsets is not None and offsets.any():
            shifts[:, : offsets.shape[1]] = offsets[poses.sensor[pose], : values.shape[1]]
            shifts *= np.arange(values.shape[1]) < own_size[member, None]
        flat = [detection for group in groups for detection in group.detections]
        age = ages_of(flat, time)
        names = [name for group in groups for name in group.names(self.sensors)]
        # Sorted, so that the result does not depend on the order in which a set is walked.
        by_name = [np.array([name or "" for name in names])] if any(names) else []
        order = np.lexsort(
            (*by_name, age, *noise.reshape(len(pose), noise.shape[1] ** 2).T, *values.T[::-1], pose)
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
        log_clutter = looks.log_clutter(poses, pose, values, len(self.observed))
        log_clutter += (log_usual - log_scores)[order]
        identities = lasting = None
        if by_name:
            names = [names[index] for index in order.tolist()]
            identities = Identities.of(names, poses.sensor[pose], len(self.sensors))
            log_clutter += np.log(NAMED_CLUTTER) * np.array(names, bool)
            lasting = tracks if (tracks := np.array([*map(is_track, ordered)])).any() else None
        shares = [sensor.outlier_share for sensor in self.sensors]
        return PreparedScan(
            time,
            np.array(self.observed),
            age[order],
            pose,
            values - shifts,
            noise[order],
            size[member],
            log_clutter,
            poses,
            looks.coverage(elapsed.total_seconds() if elapsed else age.max(initial=0)),
            likelihoods,
            ordered,
            [groups[index].model for index in member.tolist()],
            looks.timing(poses, pose, values, np.array(self.observed)),
            identities=identities,
            own_size=own_size[member] if (own_size < size).any() else None,
            velocity_axes=sorted(set().union(*self._velocity_axes)),
            lasting=lasting,
            log_scores=log_scores[order] if log_scores.any() else None,
            cameras=self._cameras,
            state_angles=self.angles,
            outlier_shares=np.array(shares, float) if any(shares) else None,
            large_targets=self._large_targets(),
        )

    def _large_targets(self) -> LargeTargets | None:
        lengths = [sensor.target_length or 0.0 for sensor in self.sensors]
        if not any(lengths):
            return None
        return LargeTargets(np.array(lengths, float), np.array(self._axes[np.argmax(lengths)][:2]))

    def _poses(self, groups: list[Group]) -> tuple[SensorPoses, Ints]:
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
            if group.velocity:
                axes = self.within([self._velocity_axes[group.sensor][n] for n in group.velocity])
                kernel, tie = with_entries(kernel, (*axes,), len(self.observed)), f"{tie} {axes}"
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

    def _measurements(self, groups: list[Group], width: int) -> tuple[Floats, Floats, Ints, Floats]:
        """Values by detection; noise and size by group; and each velocity's log prior density."""
        values = np.zeros((sum(len(group.detections) for group in groups), width))
        noise, sizes = np.eye(width)[None].repeat(len(groups), 0), np.zeros(len(groups), int)
        start, log_usual = 0, np.zeros(len(values))
        for index, group in enumerate(groups):
            if group.detections:
                sensor, size = self.sensors[group.sensor], group.model.ndim_meas
                noise[index, :size, :size] = sensor.checked_noise(group.model, checked=False)
                stop, sizes[index] = start + len(group.detections), size
                values[start:stop, :size] = checked_values(sensor, group.detections, size)
                for slot, entry in enumerate(group.velocity, size):
                    speeds = [velocity_of(item, sensor)[entry] for item in group.detections]
                    values[start:stop, slot], sizes[index] = speeds, slot + 1
                    noise[index, slot, slot] = sensor.velocity_sigmas[entry] ** 2
                    axis = self._velocity_axes[group.sensor][entry]
                    variance = self.prior_variances[axis] + noise[index, slot, slot]
                    squares = (values[start:stop, slot] - self._prior_mean[axis]) ** 2 / variance
                    log_usual[start:stop] -= (squares + np.log(2 * np.pi * variance)) / 2
                start = stop
        if not is_covariance(noise):
            for group in groups:
                self.sensors[group.sensor].checked_noise(group.model)
        return values, noise, sizes, log_usual
