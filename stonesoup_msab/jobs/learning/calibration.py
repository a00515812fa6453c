"""Calibration from Python: Stone Soup scans in, and complete sensors out."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.bias import BiasFeeder
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.kinds import kind_of
from stonesoup_msab.models.kinds.base import Kind, Pose
from stonesoup_msab.models.kinds.box import BOX, CameraBox
from stonesoup_msab.models.kinds.polar import polar_kernel
from stonesoup_msab.models.models import heading_of, rotation_of, with_noise
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

from .loop import learn
from .notes import notes_on


@public
@dataclass(frozen=True)
class Calibration:
    """What :func:`calibrate` has learnt."""

    sensors: list[SensorModel]
    """Complete copies of the sensors."""
    biases: dict[str, list[float]]
    """By sensor name, what to subtract from each of its measurements."""
    clock_biases: dict[str, timedelta]
    """By sensor name, what to subtract from its times, where that is not zero."""
    targets: dict[str, float]
    """``speed``, ``process_noise``, ``birth_rate``, ``initial_targets`` and ``lifetime``, in metres
    and seconds; and ``max_acceleration``, if several modes fit clearly better than one. Empty
    if no target was found."""
    errors: dict[str, dict[str, float]]
    """Standard errors, by sensor name and then by the column of a sensors file."""
    target_errors: dict[str, float]
    """Those of ``targets``."""
    notes: list[str]
    """What the scans could not show."""
    given: list[SensorModel]
    """The sensors as they were given, by which detections are known."""
    own_noise: Collection[str] = ()
    """The sensors whose detections each state a noise of their own, which is kept."""

    def feeder(self, reader: Any) -> BiasFeeder:
        """The reader's detections, corrected and with the learnt noise, for any tracker."""
        noise = {
            sensor.name: sensor.measurement_model.noise_covar
            for sensor in self.sensors
            if sensor.name not in self.own_noise
        }
        return BiasFeeder(reader, self.given, self.biases, self.clock_biases, noise)


@public
def calibrate(
    scans: Iterable[tuple[datetime, Collection[Detection]]],
    sensors: Sequence[SensorModel],
    area: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
) -> Calibration:
    """Learn the sensors and their targets' motion from detections alone.

    Each model's noise is a first guess. A rate, view or period that is None is learnt, and one
    that is given is kept. ``area`` (x0, x1, y0, y1) and ``heights`` (z0, z1) are where targets
    appear. It warns if the result contradicts the scans.
    """
    SensorSet(sensors, max_sensors=len(sensors or ()))
    site = Site(_specs(sensors), DetectionTable.from_scans(scans, sensors))
    if not site.table.detected.any():
        raise ValueError("calibrate: the scans hold no detection")
    options = Options(area=area, heights=heights, learn=True, max_sensors=len(sensors))
    options.check_space(site.axes)
    learnt = learn(site, options)
    estimate = learnt.estimate
    for doubt in learnt.doubts:
        warnings.warn(f"calibrate: {doubt}", stacklevel=2)
    assembly = Assembly.of(Site(estimate.sensors, site.table), estimate.options)
    return Calibration(
        list(map(_completed, sensors, assembly.sensors)),
        {sensor.name: sensor.bias.tolist() for sensor in estimate.sensors},
        assembly.clock_biases,
        {name: getattr(estimate.options.targets, name) for name in estimate.target_errors},
        {sensor.name: dict(errors) for sensor, errors in zip(sensors, estimate.errors)},
        dict(estimate.target_errors),
        [*learnt.doubts, *notes_on(learnt)],
        list(sensors),
        [sensor.name for sensor, rows in site.by_sensor if (rows.sigmas > 0).any()],
    )


def _specs(sensors: Sequence[SensorModel]) -> list[SensorSpec]:
    for sensor in sensors:
        if sensor.measurement_model is None:
            raise ValueError(f"calibrate: give {sensor.title} a measurement_model, not a sensor")
    kinds = [kind_of(sensor.measurement_model, sensor.title) for sensor in sensors]
    frame = next(filter(None, (getattr(s.measurement_model, "frame", None) for s in sensors)), None)
    axes = max(axes for _, axes in kinds)
    return [
        replace(
            SensorSpec.unknown(
                sensor.name,
                kind,
                _pose(sensor, kind, Pose(axes, frame, sized=any(kind is BOX for kind, _ in kinds))),
            ),
            sigmas=np.sqrt(np.diag(floats(sensor.measurement_model.covar()))),
            view=sensor.view,
            always_scans=sensor.always_scans,
            target_length=sensor.target_length,
            self_reporting=sensor.self_reporting or None,
            velocity_sigmas=tuple(sensor.velocity_sigmas or ()),
            score_ratios=None if sensor.score_ratios is None else floats(sensor.score_ratios),
            period=sensor.period.total_seconds() if sensor.period else None,
        )
        for sensor, (kind, _) in zip(sensors, kinds)
    ]


def _pose(sensor: SensorModel, kind: Kind, run: Pose) -> Pose:
    model = sensor.measurement_model
    if isinstance(model, CameraBox):
        return replace(run, camera=model.camera)
    if not kind.sited:
        return replace(
            run, site=None if sensor.position is None else floats(sensor.position).ravel()
        )
    site = polar_kernel(model, tuple(range(model.ndim_state)))[1][: run.axes]
    if getattr(model, "site", None) is not None:
        return replace(run, site=site, place=floats(model.site), heading=model.heading)
    if run.frame or rotation_of(model) is not None:
        raise ValueError(
            f"calibrate: {sensor.title} must be level; or on the earth, a PolarModel with a frame "
            f"and a site"
        )
    return replace(run, site=site, heading=heading_of(model))


def _completed(given: SensorModel, learnt: SensorModel) -> SensorModel:
    """A copy of a sensor with the learnt noise, and with each learnt setting that it lacked."""
    sensor = copy.copy(given)
    sensor.measurement_model = with_noise(given.measurement_model, learnt.measurement_model.covar())
    sensor.occlusion = learnt.occlusion if given.prob_detect is None else given.occlusion
    sensor.outlier_share = given.outlier_share or learnt.outlier_share
    sensor.self_reporting, sensor.velocity_sigmas = learnt.self_reporting, learnt.velocity_sigmas
    for name in (
        "prob_detect",
        "clutter_spatial_density",
        "clutter_per_scan",
        "field_of_view",
        "score_ratios",
        "target_length",
        "period",
    ):
        if getattr(given, name) is None:
            setattr(sensor, name, getattr(learnt, name))
    return sensor
