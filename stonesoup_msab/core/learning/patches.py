"""Places where a sensor's false detections are far denser than elsewhere."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import Bools, Floats

_NEIGHBOURS, _DENSER = 10, 15.0  # So many points at such a density are chance once in 10⁸.
_SPELLS = 8  # Steady clutter is in all but one of these. A target that comes or goes is not.
MOST_PATCHES = 100
"""Of one sensor. The busiest are kept."""


def find_patches(points: Floats, when: Floats, usual: Floats, sigma: float) -> Floats:
    """Rows of (x0, x1, y0, y1, count): boxes around dense, steady clusters of points (N, 2).

    ``when`` (N,) runs from 0 to 1 through the recording. ``usual`` (N,) is how many points a square
    metre would hold at each, if clutter were even.
    """
    # The very same place, again and again, is a standing target's own report and not clutter.
    fresh = np.unique(points, axis=0, return_index=True)[1]
    points, when, usual = points[fresh], when[fresh], usual[fresh]
    if len(points) <= _NEIGHBOURS:
        return np.zeros((0, 5))
    distance, near = KDTree(points).query(points, _NEIGHBOURS + 1)
    radius = np.maximum(distance[:, -1], sigma)
    hot = _NEIGHBOURS / (np.pi * radius**2) > _DENSER * usual
    row, column = np.nonzero(hot[:, None] & hot[near])
    links = sparse.coo_array((np.ones(len(row)), (row, near[row, column])), (len(points),) * 2)
    cluster = connected_components(links, directed=False)[1]
    boxes = []
    for number in np.flatnonzero(np.bincount(cluster[hot]) >= _NEIGHBOURS):
        members = hot & (cluster == number)
        if np.count_nonzero(np.histogram(when[members], _SPELLS, (0, 1))[0]) < _SPELLS - 1:
            continue
        # Its edge lies a little beyond its outermost points.
        margin = np.median(radius[members]) / 2
        low, high = points[members].min(0) - margin, points[members].max(0) + margin
        count = ((points >= low) & (points <= high)).all(1).sum()
        boxes.append([low[0], high[0], low[1], high[1], count])
    return np.reshape(sorted(boxes, key=lambda box: -box[4])[:MOST_PATCHES], (-1, 5))


def in_patches(points: Floats, patches: Floats) -> Bools:
    """Whether each of N points lies in each of P boxes, (N, P)."""
    x, y = points[:, :1], points[:, 1:2]
    return (x >= patches[:, 0]) & (x <= patches[:, 1]) & (y >= patches[:, 2]) & (y <= patches[:, 3])
