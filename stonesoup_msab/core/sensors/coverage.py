"""Detection probability: who looked in a scan, where, and at which tracks.

Births, both filters, reports and hindsight all ask a scan's :class:`Coverage`, and nothing else.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, log, segment_sum
from stonesoup_msab.core.numerics.compiling import portable
from stonesoup_msab.core.numerics.linalg import dot, spread_points

from .discs import Discs, View

_NEVER = float(log(0.0))
_SECOND_DETECTION = 0.01  # Of a target in one pass, as when the period is uneven.
LEAST_MISS = 1e-9
"""A detection probability of 1 is taken as 1 less this, so that a miss has a logarithm."""


@dataclass(frozen=True)
class Timing:
    """What a scan says about when its sensors look."""

    period: Floats  # (V,), in seconds; infinite for a sensor that looks in whole scans
    heard: Bools  # (V,): it has a detection, or the scan lists it. Other looks are only assumed.
    clutter: Floats  # (V,), false detections a look; NaN if not stated
    slowest: float  # the longest time that any sensor takes to look again; 0 if unknown
    site: Floats  # (V, 2) of a sensor with a period; NaN if unknown
    plane: Ints  # (V, 2), its axes of the state for x and y
    azimuth: Floats  # (M,), of each such sensor's detection from its site; NaN if unknown
    self_reporting: Bools  # (V,): it has no scan, and each target reports at a rate of its own
    listening: Floats  # (V,), the seconds within which it hears one emission; 0 if it looks

    @cached_property
    def periodic(self) -> Bools:
        return np.isfinite(self.period)

    @cached_property
    def scanless(self) -> Bools:
        """The sensors that wait for what targets send."""
        return self.self_reporting | (self.listening > 0)


@dataclass(frozen=True)
class TrackExposure:
    """The looks that T predicted tracks have had in this scan, where beams reach them in turn."""

    labels: Ints  # (T,), ascending
    exposure: Floats  # (T, V): a miss has the probability 1 − exposure × pD
    busy: Floats  # (T, V): a detection older than this falls in a pass that has had one already


@dataclass(frozen=True)
class Coverage:
    """Which sensors looked, and each one's chance of detecting a target."""

    looked: Bools  # (V,)
    prob_detect: Floats  # (V,): zero if it did not look, the highest value if it varies
    varying: Mapping[int, View]  # by sensor, for those that looked and whose pD depends on place
    # For a sensor with a period, a scan may hold less than a whole look. These are the share of a
    # look that a newborn is known to have had, and the share that undetected targets have had.
    exposure: Floats  # (V,)
    swept: Floats  # (V,)
    axes: Ints | None = None  # If points are whole states, the axes that ``varying`` takes.
    tracks: TrackExposure | None = None  # Default: every track has had ``exposure``.
    latest_views: Mapping[int, View] = field(default_factory=dict)  # of idle sensors too
    # (V,): on average, the share of ``swept`` in which a target is there to be heard.
    active: Floats | float = 1.0

    @cached_property
    def looks(self) -> Floats:
        """The share (V,) of a whole look that each sensor had."""
        return self.looked * self.swept

    @cached_property
    def log_hit(self) -> Floats:
        return log(self.prob_detect)

    @cached_property
    def log_miss(self) -> Floats:
        return np.log(miss_probability(self.prob_detect * self.exposure))

    @cached_property
    def discs(self) -> Discs:
        return Discs.of(self.varying, len(self.looked), self.axes)

    def exposure_of(self, labels: Ints) -> Floats:
        """The looks (T, V) that each sensor has had at these tracks, be they old or newborn."""
        exposure = self.exposure[None].repeat(len(labels), 0)
        if self.tracks is not None:
            row = self.tracks.labels.searchsorted(labels)
            old = row < len(self.tracks.labels)
            exposure[old] = self.tracks.exposure[row[old]]
        return exposure

    def hit_share(self, track: Ints, sensor: Ints, age: Floats) -> Floats:
        """The factor on pD of detections of these ages, by row of ``tracks``."""
        if self.tracks is None:
            return np.ones(len(age))
        return np.where(age > self.tracks.busy[track, sensor], _SECOND_DETECTION, 1.0)

    def averaged(self) -> Coverage:
        """This coverage for tracks of which no pass was recorded: each has had ``swept``."""
        return replace(self, exposure=self.swept * self.active, tracks=None)

    def only(self, looking: Bools) -> Coverage:
        """This coverage, had only some of the sensors looked."""
        varying = {sensor: view for sensor, view in self.varying.items() if looking[sensor]}
        return replace(
            self, looked=looking, prob_detect=self.prob_detect * looking, varying=varying
        )

    def out_of_view(self, points: Floats) -> Bools:
        """Whether points (K, p) lie beyond the reach of every sensor, from its latest site."""
        if len(self.latest_views) < len(self.looked):
            return np.zeros(len(points), bool)
        views = {sensor: view.reach for sensor, view in self.latest_views.items()}
        latest = replace(self, varying=views, prob_detect=np.ones(len(self.looked)))
        return latest.prob_detect_by_sensor(points).sum(1) == 0

    def at(self, points: Floats, sensor: int) -> Floats:
        """Detection probability at points of shape (..., p)."""
        if sensor not in self.varying or not points.size:
            return np.full(points.shape[:-1], self.prob_detect[sensor])
        flat = points.reshape(-1, points.shape[-1])
        flat = flat if self.axes is None else flat.take(self.axes, 1)
        return self.varying[sensor](flat).reshape(points.shape[:-1])

    def prob_detect_by_row(self, points: Floats, sensor: Ints) -> Floats:
        """The detection probability (P, N) of each of P sensors at its own points (P, N, p)."""
        inside, outside = self.discs.sides(points, 0.0, sensor[:, None])
        chance = self.prob_detect[sensor, None] * inside
        (asked,) = np.any(~(inside | outside), axis=1).nonzero()
        for number in np.unique(sensor[asked]).tolist():
            rows = asked[sensor[asked] == number]
            chance[rows] = self.at(points[rows], number)
        return chance

    def prob_detect_by_sensor(self, points: Floats) -> Floats:
        """Every sensor's detection probability (K, V) at points (K, p)."""
        if not self.varying:
            return self.prob_detect + np.zeros((len(points), 1))
        inside, outside = self.discs.sides(points[:, None], 0.0, slice(None))
        chance, asked = self.prob_detect * inside, ~(inside | outside)
        for number in np.flatnonzero(asked.any(0)).tolist():
            chance[asked[:, number], number] = self.at(points[asked[:, number]], number)
        return chance

    def near(self, mean: Floats, covar: Floats) -> Bools:
        """Whether each sensor may see some of each Gaussian, (K, V)."""
        return ~self.discs.sides(mean[:, None], self.discs.radius(covar)[:, None], slice(None))[1]

    def constant_prob_detect(
        self, mean: Floats, covar: Floats, sensor: Ints
    ) -> tuple[Floats, Ints]:
        """Each sensor's chance over its own Gaussian; and the rows where that may vary instead."""
        inside, outside = self.discs.sides(mean, self.discs.radius(covar), sensor)
        return self.prob_detect[sensor] * inside, np.flatnonzero(~(inside | outside))

    def log_all_missed(self, points: Floats, detected: Bools) -> Floats:
        """Log chance that targets at points (K, p) give nothing to the sensors not in (K, V).

        Each sensor has had the share of a look in ``swept``, as it has on average.
        """
        chance = self.prob_detect_by_sensor(points) * self.swept * self.active
        return np.log(miss_probability(chance * ~detected)).sum(1)

    def log_detection_pattern(self, points: Floats, detected: Bools) -> Floats:
        """Log chance that a target at points (K, N, p) is seen by just the sensors in (K, V)."""
        middle = points.mean(1)
        radius = np.zeros(len(points))
        if self.varying:
            offset = (points - middle[:, None])[..., self.discs.axes]
            radius = np.sqrt(dot(offset, offset).max(1))
        total, row, sensor = self._constant_log_pattern(middle, radius, detected)
        if not len(row):
            return total[:, None] + np.zeros(points.shape[1])
        terms = self._log_terms(points[row], sensor, detected[row, sensor])
        return total[:, None] + segment_sum(terms, row, len(points))

    def expected_log_detection_pattern(
        self, mean: Floats, covar: Floats, detected: Bools
    ) -> Floats:
        """Log chance that each Gaussian's target is seen by just the sensors in (K, V)."""
        if not self.varying:
            return np.where(detected, self.log_hit, self.log_miss).sum(1)
        total, row, sensor = self._constant_log_pattern(mean, self.discs.radius(covar), detected)
        if len(row):
            rows, place = np.unique(row, return_inverse=True)
            points = spread_points(mean[rows], covar[rows])[place]
            terms = segment_sum(
                self._log_terms(points, sensor, detected[row, sensor]), place, len(rows)
            )
            total[rows] += log(np.exp(terms).mean(1))
        return np.maximum(total, _NEVER)

    def _constant_log_pattern(
        self, middle: Floats, radius: Floats, detected: Bools
    ) -> tuple[Floats, Ints, Ints]:
        """The sum over the sensors whose chance is level on each circle; and the other pairs."""
        inside, outside = self.discs.sides(middle[:, None], radius[:, None], slice(None))
        total = (inside & detected) @ self.log_hit + (inside & ~detected) @ self.log_miss
        total += _NEVER * (outside & detected).sum(1)
        row, sensor = np.nonzero(~(inside | outside) & (detected | (self.exposure > 0)))
        return total, row, sensor

    def _log_terms(self, points: Floats, sensor: Ints, detected: Bools) -> Floats:
        chance = self.prob_detect_by_row(points, sensor)
        missed = miss_probability(chance * self.exposure[sensor, None])
        return log(np.where(detected[:, None], chance, missed))


@portable
def miss_probability(prob_detect: Floats) -> Floats:
    """1 − pD, kept above zero so that it has a logarithm."""
    return np.maximum(1 - prob_detect, LEAST_MISS)
