"""From counts of clutter to densities: the ``SensorModel`` of each of a site's sensors."""

from __future__ import annotations

from datetime import timedelta

import numpy as np

from stonesoup_msab.core.learning.patches import in_patches
from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.numerics.linalg import even_points
from stonesoup_msab.core.sensors.layout import StateLayout
from stonesoup_msab.models.fields import Field, PositionGrid, RangeProfile
from stonesoup_msab.models.reports import IDENTITY
from stonesoup_msab.models.sensor import OCCLUSION, SensorModel
from stonesoup_msab.models.sensor_set import LEAST_CLUTTER
from stonesoup_msab.models.spec import SensorSpec
from stonesoup_msab.models.table import DetectionTable

from .site import Site
from .space import Space

_ENOUGH = 20  # False detections, to show the extent of a sensor's measurements.
_PLACES, _RANGES = 16384, 1024  # Points that measure a view's area, and a profile's mean, to 1%.


def sensor_models(site: Site, space: Space, adapt: bool = False) -> list[SensorModel]:
    """The sensors for a :class:`StateLayout`, each with its clutter spread over what it covers."""
    return [
        _sensor_model(sensor, rows, space, site.always_scans(number), adapt)
        for number, (sensor, rows) in enumerate(site.by_sensor)
    ]


def _sensor_model(
    sensor: SensorSpec, rows: DetectionTable, space: Space, always: bool, adapt: bool
) -> SensorModel:
    mapped = 0.0 if sensor.patches is None else sensor.patches[:, 4].sum()
    density = max(sensor.clutter_per_scan - mapped, LEAST_CLUTTER) / clutter_volume(
        sensor, rows, space
    )
    chance, clutter, pose = sensor.prob_detect_by_range, sensor.clutter_by_range, sensor.pose
    field: Field | None = None
    if clutter is not None:
        mean = np.interp(_even_distances(sensor, rows, space), *clutter.T).mean()
        field = _profile(clutter * [1, density / mean])
    elif sensor.patches is not None:
        field = _grid(sensor, rows, sensor.patches, density)
    return SensorModel(
        name=sensor.name,
        measurement_model=sensor.model(),
        always_scans=always,
        period=sensor.period and timedelta(seconds=sensor.period),
        clutter_per_scan=sensor.clutter_per_scan,
        field_of_view=None if pose.camera and sensor.view is pose.camera.view else sensor.view,
        prob_detect=sensor.prob_detect if chance is None else _profile(chance),
        clutter_spatial_density=field or density,
        position=None if pose.site is None else pose.site.tolist(),
        position_mapping=StateLayout(3).position if pose.axes == 3 else None,
        self_reporting=bool(sensor.self_reporting),
        velocity_sigmas=list(sensor.velocity_sigmas) or None,
        score_ratios=None if sensor.score_ratios is None else sensor.score_ratios.tolist(),
        occlusion=OCCLUSION if sensor.occlusion is None else sensor.occlusion,
        outlier_share=sensor.outlier_share or 0.0,
        target_length=sensor.target_length or None,
        identity_key=None if sensor.identities is False else IDENTITY,
        adapt=adapt,
        listening=timedelta(seconds=sensor.listening) if sensor.listening else None,
    )


def _profile(pairs: Floats) -> RangeProfile:
    return RangeProfile(ranges=pairs[:, 0].tolist(), values=pairs[:, 1].tolist())


def _grid(sensor: SensorSpec, rows: DetectionTable, patches: Floats, even: float) -> PositionGrid:
    """The density in each patch, on a grid that has all their edges and a rim beyond them."""
    inner = np.unique(patches[:, :2]), np.unique(patches[:, 2:4])
    x, y = (np.r_[edges[0] - 1, edges, edges[-1] + 1] for edges in inner)
    cells = np.stack(np.meshgrid(x[1:] + x[:-1], y[1:] + y[:-1], indexing="ij"), -1) / 2
    middles, sides = ((patches[:, [1, 3]] + sign * patches[:, [0, 2]]) for sign in (1, -1))
    density = patches[:, 4] / sides.prod(1) / volume_per_area(sensor, rows, middles / 2)
    values = even + in_patches(cells.reshape(-1, 2), patches) @ density
    return PositionGrid(values.reshape(cells.shape[:2]).tolist(), x.tolist(), y.tolist())


def volume_per_area(sensor: SensorSpec, rows: DetectionTable, points: Floats) -> Floats:
    """The volume of a sensor's measurement space that a square metre takes, at points (N, 2)."""
    values, sites = sensor.measurements(rows)
    site = (
        sensor.pose.site if sensor.pose.site is not None else sites.mean(0) if len(sites) else None
    )
    distance = np.ones(len(points)) if site is None else np.linalg.norm(points - site[:2], axis=1)
    return sensor.kind.volume_per_area(values, sensor.sigmas, distance)


def clutter_volume(sensor: SensorSpec, rows: DetectionTable, space: Space) -> float:
    """The volume of the measurement space that a sensor covers."""
    box = _box(sensor, rows, space)
    sides = np.diff(box)[:, 0]
    if sensor.view and not sensor.kind.sited:
        sides[0] *= len(_offsets_in_view(sensor, rows, space)) / _PLACES
    return sensor.kind.clutter_volume(
        _covered(sensor, rows, space), sensor.sigmas, sides, sensor.pose
    )


def _even_distances(sensor: SensorSpec, rows: DetectionTable, space: Space) -> Floats:
    """Distances from the site, spread evenly over a sensor's measurement space."""
    if limits := sensor.kind.distances(_covered(sensor, rows, space), sensor.sigmas):
        return limits[0] + (limits[1] - limits[0]) * even_points(_RANGES, 1)[:, 0]
    return np.linalg.norm(_offsets_in_view(sensor, rows, space), axis=1)


def _covered(sensor: SensorSpec, rows: DetectionTable, space: Space) -> Floats:
    """Measurements that span what it covers. Enough clutter shows that better than a view does."""
    values, ticks = sensor.measurements(rows)[0], np.unique(rows.tick)
    looks = len(np.unique(ticks // (1e6 * sensor.period))) if sensor.period else len(ticks)
    if not sensor.kind.sited or min(sensor.clutter_per_scan * looks, len(values)) >= _ENOUGH:
        return values
    offsets = _offsets_in_view(sensor, rows, space)
    return np.vstack([values, sensor.kind.ideal(offsets, sensor.pose, space.speed)])


def _site(sensor: SensorSpec, rows: DetectionTable, space: Space) -> Floats:
    if sensor.pose.site is not None:
        return sensor.pose.site
    sites = sensor.measurements(rows)[1]
    return sites[0] if len(sites) else space.bounds.mean(1)


def _box(sensor: SensorSpec, rows: DetectionTable, space: Space) -> Floats:
    """The box (axes, 2) around a sensor's view; or else around the space and its detections."""
    points = np.concatenate([space.bounds.T, sensor.positions(rows)])
    box = np.column_stack([np.nanmin(points, 0), np.nanmax(points, 0)])
    if (view := sensor.view_box(_site(sensor, rows, space)[None])) is not None:
        box[:2] = view
    return box


def _offsets_in_view(sensor: SensorSpec, rows: DetectionTable, space: Space) -> Floats:
    """The offsets from a sensor's site to those of ``_PLACES`` even points that it sees."""
    box, site = _box(sensor, rows, space), _site(sensor, rows, space)
    points = (box[:, :1] + even_points(_PLACES, len(box)).T.copy() * np.diff(box)).T
    if sensor.view and (inside := sensor.view.contains(points, site, sensor.pose.heading)).any():
        points = points.compress(inside, 0)
    return points - site
