"""Find the detections that could belong to each of many Gaussians, without trying every pair.

The index is a sorted sweep. A gate is an ellipse of its own size and shape, in a space that may
wrap at ±π, and differs from sensor to sensor; one binary search serves all sensors at once, where
a k-d tree would need one tree a sensor and one radius for all axes.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints, first_not_below, wrapped
from stonesoup_msab.core.numerics.compiling import (
    Bools2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    compiled,
    helper,
    portable,
)
from stonesoup_msab.core.numerics.linalg import sandwich_into, squared_length

from .functions import bending
from .scan import Bends, PreparedScan

MARGIN = 7.0
"""A gate ends where a detection is this many nats less likely than a miss."""

MOST_IN_GATE = 64
"""The nearest detections of one pose that a gate keeps, so that a pile-up costs linear memory."""

_BEYOND = 9.0  # Times a Gaussian's covariance: a view further off could not draw it in.
_SLACK = 0.1  # Of a moving gate's second difference: what a parabola may leave out of its path.

# The sorted places and their detections; and each pose's start, its axis and which entries wrap.
_Index = tuple[Floats1, Ints1, Ints1, Ints1, Bools2]


class Gate:
    """The index of one scan."""

    def __init__(self, scan: PreparedScan) -> None:
        self._scan = scan
        gain = scan.log_peak + (scan.coverage.log_hit - scan.coverage.log_miss)[scan.sensor]
        self._limits, self._ages, axis, edges, detection, place = _laid_out(
            scan.values, scan.variance, gain, scan.age, scan.pose, scan.poses.angles
        )
        order = np.lexsort((place, scan.pose[detection]))
        self._index = place[order], detection[order], edges, axis, scan.poses.angles

    def crowding(self, among: Bools) -> Ints:
        """How many of these lie within 2σ of each detection (M,), if more than a gate holds."""
        scan, counted = self._scan, np.append(0, among[self._index[1]].cumsum())
        sigma = np.sqrt(scan.variance)
        starts, stops = _stretches(scan.values, 2 * sigma, scan.pose, self._index)
        rows, near = among & (counted[stops] - counted[starts] > MOST_IN_GATE), 0 * starts
        if rows.any():
            points = np.column_stack([scan.values / sigma, 3 * scan.pose])[rows]
            near[rows] = KDTree(points).query_ball_point(points, 2, return_length=True)
        return near * (near > MOST_IN_GATE)

    def pairs(
        self,
        mean: Floats,
        covar: Floats,
        widen: float = 1.0,
        tuples: Ints | None = None,
        most: int = MOST_IN_GATE,
    ) -> tuple[Ints, Ints]:
        """The (Gaussian, detection) pairs inside a gate, sorted by Gaussian and then by sensor.

        ``widen`` scales the gate's radius. With ``tuples``, each Gaussian skips the sensors that
        its tuple already has.
        """
        scan, poses = self._scan, self._scan.poses.sensor
        wanted = np.ones((len(mean), len(poses)), bool) if tuples is None else tuples[:, poses] < 0
        if scan.coverage.varying:
            wanted &= scan.coverage.near(mean, _BEYOND * covar)[:, poses]
        row, pose = np.nonzero(wanted)
        points, views, age = mean.take(row, 0), pose, scan.age
        if scan.rewind:  # A gate moves with the age, along a parabola through three of its places.
            points, views = points.repeat(3, 0), pose.repeat(3)
            age = self._ages.take(pose, 0).ravel()
        gates = *scan.predict_earlier(points, views, age), row, pose, mean, covar
        detections = scan.values, scan.noise, scan.age, self._ages
        return _gated(*gates, *detections, self._limits, self._index, scan.bends, widen**2, most)


@compiled
def _laid_out(
    values: Floats2, variance: Floats2, gain: Floats1, age: Floats1, pose: Ints1, angles: Bools2
) -> tuple[Floats, Floats, Ints, Ints, Ints, Floats]:
    """The index of a scan, but for its sorting.

    For each pose: its largest variances and then its gate's χ² (W, D + 1); its least, middle and
    greatest age; the axis to sweep; and where its stretch starts. Then each detection with its
    place on that axis: three times, if that wraps.
    """
    poses, width = angles.shape
    limits, ages, spans = np.zeros((poses, width + 1)), np.zeros((poses, 3)), np.zeros(width)
    axis, edges = np.zeros(poses, np.intp), np.zeros(poses + 1, np.intp)
    detection, place, size, stop = np.empty(3 * len(pose), np.intp), np.empty(3 * len(pose)), 0, 0
    for view in range(poses):
        start = stop
        ages[view, 0], ages[view, 2], limits[view, width] = np.inf, -np.inf, 2 * MARGIN
        while stop < len(pose) and pose[stop] == view:
            ages[view, 0], ages[view, 2] = (
                min(ages[view, 0], age[stop]),
                max(ages[view, 2], age[stop]),
            )
            limits[view, width] = max(limits[view, width], 2 * (gain[stop] + MARGIN))
            stop += 1
        ages[view, 1] = (ages[view, 0] + ages[view, 2]) / 2
        # Sweep along the axis on which a pose's detections lie furthest apart.
        for d in range(width):
            low, high = np.inf, -np.inf
            for item in range(start, stop):
                low, high = min(low, values[item, d]), max(high, values[item, d])
                limits[view, d] = max(limits[view, d], variance[item, d])
            spans[d] = (high - low) / np.sqrt(limits[view, d])
            if spans[d] > spans[axis[view]]:
                axis[view] = d
        wraps = angles[view, axis[view]]
        for item in range(start, stop):
            for turn in range(-1 * wraps, 1 + wraps):
                detection[size] = item
                place[size] = wrapped(values[item, axis[view]], wraps) + 2 * np.pi * turn
                size += 1
        edges[view + 1] = size
    return limits, ages, axis, edges, detection[:size], place[:size]


@helper
def _stretch(centre: Floats, half: Floats, view: int, index: _Index) -> tuple[int, int]:
    """Where a box's stretch of the index starts and stops."""
    place, _, edges, axis, angles = index
    wraps, radius = angles[view, axis[view]], half[axis[view]]
    middle = wrapped(centre[axis[view]], wraps)
    if wraps:  # Just under a full turn, so that no detection is met twice.
        radius = min(radius, np.pi - 1e-12)
    start = first_not_below(place, middle - radius, edges[view], edges[view + 1])
    return start, first_not_below(place, middle + radius, start, edges[view + 1])


@compiled
def _stretches(centre: Floats2, half: Floats2, pose: Ints1, index: _Index) -> tuple[Ints, Ints]:
    starts, stops = np.empty(len(pose), np.intp), np.empty(len(pose), np.intp)
    for k in range(len(pose)):
        starts[k], stops[k] = _stretch(centre[k], half[k], pose[k], index)
    return starts, stops


@portable
def _grown(found: Ints, size: int, wanted: int) -> Ints:
    larger = np.empty((2 * wanted, 2), np.intp)
    for k in range(size):
        larger[k, 0], larger[k, 1] = found[k, 0], found[k, 1]
    return larger


@compiled
def _gated(
    predicted: Floats2,
    jacobian: Floats3,
    row: Ints1,
    pose: Ints1,
    mean: Floats2,
    covar: Floats3,
    values: Floats2,
    noise: Floats3,
    age: Floats1,
    ages: Floats2,
    limits: Floats2,
    index: _Index,
    bends: Bends,
    widen: float,
    most: int,
) -> tuple[Ints, Ints]:
    """The nearest detections in the gate of each Gaussian's ``row`` and each ``pose``.

    A gate has one prediction, or one at each of its pose's three ``ages``. The variance of the
    linearisation's error widens it.
    """
    (codes, numbers, axes), (width, ndim) = bends, jacobian.shape[1:]
    items, angles, ends = index[1], index[4], len(predicted) // max(len(row), 1)
    point, variance, bent = np.empty(len(axes)), np.empty(len(axes)), np.zeros(width)
    centre, half, error, shift = (
        np.empty(width),
        np.empty(width),
        np.empty(width),
        np.zeros((2, width)),
    )
    slope, spread, total = (
        np.empty((width, ndim)),
        np.empty((width, width)),
        np.empty((width, width)),
    )
    found: Ints = np.empty((len(row) + 1, 2), np.intp)
    distances, size = np.empty(most), 0
    for gate in range(len(row)):
        k, view, first = row[gate], pose[gate], gate * ends
        reach, own = widen * limits[view, width], covar[k]
        for i in range(len(axes)):
            point[i], variance[i] = mean[k, axes[i]], own[axes[i], axes[i]]
        bending(point, variance, codes[view], numbers[view], bent)
        for d in range(width):
            centre[d], half[d] = predicted[first + ends // 2, d], 0.0
            for side in range(ends - 1):
                shift[side, d] = wrapped(
                    predicted[first + 2 * side, d] - centre[d], angles[view, d]
                )
            bent[d] = bent[d] ** 2 + (_SLACK * (shift[0, d] + shift[1, d])) ** 2
        for end in range(ends):
            sandwich_into(jacobian[first + end], own, spread)
            for d in range(width):
                radius = np.sqrt(reach * (spread[d, d] + limits[view, d] + bent[d]))
                half[d] = max(half[d], radius + max(abs(shift[0, d]), abs(shift[1, d])))

        (start, stop), count, furthest = _stretch(centre, half, view, index), 0, 0
        if size + min(stop - start, most) > len(found):
            found = _grown(found, size, size + min(stop - start, most))
        for place in range(start, stop):
            item, inside = items[place], True
            for d in range(width):
                error[d] = wrapped(values[item, d] - centre[d], angles[view, d])
                inside &= abs(error[d]) <= half[d]
            if not inside:
                continue
            if ends > 1:
                when = (age[item] - ages[view, 1]) / (ages[view, 2] - ages[view, 1] + TINY)
                before, after = when * (when - 1) / 2, when * (when + 1) / 2
                for d in range(width):
                    error[d] -= before * shift[0, d] + after * shift[1, d]
                    error[d] = wrapped(error[d], angles[view, d])
                    for i in range(ndim):
                        slope[d, i] = (1 - when * when) * jacobian[first + 1, d, i]
                        slope[d, i] += (
                            before * jacobian[first, d, i] + after * jacobian[first + 2, d, i]
                        )
                sandwich_into(slope, own, spread)
            for d in range(width):
                for e in range(width):
                    total[d, e] = spread[d, e] + noise[item, d, e]
                total[d, d] += bent[d]
            distance = squared_length(error, total)
            if not distance <= reach or count == most and distance >= distances[furthest]:
                continue
            slot, count = count if count < most else furthest, min(count + 1, most)
            found[size + slot, 0], found[size + slot, 1], distances[slot] = k, item, distance
            for other in range(most if count == most else 0):
                furthest = other if distances[other] > distances[furthest] else furthest
        size += count
    return found[:size, 0], found[:size, 1]
