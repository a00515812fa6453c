"""Where detections, sensors and their views lie, for pictures and replays."""

from __future__ import annotations

from datetime import datetime
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.pairs import PairKernel
from stonesoup_msab.core.sensors.polar import PolarKernel, is_ray
from stonesoup_msab.core.sensors.scan import PreparedScan
from stonesoup_msab.models.checks import floats
from stonesoup_msab.models.fields import FieldOfView, needs_site
from stonesoup_msab.models.kinds.box import CameraBox
from stonesoup_msab.models.models import site_of
from stonesoup_msab.models.sensor import SensorModel
from stonesoup_msab.models.sensor_set import SensorSet


class Shape(IntEnum):
    """What one detection says of where its target is."""

    POINT, RAY, ELLIPSE, HYPERBOLA, UNKNOWN = range(5)


class Sketch(NamedTuple):
    """The M detections of a scan, on the axes of position."""

    shape: Ints
    points: Floats  # (M, axes): for a ray, far along it; for a curve, its other focus
    sites: Floats  # (M, axes), of rays and curves; else NaN
    radius: Floats  # (M,), of a curve: from its centre to its vertex, towards the other focus


def position_axes(sensor_set: SensorSet) -> list[int]:
    """The state's two or three axes of position."""
    axes = [sensor_set.observed[axis] for axis in sensor_set.position][:3]
    if len(axes) < 2:
        raise ValueError("a plot needs a state with at least two axes of position")
    return axes


def sketch(scan: PreparedScan, axes: list[int]) -> Sketch:
    """Each detection as a point, a ray or a curve, with a guess at what it does not measure."""
    shape, within = np.full(len(scan), Shape.UNKNOWN), scan.sensed.searchsorted(axes)
    (points, sites), radius = np.full((2, len(scan), len(axes)), np.nan), np.zeros(len(scan))
    for kernel, rows, geometry in scan.by_kernel(scan.pose):
        values = scan.values[rows, : len(kernel.angles)]
        if (places := kernel.sketch(values, geometry, np.zeros(len(scan.sensed)))) is not None:
            shape[rows], points[rows] = Shape(is_ray(kernel)), places[:, within]
        elif isinstance(kernel, PolarKernel) and "range" in kernel.parts:
            shape[rows], points[rows] = Shape.ELLIPSE, geometry[:, : len(axes)]
            radius[rows] = values[:, kernel.parts.index("range")]
        elif isinstance(kernel, PairKernel):
            shape[rows] = Shape.ELLIPSE if kernel.sign > 0 else Shape.HYPERBOLA
            points[rows] = other = np.array(kernel.other[: len(axes)])
            baseline = np.linalg.norm(geometry[:, : len(axes)] - other, axis=1)
            radius[rows] = (values[:, 0] + baseline * (kernel.sign > 0)) / 2
        if shape[rows[0]] not in (Shape.POINT, Shape.UNKNOWN):
            sites[rows] = geometry[:, : len(axes)]
    return Sketch(shape, points, sites, radius)


def site_at(sensor: SensorModel, look: Any, time: datetime) -> Floats | None:
    """Where a sensor stood, given its entry in a :class:`Scan`'s looks. None if that is unknown."""
    if look is not None:
        return site_of(look) if hasattr(look, "function") else floats(look).ravel()
    if sensor.position is not None:
        return floats(sensor.position).ravel()
    if isinstance(model := sensor.model_at(time), CameraBox):
        return model.camera.site
    # If it did not look, its model's offset may be a stand-in.
    looked = sensor.always_scans or sensor.sensor is not None
    return site_of(model) if looked else None


def outlines(view: FieldOfView, heading: float, far: float) -> tuple[list[Floats], list[Floats]]:
    """A view's edges that are fixed to the ground; and those that are offsets from its site."""
    fixed = [] if view.polygon is None else [floats([*view.polygon, view.polygon[0]])]
    if not needs_site(view):
        return fixed, []
    width = float(view.sector_width or 2 * np.pi)
    turn = heading + view.sector_centre + np.linspace(-width / 2, width / 2, 91)
    arc = np.c_[np.cos(turn), np.sin(turn)]
    outer, inner = min(view.max_range or far, far) * arc, view.min_range * arc[::-1]
    return fixed, [np.concatenate([outer, inner, outer[:1]])] if width < 6.28 else [outer, inner]
