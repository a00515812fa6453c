"""Find the detections that could belong to each of many Gaussians, without trying every pair.

The index is a sorted sweep. A gate is an ellipse of its own size and shape, in a space that may
wrap at ±π, and differs from sensor to sensor; one binary search serves all sensors at once, where
a k-d tree would need one tree a sensor and one radius for all axes.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    first_not_below,
    segment_max,
    wrap,
    wrapped,
)
from stonesoup_msab.core.numerics.compiling import (
    Bools1,
    Bools2,
    Floats1,
    Floats2,
    Floats3,
    Ints1,
    compiled,
)
from stonesoup_msab.core.numerics.linalg import invert_in_place, sandwich

from .scan import PreparedScan

MARGIN = 7.0
"""A gate ends where a detection is this many nats less likely than a miss."""

MOST_IN_GATE = 64
"""The nearest detections of one pose that a gate keeps, so that a pile-up costs linear memory."""

_BEYOND = 9.0  # Times a Gaussian's covariance: a view further off could not draw it in.
_BLOCK = 500_000  # Candidate pairs tested at once, which bounds the memory used.


class Gate:
    """The index of one scan."""

    def __init__(self, scan: PreparedScan) -> None:
        self._scan = scan
        count, width = len(scan.poses.sensor), scan.values.shape[1]
        variance = scan.variance
        self._variance = _pose_maxima(variance, scan.pose, count)
        gain = scan.log_peak + (scan.coverage.log_hit - scan.coverage.log_miss)[scan.sensor]
        self._reach = 2 * segment_max(gain + MARGIN, scan.pose, count, MARGIN)
        # Sweep along the axis on which a pose's detections lie furthest apart.
        span = sum(_pose_maxima(sign * scan.values, scan.pose, count) for sign in (1, -1))
        self._axis = np.argmax(span / np.sqrt(self._variance), axis=1) if width else scan.pose
        self._wraps = scan.poses.angles[np.arange(count), self._axis]
        detection = np.arange(len(scan))
        place = scan.values[detection, self._axis[scan.pose]]
        if scan.wraps:
            place, again = wrap(place, self._wraps[scan.pose]), detection[self._wraps[scan.pose]]
            detection = np.concatenate([detection, again, again])
            place = np.concatenate([place, place[again] - 2 * np.pi, place[again] + 2 * np.pi])
        order = np.lexsort((place, scan.pose[detection]))
        self._place, self._detection = place[order], detection[order]
        self._edges = scan.pose[self._detection].searchsorted(np.arange(count + 1))
        if scan.rewind:
            self._ages = [
                sign * _pose_maxima(sign * scan.age, scan.pose, count) for sign in (1, -1)
            ]

    def crowding(self, among: Bools) -> Ints:
        """How many of these lie within 2σ of each detection (M,), if more than a gate holds."""
        scan, counted = self._scan, np.append(0, among[self._detection].cumsum())
        index, sigma = (self._place, self._edges, self._axis, self._wraps), np.sqrt(scan.variance)
        starts, counts = _stretches(scan.values, 2 * sigma, scan.pose, *index)
        rows, near = among & (counted[starts + counts] - counted[starts] > MOST_IN_GATE), 0 * counts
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
        reach = widen**2 * self._reach[pose]
        predicted, spread, half, bent = self._boxes(mean, covar, row, pose, reach)
        index = self._place, self._edges, self._axis, self._wraps
        starts, counts = _stretches(predicted, half, pose, *index)
        blocks, gated = [counts.nonzero()[0]], []
        if counts.sum() > _BLOCK:
            cuts = np.flatnonzero(np.diff(counts[blocks[0]].cumsum() // _BLOCK)) + 1
            blocks = np.split(blocks[0], cuts)
        for block in blocks:
            measured = scan.values, scan.pose, scan.poses.angles
            query, detection = _in_boxes(
                predicted, half, block, starts, counts, self._detection, *measured
            )
            centre, total, each = predicted, spread, query
            if scan.rewind:
                arguments = mean.take(row[query], 0), pose[query], scan.age[detection]
                centre, jacobian = scan.predict_earlier(*arguments)
                total, each = sandwich(jacobian, covar.take(row[query], 0)), np.arange(len(query))
            distance = _distances(
                centre, total, each, bent, query, detection, scan.noise, *measured
            )
            share = distance / reach[query]
            inside = share <= 1
            if len(query) > most and np.bincount(query).max() > most:
                inside &= _nearest(query, np.minimum(share, 1), most)
            gated.append((row[query[inside]], detection[inside]))
        rows, detections = gated[0] if len(gated) == 1 else map(np.concatenate, zip(*gated))
        return rows, detections

    def _boxes(
        self, mean: Floats, covar: Floats, row: Ints, pose: Ints, reach: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Each gate's centre (K, D), its H P H' (K, D, D), and its box's half widths (K, D).

        Last is the variance of the linearisation's error (K, D), which widens the gate.
        """
        scan = self._scan
        bent: Floats = np.zeros((len(row), scan.values.shape[1]))

        def box(predicted: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
            variance = spread.diagonal(0, 1, 2) + self._variance.take(pose, 0) + bent
            return predicted, spread, np.sqrt(reach[:, None] * variance)

        if scan.linear and len(scan.poses.kernels) == 1 and not scan.rewind:
            # Every pose then measures the same.
            predicted, jacobian = scan.predict(mean, np.zeros(len(mean), int))
            return *box(predicted.take(row, 0), sandwich(jacobian, covar).take(row, 0)), bent
        mean, covar = mean.take(row, 0), covar.take(row, 0)
        if not scan.linear:
            bent = scan.linearisation_error(mean, covar, pose)[1] ** 2
        if not scan.rewind:
            predicted, jacobian = scan.predict(mean, pose)
            return *box(predicted, sandwich(jacobian, covar)), bent
        # The box must hold the gate at the times of the pose's oldest and newest detections.
        ends = (scan.predict_earlier(mean, pose, age[pose]) for age in self._ages)
        old, new = (box(predicted, sandwich(jacobian, covar)) for predicted, jacobian in ends)
        shift = wrap(new[0] - old[0], scan.poses.angles[pose]) / 2
        return old[0] + shift, new[1], np.maximum(old[2], new[2]) + np.abs(shift), bent


@compiled
def _stretches(
    predicted: Floats2,
    half: Floats2,
    pose: Ints1,
    place: Floats1,
    edges: Ints1,
    axis: Ints1,
    wraps: Bools1,
) -> tuple[Ints, Ints]:
    """Where each gate's stretch of the index starts, and its length."""
    starts, counts = np.empty(len(pose), np.intp), np.empty(len(pose), np.intp)
    for gate in range(len(pose)):
        view = pose[gate]
        centre, radius = wrapped(predicted[gate, axis[view]], wraps[view]), half[gate, axis[view]]
        if wraps[view]:  # Just under a full turn, so that no detection is met twice.
            radius = min(radius, np.pi - 1e-12)
        low = high = first_not_below(place, centre - radius, edges[view], edges[view + 1])
        while high < edges[view + 1] and place[high] <= centre + radius:
            high += 1
        starts[gate], counts[gate] = low, high - low
    return starts, counts


@compiled
def _in_boxes(
    predicted: Floats2,
    half: Floats2,
    gates: Ints1,
    starts: Ints1,
    counts: Ints1,
    index: Ints1,
    values: Floats2,
    pose: Ints1,
    angles: Bools2,
) -> tuple[Ints, Ints]:
    """The pairs of one of the ``gates`` and a detection of its stretch that lies in its box."""
    total, size = 0, 0
    for gate in gates:
        total += counts[gate]
    query, detection = np.empty(total, np.intp), np.empty(total, np.intp)
    for gate in gates:
        for item in index[starts[gate] : starts[gate] + counts[gate]]:
            inside = True
            for i in range(values.shape[1]):
                error = wrapped(values[item, i] - predicted[gate, i], angles[pose[item], i])
                inside &= abs(error) <= half[gate, i]
            query[size], detection[size] = gate, item
            size += inside
    return query[:size], detection[:size]


@compiled
def _distances(
    centre: Floats2,
    spread: Floats3,
    each: Ints1,
    bent: Floats2,
    query: Ints1,
    detection: Ints1,
    noise: Floats3,
    values: Floats2,
    pose: Ints1,
    angles: Bools2,
) -> Floats:
    """χ² of each detection in its gate, whose centre and H P H' are in the row ``each``."""
    size, distance = values.shape[1], np.zeros(len(query))
    error, total = np.empty(size), np.empty((size, size))
    for pair in range(len(query)):
        row, item = each[pair], detection[pair]
        for i in range(size):
            error[i] = wrapped(values[item, i] - centre[row, i], angles[pose[item], i])
            for j in range(size):
                total[i, j] = spread[row, i, j] + noise[item, i, j]
            total[i, i] += bent[query[pair], i]
        invert_in_place(total)
        for i in range(size):
            for j in range(size):
                distance[pair] += error[i] * total[i, j] * error[j]
    return distance


def _nearest(query: Ints, share: Floats, most: int) -> Bools:
    """The ``most`` least shares, from 0 to 1, of each query. One plain sort, as there are many."""
    start, stop = query.searchsorted(query), query.searchsorted(query, "right")
    # The earlier pair wins a tie.
    key = query - query[:1] + share / 2 + (np.arange(len(query)) - start) * 1e-9
    return key <= np.sort(key)[np.minimum(start + most, stop) - 1]


def _pose_maxima(values: Floats, pose: Ints, count: int) -> Floats:
    if not count:
        return values
    return np.maximum.reduceat(values, pose.searchsorted(np.arange(count)))
