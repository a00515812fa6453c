"""Calibration from Python: Stone Soup scans in, and complete sensors out."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from stonesoup.types.detection import Detection

from stonesoup_msab.component import public
from stonesoup_msab.components.feeders.bias import BiasFeeder
from stonesoup_msab.jobs.assembly import Assembly
from stonesoup_msab.jobs.options import Options
from stonesoup_msab.jobs.site import Site
from stonesoup_msab.models.models import rotation_of, with_noise
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet
from stonesoup_msab.models.spec import SensorSpec, specs_of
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
    _check_level(sensors, specs := specs_of(sensors))
    site = Site(specs, DetectionTable.from_scans(scans, sensors))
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


def _check_level(sensors: Sequence[SensorModel], specs: Sequence[SensorSpec]) -> None:
    for sensor, spec in zip(sensors, specs):
        if sensor.measurement_model is None:
            raise ValueError(f"calibrate: give {sensor.title} a measurement_model, not a sensor")
        turned = spec.pose.frame or rotation_of(sensor.measurement_model) is not None
        if spec.kind.sited and spec.pose.place is None and turned:
            raise ValueError(
                f"calibrate: {sensor.title} must be level; or on the earth, a PolarModel with a "
                f"frame and a site"
            )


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
        "listening",
    ):
        if getattr(given, name) is None:
            setattr(sensor, name, getattr(learnt, name))
    return sensor
