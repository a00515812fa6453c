"""Calibration from Python: Stone Soup scans in, and complete sensors out."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.types.detection import Detection

from stonesoup_msab.components.feeders.bias import BiasFeeder, with_noise
from stonesoup_msab.components.feeders.frames import tick_of
from stonesoup_msab.core.measurement.kernels import ROTATION, SITE, VELOCITY
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.files.detections import Recording, Rows, Source
from stonesoup_msab.files.dialect import Dialect
from stonesoup_msab.files.reader import sources_from
from stonesoup_msab.files.sensors import SensorRow
from stonesoup_msab.pipeline.job import Inputs, Job, check_space, plan_for
from stonesoup_msab.sensing.checks import floats
from stonesoup_msab.sensing.earth import LocalFrame
from stonesoup_msab.sensing.identify import Roster
from stonesoup_msab.sensing.kinds import KINDS, geometry_of
from stonesoup_msab.sensing.models import position_axes
from stonesoup_msab.sensing.scan import idle_of, looks_of
from stonesoup_msab.sensing.sensor import SensorModel
from stonesoup_msab.sensing.sensor_set import SensorSet

from .loop import learn
from .notes import notes_on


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

    def feeder(self, reader: Any) -> BiasFeeder:
        """The reader's detections, corrected and with the learnt noise, for any tracker."""
        noise = {sensor.name: sensor.measurement_model.noise_covar for sensor in self.sensors}
        return BiasFeeder(reader, self.given, self.biases, self.clock_biases, noise)


def calibrate(
    scans: Iterable[tuple[datetime, Collection[Detection]]],
    sensors: Sequence[SensorModel],
    area: Sequence[float] | None = None,
    heights: Sequence[float] | None = None,
) -> Calibration:
    """Learn the sensors and their targets' motion from detections alone.

    Each model's noise is a first guess. A rate, view or period that is None is learnt, and one
    that is given is kept. ``area`` (x0, x1, y0, y1) and ``heights`` (z0, z1) are where targets
    appear; angles or ranges alone need them.
    """
    SensorSet(sensors, max_sensors=len(sensors or ()))
    sources = sources_from(sensors)
    frame = next(filter(None, (getattr(own.model_at(), "frame", None) for own in sensors)), None)
    listed = [_row(sensor, sources[sensor.name], frame) for sensor in sensors]
    recording = Recording(_rows(scans, sensors, listed), {})
    job = Job(
        [Path("scans")], None, area=area, heights=heights, learn=True, max_sensors=len(sensors)
    )
    check_space(job, listed[0].axes)
    learnt = learn(job, Dialect(), Inputs(listed, recording, frame))
    plan = plan_for(learnt.job, Dialect(), learnt.sensors, recording, frame)
    return Calibration(
        list(map(_completed, sensors, plan.tracker.initiator.sensors)),
        {own.name: own.bias.tolist() for own in learnt.sensors},
        {own.name: timedelta(seconds=own.clock) for own in learnt.sensors if own.clock},
        {name: getattr(learnt.job, name) for name in learnt.target_errors},
        dict(zip(sources, learnt.errors)),
        learnt.target_errors,
        list(notes_on(learnt)),
        list(sensors),
    )


def _row(sensor: SensorModel, source: Source, frame: LocalFrame | None) -> SensorRow:
    model, kind = sensor.measurement_model, KINDS[source.measures]
    if model is None:
        raise ValueError(f"calibrate: give {sensor.title} a measurement_model, not a sensor")
    site = None if sensor.position is None else floats(sensor.position).ravel()
    place, heading = getattr(model, "site", None), getattr(model, "heading", 0.0)
    if not isinstance(model, LinearGaussian):
        site = geometry_of(model, len(position_axes(model)))[: source.axes]
        *tilt, turn = floats(model.rotation_offset).ravel()
        if place is None and (any(tilt) or frame):
            raise ValueError(
                f"calibrate: {sensor.title} must be level; or on the earth, a PolarModel with "
                f"a frame and a site"
            )
        heading = turn if place is None else heading
    return replace(
        SensorRow.unknown(sensor.name, kind, source.axes),
        sigmas=np.sqrt(np.diag(floats(model.covar()))),
        site=site,
        place=None if place is None else floats(place),
        heading=heading,
        view=sensor.field_of_view,
        always_scans=sensor.always_scans,
        period=sensor.period.total_seconds() if sensor.period else None,
    )


def _rows(
    scans: Iterable[tuple[datetime, Collection[Detection]]],
    sensors: Sequence[SensorModel],
    listed: Sequence[SensorRow],
) -> Rows:
    """With an empty row for each sensor that looked and saw nothing."""
    found, blank = [], np.full(Rows.none().values.shape[1], np.nan)
    for time, detections in scans:
        roster, heard = Roster(sensors, time), set()
        for detection in detections:
            number, values = roster.identify(detection), blank.copy()
            values[: detection.ndim] = floats(detection.state_vector).ravel()
            if (
                detection.ndim != len(listed[number].sigmas)
                or not np.isfinite(values[: detection.ndim]).all()
            ):
                raise ValueError(
                    f"calibrate: a detection at {time} does not fit {sensors[number].title}"
                )
            site = _site(detection.measurement_model, sensors[number], listed[number])
            found.append((tick_of(detection.timestamp or time), number, values, site))
            heard.add(number)
        for number, sensor in enumerate(sensors):
            always = (
                sensor.always_scans and not sensor.period and sensor.name not in idle_of(detections)
            )
            # A set of one sensor's detections may be that sensor's own, at a time of its own.
            if number not in heard and (
                sensor.name in looks_of(detections) or always and not detections
            ):
                found.append((tick_of(time), number, blank, np.full(6, np.nan)))
    if not found:
        raise ValueError("calibrate: the scans hold no detection")
    tick, source, values, site = map(np.array, zip(*found))
    labels, geodetic = np.full(len(tick), "", object), np.zeros((len(tick), 2), bool)
    rows = Rows(tick, source, values, values * np.nan, site, labels, geodetic, np.arange(len(tick)))
    return rows.take(np.lexsort((*values.T, source, tick)))  # A set has no order of its own.


def _site(model: MeasurementModel | None, sensor: SensorModel, row: SensorRow) -> Floats:
    """(6,): where a detection was made from, and at what velocity; NaN if from the usual site."""
    usual = sensor.measurement_model
    if model is None or model is usual or not row.kind.sited:
        return np.full(6, np.nan)
    own, base = (geometry_of(side, len(position_axes(usual))) for side in (model, usual))
    if row.place is None and not np.allclose(own[ROTATION], base[ROTATION]):
        raise ValueError(f"calibrate: {sensor.title} turns; give bearings from one direction")
    return np.full(6, np.nan) if np.array_equal(own, base) else np.r_[own[SITE], own[VELOCITY]]


def _completed(given: SensorModel, learnt: SensorModel) -> SensorModel:
    sensor = copy.copy(given)
    sensor.measurement_model = with_noise(given.measurement_model, learnt.measurement_model.covar())
    for name in (
        "prob_detect",
        "clutter_spatial_density",
        "clutter_per_scan",
        "field_of_view",
        "period",
    ):
        if getattr(given, name) is None:
            setattr(sensor, name, getattr(learnt, name))
    return sensor
