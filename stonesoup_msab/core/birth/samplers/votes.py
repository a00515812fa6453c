"""Which crossings of two bearings are worth a chain: those that other bearings pass through.

In a plane, any two bearings cross, so most crossings are nothing. Each other sensor votes for a
crossing with its nearest bearing, by what that would add to log ψ̄. This takes one search of a
sorted list, where a chain takes dozens of fits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.birth.evidence import Evidence, with_entry
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    Bools,
    Floats,
    Ints,
    distinct_rows,
    log,
    segment_max,
)
from stonesoup_msab.core.numerics.linalg import FLAT
from stonesoup_msab.core.sensors.coverage import miss_probability

from .rays import Rays

_MANY = 500  # Crossings, beyond which the lesser rivals are dropped.
_SLACK = 1.0  # Nats by which the votes may fall short of a tuple's log ψ̄.
_BEHIND = 9.0  # Nats below the best crossing of both its bearings, at which a crossing can wait.


@dataclass(frozen=True)
class _Voter:
    """One sensor's bearings in ascending order, with the last before and the first after them."""

    sensor: int
    site: Floats  # (2,)
    angle: Floats
    detection: Ints
    gain: Floats  # log g (1 − r_A) / κ, for a target exactly on each
    variance: float


@dataclass(frozen=True)
class Ballot:
    """The bearings of a scan, sorted by sensor and angle so that they can vote on crossings."""

    evidence: Evidence
    rays: Rays
    voters: list[_Voter]
    unasked: Floats  # (V,): the most that each sensor with no vote could add
    travel: float  # The variance of a target's motion between a detection and the scan's time.

    @classmethod
    def of(
        cls, evidence: Evidence, rays: Rays, loose: Bools, log_unassociated: Floats
    ) -> Ballot | None:
        """A scan's ballot. None in 3D, where few rays meet at all, or with no third sensor."""
        scan, prior, coverage = evidence.scan, evidence.prior, evidence.scan.coverage
        if rays.site.shape[1] != 2 or scan.sensors < 3 or not len(rays):
            return None
        gain, asked, voters = scan.log_peak + log_unassociated, np.zeros(len(scan), bool), []
        for sensor in np.unique(scan.sensor[rays.detection]).tolist():
            bearings = rays.take(scan.sensor[rays.detection] == sensor)
            if (bearings.site == bearings.site[0]).all():
                angle = np.arctan2(bearings.direction[:, 1], bearings.direction[:, 0])
                order = angle.argsort()
                order, asked[bearings.detection] = np.r_[order[-1], order, order[0]], True
                angle = angle[order] + np.r_[-2 * np.pi, 0 * angle, 2 * np.pi]
                detection = bearings.detection[order]
                parts = angle, detection, gain[detection], bearings.variance.max()
                voters.append(_Voter(sensor, bearings.site[0], *parts))
        others = gain + (coverage.log_hit - coverage.log_miss)[scan.sensor] + evidence.slack
        rest = loose & ~asked
        unasked = segment_max(others[rest], scan.sensor[rest], scan.sensors, 0)
        return cls(
            evidence, rays, voters, unasked, prior.square_speed * np.abs(scan.age).max() ** 2
        )

    def elect(self, a: Ints, b: Ints, points: Floats, score: Floats) -> tuple[Ints, Floats]:
        """Choose which crossings of the rays ``a`` and ``b`` to follow up, and score them anew.

        ``score`` is the pair's log r_U ψ̄ as if every sensor saw everywhere. Where many remain,
        only the best of those with the same voters is followed, and none far behind its rivals.
        """
        scan, first, second = self.evidence.scan, self.rays.detection[a], self.rays.detection[b]
        crossed, floor = scan.sensor[np.array([first, second])], self.evidence.floor - _SLACK
        shift, log_hit_odds = self._coverage(points, crossed)
        score = score + shift + self.unasked.sum()
        (x, y) = points[:, self.evidence.prior.position].T
        errors, tuples = self._errors(a, b, x, y), np.full((scan.sensors, len(x)), MISS)
        # A crossing drops out once the best that the remaining voters could give is too little.
        most = [
            max(voter.gain.max() + log_hit_odds[voter.sensor].max(initial=0), 0)
            for voter in self.voters
        ]
        ceiling = np.bincount([voter.sensor for voter in self.voters], most, scan.sensors)
        hope, kept = ceiling.sum() - ceiling[crossed].sum(0), np.arange(len(x))
        for voter in self.voters:
            kept = kept[score[kept] + hope[kept] > floor]
            rows = kept[(crossed[0, kept] != voter.sensor) & (crossed[1, kept] != voter.sensor)]
            vote, detection = _vote(voter, x[rows], y[rows], errors.take(rows, 2), self.travel)
            vote += log_hit_odds[voter.sensor].take(rows, mode="clip")
            score[rows] += np.maximum(vote, 0)
            hope[rows] -= ceiling[voter.sensor]
            tuples[voter.sensor, rows] = np.where(vote > 0, detection, MISS)
        kept = kept[score[kept] > floor]
        if len(kept) <= _MANY:
            return kept, score[kept]
        best = segment_max(np.tile(score[kept], 2), np.append(first[kept], second[kept]), len(scan))
        bar = np.minimum(best[first[kept]], best[second[kept]]) - _BEHIND
        kept = kept[score[kept] > bar]
        kept = kept[np.argsort(-score[kept], kind="stable")]
        tuples = with_entry(
            with_entry(tuples.T[kept], crossed[0, kept], first[kept]),
            crossed[1, kept],
            second[kept],
        )
        kept = kept[distinct_rows(tuples)[0]]
        return kept, score[kept]

    def _coverage(self, points: Floats, crossed: Ints) -> tuple[Floats | float, Floats]:
        """What limited views add to each score; and log pD / (1 − pD), (V, P) or (V, 1)."""
        coverage = self.evidence.scan.coverage
        if not coverage.varying:
            return 0.0, (coverage.log_hit - coverage.log_miss)[:, None]
        chance = coverage.prob_detect_by_sensor(points)
        log_miss = np.log(miss_probability(chance * coverage.exposure))
        shift = (log_miss - coverage.log_miss).T
        return shift.sum(0) - np.take_along_axis(shift, crossed, 0).sum(0), (
            log(chance) - log_miss
        ).T

    def _errors(self, a: Ints, b: Ints, x: Floats, y: Floats) -> Floats:
        """How far each ray's noise moves the crossing, (2, 2, P): along the other ray."""
        rays, shifts = self.rays, []
        way = rays.direction.T[:, a], rays.direction.T[:, b]
        sine = np.abs(way[0][0] * way[1][1] - way[0][1] * way[1][0])
        for ray, along in zip((a, b), way[::-1]):
            square = (x - rays.site[ray, 0]) ** 2 + (y - rays.site[ray, 1]) ** 2
            shifts.append(along * (np.sqrt(square * rays.variance[ray] + self.travel) / sine))
        return np.array(shifts)


def _vote(
    voter: _Voter, x: Floats, y: Floats, errors: Floats, travel: float
) -> tuple[Floats, Ints]:
    """log N(z; h(x), S) (1 − r_A) / κ of the bearing nearest each crossing, and that detection."""
    x, y = x - voter.site[0], y - voter.site[1]
    angle, square = np.arctan2(y, x), x * x + y * y + FLAT
    across = sum((x * error[1] - y * error[0]) ** 2 for error in errors)
    variance = voter.variance + (across / square + travel) / square
    above = voter.angle.searchsorted(angle).clip(1, len(voter.angle) - 1)
    nearest = above - (angle - voter.angle[above - 1] < voter.angle[above] - angle)
    misfit = (angle - voter.angle[nearest]) ** 2 / variance + np.log(variance / voter.variance)
    return voter.gain[nearest] - misfit / 2, voter.detection[nearest]
