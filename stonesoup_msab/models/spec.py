"""A sensor's settings as numbers, some of which may be unknown: a row of a sensors file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from stonesoup.models.measurement import MeasurementModel

from stonesoup_msab.core.numerics.arrays import Bools, Floats
from stonesoup_msab.models.kinds.base import Kind, Pose

from .checks import floats
from .fields import FieldOfView, needs_site
from .kinds import kind_of
from .kinds.box import BOX, CameraBox
from .kinds.pair import TwoSiteModel
from .kinds.polar import polar_kernel
from .models import heading_of, rotation_of
from .sensor import SensorModel
from .table import DetectionTable

_ROUNDING = 1e-6  # Of the widest span, within which another is only an error of arithmetic.


@dataclass(frozen=True)
class SensorSpec:
    """What is known of one sensor. NaN stands for a noise or a rate that is still to be learnt."""

    name: str
    kind: Kind
    pose: Pose
    sigmas: Floats  # of each quantity that it measures
    bias: Floats  # likewise, to subtract
    clock: float = 0.0  # seconds to subtract from its times
    prob_detect: float = np.nan
    clutter_per_scan: float = np.nan
    view: FieldOfView | None = None
    always_scans: bool | None = None
    period: float | None = None  # in seconds
    prob_detect_by_range: Floats | None = None  # rows of (range, value)
    clutter_by_range: Floats | None = None
    patches: Floats | None = None  # rows of (x0, x1, y0, y1, false detections a scan)
    self_reporting: bool | None = None
    velocity_sigmas: tuple[float, ...] = ()  # of the first so many axes
    score_ratios: Floats | None = None  # rows of (score, its density under targets over clutter)
    occlusion: float | None = None
    outlier_share: float | None = None
    target_length: float | None = None  # 0 if all targets are points to it
    standing_targets: bool | None = None
    shift: tuple[float, ...] | None = (0.0,) * 4  # of its site and tilt, as learnt; None if fixed
    identities: bool | None = None  # False if those in its rows name no targets
    listening: float | None = None  # the seconds within which one emission is heard; 0 if it looks

    @classmethod
    def unknown(cls, name: str, kind: Kind, pose: Pose) -> SensorSpec:
        """A sensor of which all but the kind and the pose is to be learnt."""
        size = len(kind.quantities)
        return cls(name, kind, pose, np.full(size, np.nan), np.zeros(size))

    @property
    def complete(self) -> bool:
        """Whether its noise and its rates are all known."""
        return not np.isnan([self.prob_detect, self.clutter_per_scan, *self.sigmas]).any()

    @property
    def needs_site(self) -> bool:
        """Whether anything about it depends on where it stands."""
        profiled = self.clutter_by_range is not None or self.prob_detect_by_range is not None
        return self.kind.sited or profiled or needs_site(self.view)

    @property
    def mappable(self) -> bool:
        """Whether its false detections are places, which may keep together."""
        return self.kind.placed and not (self.self_reporting or self.pose.camera)

    def moved(self, shift: Floats) -> SensorSpec:
        """The sensor so far from its stated pose: along x and y, and then about them."""
        if self.shift is None or tuple(shift) == self.shift:
            return self
        pose, view, (step, lean) = self.pose, self.view, np.split(shift - self.shift, 2)
        if camera := pose.camera:
            matrix = camera.matrix - np.outer(camera.matrix[:, :2] @ step, [0, 0, 0, 1])
            pose = replace(pose, camera=replace(camera, matrix=matrix))
            view = pose.camera.view if view is camera.view else view  # type: ignore[union-attr]
        elif pose.site is not None:
            site = pose.site + np.pad(step, (0, len(pose.site) - 2))
            pose = replace(pose, site=site, tilt=tuple((pose.tilt + lean).tolist()))
            if pose.place is not None and pose.frame:
                place = np.append(pose.frame.to_geodetic(site)[:2], pose.place[2:])
                pose = replace(pose, place=place)
        return replace(self, pose=pose, view=view, shift=tuple(shift.tolist()))

    def model(self) -> MeasurementModel:
        """Its Stone Soup measurement model."""
        return self.kind.model(self.sigmas, self.pose)

    def measurements(self, rows: DetectionTable) -> tuple[Floats, Floats]:
        """The detections (N, d) among its own ``rows``, and its site (N, axes) at each."""
        seen = rows.detected
        sites = rows.site[seen, : self.pose.axes]
        if self.pose.site is not None:
            sites = np.where(np.isnan(sites), self.pose.site, sites)
        return rows.values[seen, : len(self.sigmas)], sites

    def corrected(self, rows: DetectionTable) -> Floats:
        """Those detections less its bias, with each row's own heading added to its bearing."""
        heading = np.nan_to_num(rows.site[rows.detected, -1:])
        return self.measurements(rows)[0] - self.bias + heading * self.kind.angles

    def positions(self, rows: DetectionTable, top: float = 0.0) -> Floats:
        """Where those detections lie once they are corrected, as :meth:`Kind.positions`."""
        return self.kind.positions(self.corrected(rows), self.measurements(rows)[1], self.pose, top)

    def blind_sigmas(self, rows: DetectionTable) -> Floats:
        """σ for when nothing shows them. A length that never varies has that of the others."""
        quantities, columns = self.kind.quantities, self.measurements(rows)[0].T
        blind = np.array([own.blind_sigma(column) for own, column in zip(quantities, columns)])
        lengths = np.array([own.dimension == "length" for own in quantities])
        longest = blind[lengths].max(initial=0)
        return np.where(lengths & (blind < _ROUNDING * longest), longest, blind)

    def with_some_sigmas(self, rows: DetectionTable) -> SensorSpec:
        """The sensor, with a blind guess at each σ that is not known."""
        blind = self.blind_sigmas(rows)
        return replace(self, sigmas=np.where(np.isnan(self.sigmas), blind, self.sigmas))

    def sees(self, points: Floats) -> Bools:
        """Whether points (K, axes) are in its view, from its usual site."""
        if self.view is None:
            return np.ones(len(points), bool)
        if not self.kind.sited:
            return self.view.contains(points, self.pose.site)
        model = self.model()
        return self.view.contains(points, self.pose.site, heading_of(model), rotation_of(model))

    def view_box(self, sites: Floats) -> Floats | None:
        """[[x0, x1], [y0, y1]] around its view, if that is bounded. ``sites`` serve if it moves."""
        view, sites = self.view, sites if self.pose.site is None else self.pose.site[None]
        if view and view.polygon is not None:
            return np.column_stack([np.min(view.polygon, 0), np.max(view.polygon, 0)])
        if view and view.max_range and len(sites):
            return np.column_stack(
                [sites.min(0)[:2] - view.max_range, sites.max(0)[:2] + view.max_range]
            )
        return None


def specs_of(sensors: Sequence[SensorModel]) -> list[SensorSpec]:
    """What Stone Soup components say of the sensors, with their rates left to learn."""
    models = [sensor.model_at() for sensor in sensors]
    kinds, axes = zip(*(kind_of(model, sensor.title) for sensor, model in zip(sensors, models)))
    frame = next(filter(None, (getattr(model, "frame", None) for model in models)), None)
    run = Pose(max(axes), frame, sized=BOX in kinds)
    return [
        replace(
            SensorSpec.unknown(sensor.name, kind, _pose(sensor, model, kind, run)),
            sigmas=np.sqrt(np.diag(floats(model.covar()))),
            view=sensor.view,
            identities=None if sensor.identity_key else False,
            shift=None,  # A feeder can correct only its measurements.
            always_scans=sensor.always_scans,
            target_length=sensor.target_length,
            self_reporting=sensor.self_reporting or None,
            velocity_sigmas=tuple(sensor.velocity_sigmas or ()),
            score_ratios=None if sensor.score_ratios is None else floats(sensor.score_ratios),
            listening=sensor.listening.total_seconds() if sensor.listening else None,
            period=sensor.period.total_seconds() if sensor.period else None,
        )
        for sensor, model, kind in zip(sensors, models, kinds)
    ]


def _pose(sensor: SensorModel, model: MeasurementModel, kind: Kind, run: Pose) -> Pose:
    if isinstance(model, CameraBox):
        return replace(run, camera=model.camera)
    if isinstance(model, TwoSiteModel):
        ends = floats([model.translation_offset, model.other_site]).reshape(2, -1)
        return replace(
            run, site=ends[0], other=ends[1], wave_speed=model.wave_speed, frequency=model.frequency
        )
    if not kind.sited:
        site = sensor.position if sensor.sensor is None else sensor.sensor.position
        return replace(run, site=None if site is None else floats(site).ravel())
    site = polar_kernel(model, tuple(range(model.ndim_state)))[1][: run.axes]
    if getattr(model, "site", None) is not None:
        return replace(run, site=site, place=floats(model.site), heading=model.heading)
    return replace(run, site=site, heading=heading_of(model))
