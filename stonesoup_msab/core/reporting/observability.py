"""Whether a track's recent detections fix its position.

A steady bearing from one site is strong evidence of something, anywhere along the ray. Such a
track is kept, so that its bearings start nothing else, but it is not reported until a range or a
bearing from elsewhere says where it is.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints
from stonesoup_msab.core.sensors.coverage import miss_probability
from stonesoup_msab.core.sensors.scan import PreparedScan

_SILENT = np.log(0.025)  # A sensor has lost a track once its run of misses is this unlikely.
_CROSSING = 1 - np.cos(np.radians(2))  # Lines of sight that cross at less fix nothing.
_PLACES = 7  # In the prior, at which lines of sight are compared; most of them decide.


@dataclass(frozen=True)
class PositionObservability:
    """Each track's recent record with each sensor. Never changed."""

    labels: Ints  # (T,), ascending
    hits: Ints  # (T, V), up to 2, since the sensor last lost the track
    silence: Floats  # (T, V), the log probability of its misses since its last hit
    placed: Bools  # (T,), whether it had a fix when it was last detected
    # By sensor, from its latest site: the directions that it measures at a few places, (N, p, p).
    directions: Mapping[int, Floats] = field(default_factory=dict)
    blind: bool = False  # All the sensors together cannot fix a position.

    @classmethod
    def none(cls, sensors: int) -> PositionObservability:
        return cls(
            np.zeros(0, int), np.zeros((0, sensors), int), np.zeros((0, sensors)), np.zeros(0, bool)
        )

    def after(
        self, scan: PreparedScan, estimates: Estimates, prior: Prior
    ) -> PositionObservability:
        known = np.isin(estimates.labels, self.labels)
        rows, hit = self.labels.searchsorted(estimates.labels[known]), estimates.tuples >= 0
        hits, silence, placed = np.zeros(hit.shape, int), np.zeros(hit.shape), ~known
        hits[known] = self.hits[rows]
        silence[known] = self.silence[rows]
        placed[known] = self.placed[rows]
        # A listener's silence is as likely the target's own.
        exposure = scan.coverage.exposure_of(estimates.labels) * (scan.timing.listening == 0)
        log_miss = np.log(miss_probability(exposure * scan.coverage.prob_detect))
        silence = np.where(hit, 0, silence + log_miss)
        hits = np.where(silence > _SILENT, np.minimum(hits + hit, 2), 0)
        directions = {**self.directions, **_directions(scan, prior)}

        matrices = np.zeros((scan.sensors, _PLACES, *[len(prior.position)] * 2))
        matrices[list(directions)] = list(directions.values()) or 0
        if len(directions) == scan.sensors and not _spans(matrices.sum(0)):
            return PositionObservability(
                estimates.labels, hits, silence, estimates.reported, directions, blind=True
            )
        (judged,) = (estimates.reported & hits.any(1)).nonzero()
        total = np.einsum("tv,vnij->tnij", hits[judged], matrices)
        # A first fix must not rest on one detection, which may be clutter on a steady bearing.
        leaning = (hits[judged] > 0) & ~_spans(total[:, None] - matrices)
        helped = (hits[judged] * ~_spans(matrices)).any(1)
        now = placed & estimates.reported
        now[judged] = _spans(total) & (placed[judged] | ~helped | ~leaning.any(1))
        return PositionObservability(estimates.labels, hits, silence, now, directions)


def _directions(scan: PreparedScan, prior: Prior) -> dict[int, Floats]:
    """Each sensor's Σ u u', over the unit vectors u along which it measures position."""
    poses = len(scan.poses.sensor)
    # At the prior's mean velocity, which is mostly rest: a rate then counts for nothing.
    places = np.tile(prior.mean, (_PLACES, 1))
    places[:, prior.position] = prior.points[:_PLACES, prior.position]
    jacobian = scan.predict(np.tile(places, (poses, 1)), np.arange(poses).repeat(_PLACES))[1][
        :, :, prior.position
    ]
    unit = jacobian / np.maximum(np.linalg.norm(jacobian, axis=2, keepdims=True), TINY)
    outer = (unit.swapaxes(1, 2) @ unit).reshape(poses, _PLACES, *[len(prior.position)] * 2)
    return dict(zip(scan.poses.sensor.tolist(), outer))


def _spans(matrices: Floats) -> Bools:
    """Whether directions (..., N, p, p) cover all of position at most of the N places."""
    return (np.linalg.eigvalsh(np.nan_to_num(matrices))[..., 0] > _CROSSING).sum(-1) > _PLACES / 2
