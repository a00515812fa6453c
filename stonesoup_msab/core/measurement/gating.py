"""Find the detections that could belong to each of many Gaussians, without trying every pair.

The index is a sorted sweep. A gate is an ellipse of its own size and shape, in a space that may
wrap at ±π, and differs from sensor to sensor; one binary search serves all sensors at once, where
a k-d tree would need one tree a sensor and one radius for all axes.
"""

from __future__ import annotations

from functools import reduce
from operator import and_

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, ranges, segment_max, wrap
from stonesoup_msab.core.numerics.linalg import identity, invert, quadratic, sandwich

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
        keys = _keys(scan.pose[detection], place)
        order = keys.argsort(kind="stable")
        self._keys, self._detection = keys[order], detection[order]
        if scan.rewind:
            self._ages = [
                sign * _pose_maxima(sign * scan.age, scan.pose, count) for sign in (1, -1)
            ]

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
        starts, counts = self._sweep(predicted, half, pose)

        gated = [(row[:0], row[:0])]
        blocks = [counts.nonzero()[0]]
        if counts.sum() > _BLOCK:
            blocks = np.split(
                blocks[0], np.flatnonzero(np.diff(counts[blocks[0]].cumsum() // _BLOCK)) + 1
            )
        for block in blocks:
            which, place = ranges(starts[block], counts[block])
            query, detection = block[which], self._detection[place]
            error = self._scan.innovation(predicted.take(query, 0), detection)
            (boxed,) = reduce(and_, (np.abs(error) <= half.take(query, 0)).T).nonzero()
            query, detection = query[boxed], detection[boxed]
            error, total = error.take(boxed, 0), spread.take(query, 0)
            if scan.rewind:
                arguments = mean.take(row[query], 0), pose[query], scan.age[detection]
                then, jacobian = scan.predict_earlier(*arguments)
                error = scan.innovation(then, detection)
                total = sandwich(jacobian, covar.take(row[query], 0))
            total = total + scan.noise.take(detection, 0)
            if isinstance(bent, np.ndarray):
                total += bent[query, :, None] * identity(bent.shape[1])
            distance = quadratic(invert(total)[0], error)
            inside = distance <= reach[query]
            if counts[block].max(initial=0) > most:
                inside &= _nearest(query, np.minimum(distance / reach[query], 1), most)
            gated.append((row[query[inside]], detection[inside]))
        rows, detections = map(np.concatenate, zip(*gated))
        return rows, detections

    def _boxes(
        self, mean: Floats, covar: Floats, row: Ints, pose: Ints, reach: Floats
    ) -> tuple[Floats, Floats, Floats, Floats | float]:
        """Each gate's centre (K, D), its H P H' (K, D, D), and its box's half widths (K, D).

        Last is the variance of the linearisation's error (K, D), which widens the gate.
        """
        scan, bent = self._scan, 0.0

        def box(predicted: Floats, spread: Floats) -> tuple[Floats, Floats, Floats]:
            variance = np.einsum("kii->ki", spread) + self._variance.take(pose, 0) + bent
            return predicted, spread, np.sqrt(reach[:, None] * variance)

        if scan.linear and len(scan.poses.kernels) == 1 and not scan.rewind:
            # Every pose then measures the same.
            predicted, jacobian = scan.predict(mean, np.zeros(len(mean), int))
            return *box(predicted.take(row, 0), sandwich(jacobian, covar).take(row, 0)), bent
        mean, covar = mean.take(row, 0), covar.take(row, 0)
        if not scan.linear:
            bent = scan.linearisation_error(mean, covar, pose)[1] ** 2  # type: ignore[assignment]
        if not scan.rewind:
            predicted, jacobian = scan.predict(mean, pose)
            return *box(predicted, sandwich(jacobian, covar)), bent
        # The box must hold the gate at the times of the pose's oldest and newest detections.
        ends = (scan.predict_earlier(mean, pose, age[pose]) for age in self._ages)
        old, new = (box(predicted, sandwich(jacobian, covar)) for predicted, jacobian in ends)
        shift = wrap(new[0] - old[0], scan.poses.angles[pose]) / 2
        return old[0] + shift, new[1], np.maximum(old[2], new[2]) + np.abs(shift), bent

    def _sweep(self, predicted: Floats, half: Floats, pose: Ints) -> tuple[Ints, Ints]:
        """Where each gate's stretch of the index starts, and its length."""
        along = np.arange(len(pose)) * half.shape[1] + self._axis[pose]
        centre, radius = predicted.take(along), half.take(along)
        if self._scan.wraps:
            # Just under a full turn, so that no detection is met twice.
            wraps = self._wraps[pose]
            centre = wrap(centre, wraps)
            radius = np.where(wraps, radius.clip(0, np.pi - 1e-12), radius)
        starts = self._keys.searchsorted(_keys(pose, centre - radius))
        stops = self._keys.searchsorted(_keys(pose, centre + radius), "right")
        return starts, np.maximum(stops - starts, 0)


def _nearest(query: Ints, share: Floats, most: int) -> Bools:
    """The ``most`` least shares, from 0 to 1, of each query. One plain sort, as there are many."""
    start, stop = query.searchsorted(query), query.searchsorted(query, "right")
    # The earlier pair wins a tie.
    key = query - query[:1] + share / 2 + (np.arange(len(query)) - start) * 1e-9
    return key <= np.sort(key)[np.minimum(start + most, stop) - 1]


def _keys(pose: Ints, place: Floats) -> np.ndarray:
    """Complex numbers sort by real part first, so these sort by view and then by place."""
    keys = np.empty(len(pose), complex)
    keys.real, keys.imag = pose, place
    return keys


def _pose_maxima(values: Floats, pose: Ints, count: int) -> Floats:
    if not count:
        return values
    return np.maximum.reduceat(values, pose.searchsorted(np.arange(count)))
