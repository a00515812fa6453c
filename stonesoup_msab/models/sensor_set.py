"""A tracker's sensors, and the step from a scan's measurements to what the core takes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from stonesoup.models.base import LinearModel, ReversibleModel
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.state import GaussianState, State

from stonesoup_msab.core.learning.clutter import Clutter
from stonesoup_msab.core.learning.settings import Openness, Settings
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, segment_sum
from stonesoup_msab.core.sensors.kernels import Kernel, with_entries
from stonesoup_msab.core.sensors.recipes import GEOMETRY_SIZE
from stonesoup_msab.core.sensors.scan import PreparedScan, Said, SensorPoses, Traits
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.kinds.pair import TwoSiteModel, redundancy

from .batch import angles_of, wrapping
from .camera import checked_boxes, log_clutter_shape
from .checks import floats
from .clock import tick_of
from .coverage import ScanCoverage
from .identify import Roster
from .measurements import Measurements, StateAxes, count_of, measured
from .models import ModelKernel, kernel_of, noise_of, used_axes
from .reports import NAMED_CLUTTER, superseded
from .scores import log_ratios
from .sensor import SensorModel

MAX_SENSORS = 256
MAX_DETECTIONS = 200_000
LEAST_CLUTTER = 1e-6
"""Stands in for a ``clutter_per_scan`` of zero."""

LEAST_SPAN = 20.0
"""In σ, over which a sensor's clutter is taken to spread."""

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
        if (
            not isinstance(sensors, Sequence)
            or not sensors
            or not all(isinstance(sensor, SensorModel) for sensor in sensors)
        ):
            raise ValueError("sensors must be a list of one or more SensorModel")
        if len(sensors) > max_sensors:
            raise ValueError(f"{len(sensors)} sensors are more than max_sensors, {max_sensors}")
        self.sensors = list(sensors)
        self.names = names = [sensor.name for sensor in sensors]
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
        self._redundancy = redundancy(models)
        self.width = max(model.ndim_meas for model in models)
        self.gaussian = np.array([own.logpdf.__module__.startswith("stonesoup.") for own in models])
        self._axes = [sensor.position_axes for sensor in sensors]
        self._velocity_axes = [sensor.velocity_axes for sensor in sensors]
        axes = set(also).union(*map(used_axes, models), *self._axes, *self._velocity_axes)
        if any(callable(sensor.prob_detect) for sensor in sensors):
            axes = set(range(self.ndim))
        self.observed = tuple(sorted(axes))
        self.axes = StateAxes(
            self.ndim, self.observed, {} if like is None else angles_of(like.mean)
        )
        curved = [
            place for place, model in zip(self._axes, models) if not isinstance(model, LinearModel)
        ]
        self.position = self.within(sorted(set().union(*(curved or self._axes))))
        self._prior_mean, self.prior_variances = (
            np.zeros(self.ndim),
            np.full(self.ndim, _ANY_SPEED**2),
        )
        if prior is not None and prior.ndim == self.ndim:
            self._prior_mean, self.prior_variances = (
                floats(prior.mean).ravel(),
                np.diag(floats(prior.covar)),
            )
        cameras = {
            n: kernel_of(model, self.observed)
            for n, model in enumerate(models)
            if isinstance(model, CameraBox)
        }
        lengths = np.array([sensor.target_length or 0.0 for sensor in sensors], float)
        position = np.array(max(self._axes, key=len))
        self.traits = Traits(
            np.array([sensor.outlier_share for sensor in sensors], float),
            # A name finds its track at any speed, and a box overlaps its last in a video.
            np.array(
                [s.adapt and not (s.self_reporting or n in cameras) for n, s in enumerate(sensors)]
            ),
            lengths,
            position,
            np.delete(self.prior_variances, position).max(initial=0) ** 0.5,
            cameras,
            np.array([sensor.occlusion for sensor in sensors], float),
            self.axes.angles,
            any(self._is_loose(model) for model in models),
        )

    def _is_loose(self, model: MeasurementModel) -> bool:
        if isinstance(model, LinearModel):
            return False
        unknown = isinstance(kernel_of(model, self.observed)[0], ModelKernel)
        short = model.ndim_meas < len(self.position)
        return (
            short
            or isinstance(model, TwoSiteModel)
            or unknown
            and not isinstance(model, ReversibleModel)
        )

    def within(self, axes: Sequence[int]) -> list[int]:
        """Axes of the state, numbered within the observed ones."""
        return [self.observed.index(axis) for axis in axes]

    def prepare(
        self,
        detections: Collection[Any],
        time: datetime,
        max_detections: int = MAX_DETECTIONS,
        offsets: Floats | None = None,
        learnt: Settings | None = None,
    ) -> PreparedScan:
        """A scan as the core takes it, less ``offsets`` (V, D) and with the ``learnt`` settings.

        With none, a rate that is not stated has the value that learning would start from.
        """
        if (count := count_of(detections)) > max_detections:
            raise ValueError(
                f"the scan at {time} has {count} detections, more than max_detections, "
                f"{max_detections}"
            )
        roster = Roster(self.sensors, time)
        if learnt is None and self.openness:
            learnt = Settings.none(len(self.sensors), self.width)
        rows, heard = measured(detections, roster, self.axes)
        looks = ScanCoverage(roster, detections, heard, [*map(self.within, self._axes)], learnt)
        rows = self._without_superseded(rows)
        speeds = ~np.isnan(rows.velocity + self._velocity_sigmas()[rows.sensor])
        poses, pose = self._poses(rows, speeds)
        values, noise, log_usual = self._with_velocities(rows, speeds, poses.angles.shape[1])
        log_scores = self._log_scores(rows, learnt)
        if learnt and (scales := learnt.noise_scales).max() > 1:
            own = min(self.width, noise.shape[1])
            scales = scales[rows.sensor, :own]
            noise[:, :own, :own] *= scales[:, :, None] * scales[:, None]
        if self._redundancy is not None:
            own = np.arange(noise.shape[1]) < rows.size[:, None]
            noise *= np.where(own, self._redundancy[rows.sensor, None], 1)[..., None]
        log_usual += self._scale_boxes(rows, noise, log_scores)
        age = ((0 if time is None else tick_of(time)) - rows.tick) / 1e6
        order = _canonical_order(pose, values, noise, age, rows.identity)
        rows, pose, values, log_scores = (
            rows.take(order),
            pose[order],
            values[order],
            log_scores[order],
        )
        shifts, size = np.zeros(values.shape), rows.size + speeds[order].sum(1)
        if offsets is not None and offsets.any():
            shifts[:, : offsets.shape[1]] = offsets[rows.sensor, : values.shape[1]]
            shifts *= np.arange(values.shape[1]) < rows.size[:, None]
        log_clutter = looks.log_clutter(poses, pose, values, len(self.observed))
        if learnt:
            self._with_learnt_clutter(log_clutter, learnt.clutter, rows, values - shifts)
        log_clutter += log_usual[order] - log_scores
        named, noise = rows.identity.astype(bool), noise[order]
        log_clutter += np.log(NAMED_CLUTTER) * named
        return PreparedScan(
            time,
            np.array(self.observed),
            age[order],
            pose,
            values - shifts,
            noise,
            size,
            log_clutter,
            poses,
            looks.coverage(age.max(initial=0)),
            _own_likelihoods(rows, poses, pose, shifts),
            rows.source.tolist(),
            [form.model for form in rows.form.tolist()],
            looks.timing(poses, pose, values, np.array(self.observed)),
            self.traits,
            Said(
                rows.size, noise, rows.identity, named, rows.lasting & named, rows.score, log_scores
            ),
        )

    def _velocity_sigmas(self) -> Floats:
        """(V, 3), with NaN for an entry that a sensor does not measure."""
        sigmas = np.full((len(self.sensors), 3), np.nan)
        for number, axes in enumerate(self._velocity_axes):
            if axes:
                sigmas[number, : len(axes)] = floats(self.sensors[number].velocity_sigmas).ravel()
        return sigmas

    def _without_superseded(self, rows: Measurements) -> Measurements:
        """A scan holds one detection of a target from each sensor, so its latest report."""
        if not any(reporting := [sensor.self_reporting for sensor in self.sensors]):
            return rows
        reports, dropped = defaultdict(list), np.zeros(len(rows), bool)
        for row, key in enumerate(zip(rows.sensor.tolist(), rows.identity.tolist())):
            reports[key].append(row)
        for (number, name), several in reports.items():
            if name and len(several) > 1 and reporting[number]:
                noise, angles = (
                    noise_of(self.sensors[number].model_at()),
                    rows.form[several[0]].kernel.angles,
                )
                values = rows.values[several, : len(noise)]
                dropped[several] = superseded(
                    rows.tick[several], values, noise, angles, self.traits.speed
                )
        return rows.take(~dropped) if dropped.any() else rows

    def _poses(self, rows: Measurements, speeds: Bools) -> tuple[SensorPoses, Ints]:
        """The distinct geometries, and that of each row."""
        first = np.ones(len(rows), bool)  # of a run of rows that are measured alike
        first[1:] = (rows.form[1:] != rows.form[:-1]) | (speeds[1:] != speeds[:-1]).any(1)
        first[1:] |= (rows.geometry[1:] != rows.geometry[:-1]).any(1)
        kernels: dict[Kernel, int] = {}
        runs, columns = [], (rows.sensor, rows.form, rows.geometry, speeds)
        for sensor, form, geometry, known in zip(*(part[first].tolist() for part in columns)):
            kernel, tie = form.kernel, form.tie
            if any(known):
                axes = self.within([*compress(self._velocity_axes[sensor], known)])
                kernel, tie = with_entries(kernel, (*axes,), len(self.observed)), f"{tie} {axes}"
            runs.append((sensor, tuple(geometry), tie, kernels.setdefault(kernel, len(kernels))))
        distinct, listed = {run: n for n, run in enumerate(sorted(set(runs)))}, list(kernels)
        angles = np.zeros((len(listed), max((len(k.angles) for k in listed), default=1)), bool)
        for wraps, kernel in zip(angles, listed):
            wraps[: len(kernel.angles)] = kernel.angles
        which = np.array([run[3] for run in distinct], int)
        poses = SensorPoses(
            np.array([run[0] for run in distinct], int),
            which,
            np.array([run[1] for run in distinct]).reshape(-1, GEOMETRY_SIZE),
            angles[which],
            listed,
        )
        return poses, np.array([distinct[run] for run in runs], int)[first.cumsum() - 1]

    def _with_velocities(
        self, rows: Measurements, speeds: Bools, width: int
    ) -> tuple[Floats, Floats, Floats]:
        """Values and noise with the velocities after them; and their log prior density."""
        count, own = len(rows), min(width, rows.values.shape[1])
        values, noise = np.zeros((count, width)), np.tile(np.eye(width), (count, 1, 1))
        values[:, :own], noise[:, :own, :own] = rows.values[:, :own], rows.noise[:, :own, :own]
        row, entry = speeds.nonzero()
        if not len(row):
            return values, noise, np.zeros(count)
        slot, sensor = rows.size[row] + speeds.cumsum(1)[row, entry] - 1, rows.sensor[row]
        values[row, slot] = rows.velocity[row, entry]
        noise[row, slot, slot] = self._velocity_sigmas()[sensor, entry] ** 2
        axis = np.array([[*axes, 0, 0, 0][:3] for axes in self._velocity_axes])[sensor, entry]
        variance = self.prior_variances[axis] + noise[row, slot, slot]
        squares = (values[row, slot] - self._prior_mean[axis]) ** 2 / variance
        return values, noise, -segment_sum((squares + np.log(2 * np.pi * variance)) / 2, row, count)

    @property
    def openness(self) -> Openness | None:
        """Which settings may be learnt; None if none may."""
        flags = np.array(
            [
                (s.adapt, s.prob_detect is None, s.clutter_spatial_density is None)
                for s in self.sensors
            ]
        )
        return Openness(*flags.T) if flags.any() else None

    def _with_learnt_clutter(
        self, log_density: Floats, clutter: Clutter, rows: Measurements, values: Floats
    ) -> None:
        """Put what is learnt in place of the stated ``log_density`` (M,), which may be NaN."""
        counts = clutter.per_look
        for number in np.unique(rows.sensor[clutter.mapped[rows.sensor] | np.isnan(log_density)]):
            mine, stated = rows.sensor == number, self.sensors[number].clutter_per_scan
            size, count = rows.size[mine].min(), counts[number]
            own, sigmas = values[mine, :size], np.sqrt(np.diag(rows.noise[mine][0])[:size])
            if stated is None or self.sensors[number].clutter_spatial_density is None:
                seen = np.vstack(
                    [own, clutter.strays.values[clutter.strays.sensor == number, :size]]
                )
                spans = np.fmax(np.ptp(seen, axis=0), self.reach[number][1][:size])
                count = count if count > 0 else stated or len(own)
                volume = np.maximum(spans, LEAST_SPAN * sigmas).prod()
                even = np.full(len(own), np.log(count / volume))
            else:
                even = log_density[mine] + np.log(
                    count / max(stated, LEAST_CLUTTER) if count > 0 else 1
                )
            log_density[mine] = clutter.log_density(number, own, sigmas, even)

    @cached_property
    def reach(self) -> list[tuple[Floats, Floats, Bools]]:
        """Each sensor's measurements of new targets: their middle, their span, and which wrap."""
        steps = np.diag(np.sqrt(3 * self.prior_variances))  # To the edges of a uniform prior.
        states, reach = self._prior_mean + np.vstack([0 * steps[:1], steps, -steps]), []
        for model in (sensor.model_at() for sensor in self.sensors):
            with np.errstate(all="ignore"):
                seen = [model.function(State(state)) for state in states]
            values = floats(np.hstack(seen))
            reach.append((values[:, 0], np.ptp(values, axis=1), np.array(wrapping(seen[0]))))
        return reach

    def _log_scores(self, rows: Measurements, learnt: Settings | None) -> Floats:
        result = np.zeros(len(rows))
        for number, sensor in enumerate(self.sensors):
            if sensor.score_ratios is not None:
                mine, table = rows.sensor == number, floats(sensor.score_ratios)
                table = learnt.scores.table(number, table) if learnt and mine.any() else table
                result[mine] = log_ratios(table, rows.score[mine])
        return result

    def _scale_boxes(self, rows: Measurements, noise: Floats, log_scores: Floats) -> Floats:
        """Scale each box's ``noise`` in place, and give the log factor on its clutter density."""
        result = np.zeros(len(rows))
        for form in set(rows.form.tolist()) if self.traits.cameras else ():
            if isinstance(form.model, CameraBox):
                (mine,) = (rows.form == form).nonzero()
                boxes = checked_boxes(
                    rows.values[mine, :4], self.sensors[rows.sensor[mine[0]]].title
                )
                scales = form.model.camera.noise_scales(boxes, log_scores[mine] >= 0)
                noise[mine, :4, :4] *= scales[:, :, None] * scales[:, None]
                result[mine] = log_clutter_shape(boxes)
        return result


def _canonical_order(
    pose: Ints, values: Floats, noise: Floats, age: Floats, identity: np.ndarray
) -> Ints:
    """By pose and then by value, so that no result depends on the order of a set."""
    order = np.lexsort((values[:, 0], pose))
    if np.diff(values[order, 0]).all():
        return order
    names = np.array([name or "" for name in identity.tolist()])
    return np.lexsort((names, age, *noise.reshape(len(pose), -1).T, *values.T[::-1], pose))


def _own_likelihoods(
    rows: Measurements, poses: SensorPoses, pose: Ints, shifts: Floats
) -> dict[int, Callable[[Floats], Floats]]:
    """By row, for the models that have no kernel but their own methods."""
    return {
        row: kernel.likelihood(rows.source[row], shifts[row])
        for index, kernel in enumerate(poses.kernels)
        if isinstance(kernel, ModelKernel)
        for row in np.flatnonzero(poses.kernel[pose] == index).tolist()
    }
