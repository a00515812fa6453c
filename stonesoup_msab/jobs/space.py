"""Where targets appear: the area and the heights that a site's detections show."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.numerics.linalg import dot
from stonesoup_msab.core.sensors.boxes import PERSON
from stonesoup_msab.models.spec import SensorSpec

from .options import Options
from .site import Site

_LEAST_WIDTH = 20  # Of an area, in σ of its sensors.
_FOOTING = 0.1  # Metres: stands for the σ of a camera, whose own is in pixels.
_LEAST_SPREAD = 0.1  # Of bodies' sizes, over their mean.
# The share of its spread by which a size changes in a second: bodies stoop, stretch and turn.
_RESHAPING = np.array([0.1, 0.2, 0.4, 0.4])
_OBLONG = 0.5  # The spread of a footprint's a and b, over that of the widths seen.
_RAYS = 300  # Detections of each sensor whose crossings are tried.
_ACROSS = 0.2  # The sine of the angle between two rays, below which noise moves their crossing far.
_LEVEL = 0.1  # The height of some sites' box, over its length.
_OUTERMOST = 0.02  # The share of crossings on each side, which may be of different targets.


@dataclass(frozen=True)
class Space:
    """Where targets appear, how fast they go and how large they are."""

    bounds: Floats  # (axes, 2)
    speed: float
    size: Floats  # (2, SIZES), the mean and the σ of a body's size; (2, 0) if there are no boxes

    @property
    def size_noise(self) -> Floats:
        """m²/s by which each entry of a body's size wanders."""
        return (self.size[1] * _RESHAPING[: self.size.shape[1]]) ** 2

    @classmethod
    def of(cls, site: Site, options: Options) -> Space:
        """The space that the options state, with the rest from the detections."""
        bounds = np.reshape(options.area, (2, 2)) if options.area else _area(site, options.heights)
        if site.axes == 3:
            bounds = np.vstack([bounds, _heights(site, bounds, options.heights)])
        return cls(bounds, options.targets.speed, _size(site))


def least_width(sensors: Sequence[SensorSpec]) -> float:
    """The narrowest area that these sensors' noise leaves room for."""
    lengths = [
        sigma
        for sensor in sensors
        for quantity, sigma in zip(sensor.kind.quantities, sensor.sigmas)
        if quantity.dimension == "length"
    ]
    lengths += [_FOOTING for sensor in sensors if sensor.pose.camera]
    return _LEAST_WIDTH * max(lengths, default=0.0)


def _size(site: Site) -> Floats:
    if not site.layout.sized:
        return np.zeros((2, 0))
    sizes: list[Floats] = [np.zeros((0, 2))]
    for sensor, rows in site.by_sensor:
        if sensor.pose.camera:
            bodies, scores = (
                sensor.pose.camera.bodies(sensor.corrected(rows)),
                rows.scores[rows.detected],
            )
            weak = scores < np.median(scores) if len(scores) else np.zeros(0, bool)
            sizes.append(bodies[~weak & ~np.isnan(bodies[:, 0]), 2:])
    mean, sigma = np.array(PERSON), np.divide(PERSON, 2)
    if len(known := np.concatenate(sizes)):
        low, mean, high = np.quantile(known, [0.02, 0.5, 0.98], 0)
        sigma = np.maximum(np.maximum(high - mean, mean - low) / 2, _LEAST_SPREAD * mean)
    return np.array([[*mean, 0, 0], [*sigma, *[_OBLONG * sigma[1]] * 2]])


def _area(site: Site, heights: Sequence[float] | None) -> Floats:
    """[[x0, x1], [y0, y1]] around the detections, the fields of view or the rays' crossings.

    In 3D it has room for a slant range to be of any height, up to those given or measured.
    """
    points = site.positions()
    if site.axes == 3:
        top = heights[1] if heights else float(np.nanmax(points[:, 2], initial=0))
        points = np.concatenate([points, site.positions(top)])
    points = points[~np.isnan(points[:, 0]), :2]
    if not len(points):
        boxes = [sensor.view_box(sensor.measurements(rows)[1]) for sensor, rows in site.by_sensor]
        points = np.concatenate([points, *(box.T for box in boxes if box is not None)])
    if not len(points) and not len(site.table):
        raise ValueError("a stream does not show where targets appear; give --area X0 X1 Y0 Y1")
    if not len(points) and not site.table.detected.any():
        return (
            np.array([[-1.0, 1.0]] * 2) * _LEAST_WIDTH * max(s.sigmas.max() for s in site.sensors)
        )
    if not len(points) and not len(points := _reached(site)[:, :2]):
        raise ValueError(
            "angles from one place do not show where targets are; give --area X0 X1 Y0 Y1"
        )
    return _around(points, site.sensors)


def _heights(site: Site, area: Floats, given: Sequence[float] | None) -> Floats:
    """[[z0, z1]]: around the detections, or holding the ``given`` altitudes all over the area."""
    frame = site.frame
    if given and frame is None:
        return np.array([given], float)
    if given and frame is not None:
        corners = [*product(*area), np.clip(0, *area.T)]
        ground = frame.to_local(*frame.to_geodetic(corners).T[:2])[:, 2]
        return np.array([[given[0] + ground.min(), given[1] + ground.max()]])
    z = site.positions()[:, 2]
    if np.isnan(z).all() and (_level_pairs(site) or not len(z := _reached(site)[:, 2])):
        raise ValueError("nothing shows how high targets are; give --heights Z0 Z1")
    return _around(z[~np.isnan(z), None], site.sensors)


def _level_pairs(site: Site) -> bool:
    """Whether all sensors are pairs of sites in one level, which cannot tell above from below."""
    if any(sensor.pose.other is None for sensor in site.sensors):
        return False
    spans = np.ptp(np.vstack([sensor.pose.ends for sensor in site.sensors]), axis=0)
    return bool(spans[2] < _LEVEL * spans.max())


def _around(points: Floats, sensors: Sequence[SensorSpec]) -> Floats:
    least, low, high = least_width(sensors), points.min(0), points.max(0)
    margin = np.maximum(2 * least / _LEAST_WIDTH, (least - (high - low)) / 2)
    return np.column_stack([low - margin, high + margin])


def _reached(site: Site) -> Floats:
    """Two corners (2, axes) of where sensors that fix no position meet; or none, (0, axes)."""
    points: list[Floats] = [np.zeros((0, site.axes))]
    rays = []
    for sensor, rows in site.by_sensor:
        values, sites = sensor.measurements(rows)
        if len(values) and len(
            own := sensor.kind.corners(values, sites, sensor.sigmas, sensor.pose)
        ):
            points.append(own)
        elif len(values) and sensor.kind.needs_height == (site.axes == 3):
            picked = np.unique(np.linspace(0, len(values) - 1, _RAYS).astype(int))
            way = sensor.kind.directions(sensor.corrected(rows)[picked], sensor.pose.heading)
            rays.append((rows.tick[rows.detected][picked], sites[picked], way))
    crossings = [_crossings(a, b) for a, b in zip(rays, [*rays[1:], *rays[:1]])]
    if len(met := np.concatenate([points[0], *crossings])):
        low, high = np.quantile(met, [_OUTERMOST, 1 - _OUTERMOST], axis=0)
        return np.array([low - (high - low) / 4, high + (high - low) / 4])
    return np.concatenate(points)


def _crossings(first: tuple[Ints, Floats, Floats], second: tuple[Ints, Floats, Floats]) -> Floats:
    """Where each of one sensor's rays passes nearest to the other's ray of the nearest time."""
    (ticks, site, way), (other_ticks, other_sites, other_ways) = first, second
    partner = np.abs(ticks[:, None] - other_ticks).argmin(1)
    other, apart = other_ways[partner], other_sites[partner] - site
    cosine = dot(way, other)
    square_sine = np.maximum(1 - cosine**2, _ACROSS**2)
    forth = (dot(apart, way) - cosine * dot(apart, other)) / square_sine
    back = (cosine * dot(apart, way) - dot(apart, other)) / square_sine
    return (site + forth[:, None] * way)[(forth > 0) & (back > 0) & (square_sine > _ACROSS**2)]
