"""Whether each scanning sensor can see each track (after Brekke, Hem and Tokle, 2021).

A camera sees less of a body that nearer ones cover. And a target that reports of itself may be one
that a radar cannot see at all: a run of misses then shows that, and not that the target has gone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints
from stonesoup_msab.core.sensors.boxes import BoxKernel, covered_shares
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Forecast, Hits, Mark

_CHANGE = 0.003  # That a look finds a target newly hidden, or newly visible.


@dataclass(frozen=True)
class Visibility(Mark):
    """How well each of V sensors sees each of T tracks, if they exist."""

    visible: Floats  # (T, V), the probability that it can be seen at all
    reports: Bools  # (T,), whether it has reported of itself. Any other target is visible.
    covered: Floats  # (T, V), the square of the share of its box that nearer tracks cover

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Visibility:
        shape = tracks, sensors
        return cls(np.full(shape, 0.5), np.zeros(tracks, bool), np.zeros(shape))

    @staticmethod
    def applies(scan: PreparedScan) -> bool:
        own = scan.timing.self_reporting
        return bool(scan.traits.cameras or own.any() and not own.all())

    def predict(self, ahead: Forecast) -> tuple[Visibility, Forecast]:
        scan, covered = ahead.scan, _covered(ahead)
        visible = self.visible + _CHANGE * (1 - 2 * self.visible) * ahead.exposure
        share = np.where(self.reports[:, None] & ~scan.timing.self_reporting, visible, 1)
        share = share * (1 - scan.traits.occlusion * covered)
        ratios = Ratios(lambda track, detection: share[track, scan.sensor[detection]])
        return Visibility(visible, self.reports, covered), ahead.weighed(ratios, share)

    def update(self, hits: Hits) -> Visibility:
        """v ← h + (1 − h) (v − p) / (1 − p), where a hit has the probability h, and had p."""
        hit, coverage = hits.expected(), hits.scan.coverage
        chance = coverage.exposure_of(hits.tracks.labels) * coverage.prob_detect
        chance = np.minimum(chance, self.visible * coverage.prob_detect) * self.reports[:, None]
        visible = hit + (1 - hit) * (self.visible - chance) / np.maximum(1 - chance, TINY)
        reports = self.reports | (hit @ hits.scan.timing.self_reporting > 0.5)
        return Visibility(visible, reports, self.covered)


def _covered(ahead: Forecast) -> Floats:
    scan, tracks = ahead.scan, ahead.tracks
    covered = np.zeros((len(tracks.labels), scan.sensors))
    if not scan.traits.cameras or len(covered) < 2:
        return covered
    points, solid = tracks.estimates(0.0).densities.mean, tracks.existence * ahead.real
    for sensor, rows, shares in covers(scan, points):
        covered[rows, sensor] = (1 - (1 - shares * solid[rows]).prod(1)) ** 2
    return covered


def covers(scan: PreparedScan, points: Floats) -> Iterator[tuple[int, Ints, Floats]]:
    """Each camera, the K states that it sees, and the share (K, K) of each that another hides."""
    inside = scan.coverage.prob_detect_by_sensor(points[:, scan.observed]) > 0
    for sensor, (kernel, geometry) in scan.traits.cameras.items():
        if len(rows := np.flatnonzero(inside[:, sensor])) > 1:
            seen = points[rows][:, scan.sensed], geometry[None]
            depth = cast(BoxKernel, kernel).depth(*seen)
            yield sensor, rows, covered_shares(kernel.measure(*seen)) * (depth < depth[:, None])
