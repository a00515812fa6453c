"""Who looked in a scan and from where, and so the rates of detection and clutter."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from stonesoup.models.measurement import MeasurementModel
from stonesoup.types.detection import Detection

from stonesoup_msab.core.learning.detection import FIRST_CHANCE
from stonesoup_msab.core.learning.settings import Settings
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.coverage import Coverage, Timing
from stonesoup_msab.core.sensors.discs import Disc
from stonesoup_msab.core.sensors.polar import is_ray
from stonesoup_msab.core.sensors.scan import SensorPoses

from .checks import floats
from .fields import Field, FieldOfView, all_round, circles_of, edges_of, needs_site
from .identify import Roster
from .models import heading_of, rotation_of, site_of
from .scan import idle_of, looks_of
from .sensor import SensorModel


class Stance(NamedTuple):
    """Where a sensor looked from and how it was turned, in a scan that has no models."""

    site: Floats | None
    heading: float
    rotation: Floats | None  # if it is tilted


@dataclass(frozen=True)
class DetectionProbability:
    """A sensor in one pose, as a function from observed points (K, p) to detection probability."""

    sensor: SensorModel
    view: FieldOfView | None
    axes: list[int]  # of position, within the observed axes
    site: Floats | None
    heading: float
    rotation: Floats | None = None  # if it is tilted
    beam: FieldOfView | None = None  # a stock sensor's own limits, besides ``view``
    share: float = 1.0  # the factor for what has been learnt, and for pointing elsewhere

    def __call__(self, points: Floats) -> Floats:
        rate = self.sensor.prob_detect or 1.0
        if isinstance(rate, Field):
            chance = rate.at(points[:, self.axes], self.site)
        elif callable(rate):
            chance = np.broadcast_to(floats(rate(points.T)).ravel(), len(points))
            if not ((chance >= 0) & (chance <= 1)).all():
                raise ValueError(f"{self.sensor.title}: prob_detect gave a value outside [0, 1]")
        else:
            chance = np.full(len(points), float(rate))
        for view in filter(None, (self.view, self.beam)):
            chance = chance * view.contains(
                points[:, self.axes], self.site, self.heading, self.rotation
            )
        return chance * self.share

    @cached_property
    def disc(self) -> Disc | None:
        limits = [view for view in (self.view, self.beam) if view]
        if not limits or (circles := circles_of(limits[0], self.site, len(self.axes))) is None:
            return None
        x, y, inner, outer = circles
        rate = self.sensor.prob_detect
        level = len(limits) == 1 and not (callable(rate) or isinstance(rate, Field))
        return Disc(
            (self.axes[0], self.axes[1]),
            x,
            y,
            inner if level else -np.inf,
            outer,
            edges_of(limits[0]) if level else None,
        )

    @cached_property
    def reach(self) -> DetectionProbability:
        if not self.sensor.steered:
            return self
        view, beam = (own and all_round(own)[0] for own in (self.view, self.beam))
        # A field of view that is given besides the beam is a limit wherever that points.
        return replace(self, view=self.view if self.beam else view, beam=beam)

    @property
    def highest(self) -> float:
        rate = self.sensor.prob_detect or 1.0
        if isinstance(rate, Field):
            return self.share * float(floats(rate.values).max())
        return self.share * (1.0 if callable(rate) else float(rate))


class ScanCoverage:
    """A scan's :class:`Coverage` and :class:`Timing`, and its clutter density at each detection.

    ``heard`` holds the (sensor, model) of its detections. ``axes`` gives each sensor's axes of
    position, within the observed ones. With ``learnt`` settings, a rate need not be stated.
    """

    def __init__(
        self,
        roster: Roster,
        detections: Collection[Detection],
        heard: Sequence[tuple[int, MeasurementModel]],
        axes: Sequence[list[int]],
        learnt: Settings | None = None,
    ) -> None:
        chances = (learnt.detection.chance if learnt else np.full(len(axes), np.nan)).tolist()
        self._learnt = learnt
        self._roster, self._axes, count = roster, axes, len(axes)
        looks = {roster.named(name): look for name, look in looks_of(detections).items()}
        own_models: dict[int, list[MeasurementModel]] = {}
        for number, model in heard:
            own_models.setdefault(number, []).append(model)
        self._period = np.array([s.period_seconds for s in roster.sensors])
        self._self_reporting = np.array([s.self_reporting for s in roster.sensors])
        idle = idle_of(detections)
        self._heard = np.array([n in looks or n in own_models for n in range(count)])
        self._sites: dict[int, Floats | None] = {}
        self._looked, self._prob_detect = np.zeros(count, bool), np.zeros(count)
        self._varying: dict[int, DetectionProbability] = {}
        for number, sensor in enumerate(roster.sensors):
            periodic, assumed = self._period[number] < np.inf, not self._heard[number]
            if assumed and not periodic and (not sensor.always_scans or sensor.name in idle):
                continue
            self._looked[number] = True
            sensor.check_rates(
                partial=bool(learnt) and not (sensor.self_reporting or sensor.listening)
            )
            chance = chances[number] if chances[number] > 0 else None
            chance = chance or (FIRST_CHANCE if sensor.prob_detect is None else None)
            if not (periodic or sensor.varies_with_position or callable(sensor.prob_detect)):
                self._prob_detect[number] = chance or sensor.prob_detect
                continue
            sight = self._sight(number, looks.get(number), own_models.get(number))
            if chance:
                sight = replace(sight, share=sight.share * chance / replace(sight, share=1).highest)
            self._prob_detect[number], self._sites[number] = sight.highest, sight.site
            parts = sight.view, sensor.prob_detect, sensor.clutter_spatial_density
            if sight.site is None and any(map(needs_site, parts)):
                if periodic and assumed:
                    continue  # It moves, and the tracker knows where it last was.
                raise ValueError(
                    f"{sensor.title} has a range or a sector but no site; give it a "
                    f"position, or list where it looked from in each Scan"
                )
            if sight.view or isinstance(sensor.prob_detect, Field) or callable(sensor.prob_detect):
                self._varying[number] = sight

    def _stance(self, number: int, look: Any, own_models: list[MeasurementModel] | None) -> Stance:
        if isinstance(look, Stance):
            return look
        sensor = self._roster.sensors[number]
        model = look if isinstance(look, MeasurementModel) else self._roster.models[number]
        if own_models and model not in own_models:
            model = min(own_models, key=lambda other: (heading_of(other), str(site_of(other))))
        site = site_of(model)
        if look is not None and not isinstance(look, MeasurementModel):
            site = floats(look).ravel()
        elif sensor.position is not None and (site is None or model is sensor.measurement_model):
            site = floats(sensor.position).ravel()
        elif site is None and sensor.sensor is not None:
            site = floats(sensor.sensor.position).ravel()
        return Stance(site, heading_of(model), rotation_of(model))

    def _sight(
        self, number: int, look: Any, own_models: list[MeasurementModel] | None
    ) -> DetectionProbability:
        sensor, stance = self._roster.sensors[number], self._stance(number, look, own_models)
        view, beam, share = sensor.view, sensor.field_of_view and sensor.beam, 1.0
        pointing_known = own_models or isinstance(look, MeasurementModel)
        if view and not pointing_known and sensor.has_turned_since(self._roster.time):
            view, share = all_round(view)
            beam, narrower = all_round(beam) if beam else (None, 1)
            share = min(share, narrower)
        return DetectionProbability(sensor, view, self._axes[number], *stance, beam, share)

    def coverage(self, seconds: float) -> Coverage:
        """For a scan that lasts that long, with no memory of where the beams were."""
        whole = np.isinf(self._period)
        swept = np.where(whole, 1.0, np.minimum(seconds / self._period, 1))
        swept *= ~self._self_reporting
        return Coverage(self._looked, self._prob_detect, self._varying, whole * 1.0, swept)

    def timing(self, poses: SensorPoses, pose: Ints, values: Floats, observed: Ints) -> Timing:
        sensors = self._roster.sensors
        site, plane = np.full((len(sensors), 2), np.nan), np.zeros((len(sensors), 2), int)
        azimuth, within = np.full(len(pose), np.nan), plane.copy()
        for number in np.flatnonzero(self._period < np.inf).tolist():
            known, axes = self._sites[number], self._axes[number][:2]
            if known is None or len(axes) < 2:
                continue
            site[number], plane[number] = known[:2], observed[axes]
            within[number] = axes
        sensor = poses.sensor[pose]
        for index, kernel in enumerate(poses.kernels if self._period.min() < np.inf else ()):
            (rows,) = ((poses.kernel[pose] == index) & ~np.isnan(site[sensor, 0])).nonzero()
            geometry, measured = poses.geometry[pose[rows]], values[rows, : len(kernel.angles)]
            points = (
                kernel.sketch(measured, geometry, np.zeros(len(observed))) if len(rows) else None
            )
            if points is not None:
                offset = np.take_along_axis(points, within[sensor[rows]], 1) - site[sensor[rows]]
                azimuth[rows] = np.arctan2(offset[:, 1], offset[:, 0])
        clutter = np.array([sensor.clutter_per_scan for sensor in sensors], float)
        if self._learnt:
            clutter = np.where(
                self._learnt.clutter.per_look > 0, self._learnt.clutter.per_look, clutter
            )
        slowest = max(sensor.revisit_seconds for sensor in sensors)
        listening = np.array([s.listening.total_seconds() if s.listening else 0.0 for s in sensors])
        beams = site, plane, azimuth
        return Timing(
            self._period, self._heard, clutter, slowest, *beams, self._self_reporting, listening
        )

    def log_clutter(self, poses: SensorPoses, pose: Ints, values: Floats, ndim: int) -> Floats:
        """The stated log κ at each detection, or NaN. ``ndim`` counts the observed axes."""
        density = np.empty(len(pose))
        edges = pose.searchsorted(np.arange(len(poses.sensor) + 1)).tolist()
        for index, number in enumerate(poses.sensor.tolist()):
            sensor, rows = self._roster.sensors[number], slice(edges[index], edges[index + 1])
            rate, kernel = sensor.clutter_spatial_density, poses.kernels[poses.kernel[index]]
            measured = values[rows, : len(kernel.angles)]
            if isinstance(rate, Field):
                geometry = poses.geometry[[index] * len(measured)]
                points = kernel.sketch(measured, geometry, np.zeros(ndim))
                if points is None or is_ray(kernel):
                    raise ValueError(
                        f"{sensor.title}: its detections fix no position, so "
                        f"clutter_spatial_density must be a number or a function"
                    )
                density[rows] = rate.at(points[:, self._axes[number]], self._sites[number])
            elif callable(rate):
                size = self._roster.models[number].ndim_meas if sensor.velocity_axes else None
                density[rows] = floats(rate(measured.T[:size])).ravel()
                if not (np.isfinite(density[rows]) & (density[rows] > 0)).all():
                    raise ValueError(
                        f"{sensor.title}: clutter_spatial_density gave a value that "
                        f"is not a positive number"
                    )
            else:
                density[rows] = rate or np.nan
        return np.log(density)
