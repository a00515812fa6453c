"""Rows far from all others, which would make the area vast and every birth unlikely."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import Bools, Floats

from .options import Options
from .site import Site
from .space import least_width

_FAR = 3.0  # A stray is this many times as far from the middle as any row that is not.
_COMPANY = 4  # So many rows together are a target, however far off.
_TOGETHER = 0.2  # Of their distance from the middle, within which they must lie.


def strays(site: Site, options: Options) -> Bools:
    """The rows that stray. None does within an area, heights or view that the user has stated."""
    points, stated = site.positions(), np.zeros(len(site.table), bool)
    for number, (sensor, rows) in enumerate(site.by_sensor):
        if (box := sensor.view_box(sensor.measurements(rows)[1])) is not None:
            stated |= (site.table.sensor == number) & _inside(points, box)
    if options.area:
        stated |= _inside(points, np.reshape(options.area, (2, 2)))
    least = float(np.nan_to_num(least_width(site.sensors)))
    high = _far(points[:, 2:], least)
    if options.heights:
        high &= (points[:, 2] < options.heights[0]) | (points[:, 2] > options.heights[1])
    return _far(points[:, :2], least) & ~stated | high


def _unknown(places: Floats) -> Bools:
    """Which places stand for "unknown": 0, 0 or -999, -999, or a height of all nines."""
    size = np.abs(places)
    if places.shape[1] == 1:
        return np.isin(size[:, 0], 10 ** np.arange(3, 10) - 1)
    return (size == size[:, :1]).all(1) & (size % 1 == 0).all(1)


def _inside(points: Floats, box: Floats) -> Bools:
    return np.all((points[:, :2] >= box[:, 0]) & (points[:, :2] <= box[:, 1]), axis=1)


def _far(points: Floats, least: float) -> Bools:
    """Which points lie beyond a wide gap, and have no company there."""
    known, far = ~np.isnan(points).any(1), np.zeros(len(points), bool)
    if not points.shape[1] or known.sum() < 2 * _COMPANY:
        return far
    # As complex numbers, which are sorted many times faster than rows.
    packed = points[known] @ np.array([1, 1j])[: points.shape[1]]
    _, first, place, count = np.unique(packed, True, True, True)
    places = points[known][first]
    count[_unknown(places)] = 1  # However often they come.
    distance = np.abs(places - np.median(places, 0)).max(1)
    ordered = np.maximum(np.sort(distance), least)[len(places) // 2 :]
    (gaps,) = ((ordered[1:] > _FAR * ordered[:-1]) & (ordered[:-1] > 0)).nonzero()
    if len(gaps):
        (beyond,) = (distance > ordered[gaps[0]]).nonzero()
        tree = KDTree(places[beyond].repeat(np.minimum(count[beyond], _COMPANY), 0))
        lonely = tree.query(places[beyond], [_COMPANY])[0][:, 0] > _TOGETHER * distance[beyond]
        far[known] = np.isin(place.ravel(), beyond[lonely])
    return far
