"""Whether two estimates are of one target, and so when a new track continues an old id.

A track is often lost with its position right and its velocity wrong: in a crowd, a young one may
follow the wrong target for a scan. The target that it was on then starts a new track. Or a target
is hidden for a while: a filter takes each miss as fresh evidence, and ends its track too soon.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.base import Densities, observed_part
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.estimates import Estimates
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table, segment_rank
from stonesoup_msab.core.numerics.linalg import invert, quadratic
from stonesoup_msab.core.numerics.matching import best_matching
from stonesoup_msab.core.sensors.outliers import TAIL_SHARE, log_wild

from .arrivals import Arrivals

_CANDIDATES = 8  # The nearest births that a lost track is compared with.
_REACH = 12.0  # χ² beyond which no lost track can account for a birth.
LONGEST_LOST = 100  # Scans for which a lost track is kept, after which its prior odds are 2e-4.
_RAREST = -1e3  # The log density of new targets outside the prior's box, to keep gains finite.


def log_hidden(scans: Ints) -> Floats:
    """The log odds that a target which vanishes is hidden for just so many scans, and not dead.

    They sum to 1 over all lengths, so a long wait cannot hand an id to any birth that comes by.
    """
    return -np.log(scans * (scans + 1.0))


@dataclass(frozen=True)
class LinkScore:
    """How well pairs of independent Gaussian estimates agree on one target's state.

    Live handover, stock trackers, late scans, windows and hindsight all link tracks by it.
    """

    inverse: Floats  # (..., n, n), of the sum of the two covariances
    distance: Floats  # squared Mahalanobis
    log_peak: Floats

    @classmethod
    def of(cls, difference: Floats, covar: Floats) -> LinkScore:
        """The score of each ``difference`` of means (..., n), given the sum of covariances."""
        size = difference.shape[-1]
        inverse, log_det = invert(covar)
        return cls(
            inverse, quadratic(inverse, difference), -(log_det + size * np.log(2 * np.pi)) / 2
        )

    def log_density(self, heavy_tail: bool = False) -> Floats:
        """log N(difference; 0, the sum of the covariances)."""
        plain = self.log_peak - self.distance / 2
        if not heavy_tail:
            return plain
        wild = log_wild(self.log_peak, self.distance, self.inverse.shape[-1])
        wild = np.log(TAIL_SHARE) + np.logaddexp.reduce(wild, -1)
        return np.logaddexp(np.log1p(-TAIL_SHARE) + plain, wild)


def without_velocity(lost: Densities, prior: Prior) -> Gaussians:
    """These states with what they say of the unobserved axes replaced by the prior."""
    return Gaussians(*prior.extend(*observed_part(lost, prior.observed)))


def successors(
    expected: Densities,
    born: Densities,
    axes: Ints,
    log_new: Floats | None = None,
    owner: Ints | None = None,
    log_there: Floats | None = None,
) -> tuple[Ints, Ints]:
    """Pairs of (lost track, birth) that are more likely one target than a death and a birth.

    ``expected`` says where the lost targets would be now, and they are compared with the births
    on ``axes``. A pair's odds are N(difference; 0, P₁ + P₂) / λ p_B, times the odds that the lost
    target is still there: exp(``log_there``), or else even. ``log_new`` (B,) is log λ p_B; by
    default none is expected. With ``owner``, a track may have several rows of ``expected``.
    """
    if not len(expected) or not len(born):
        return np.arange(0), np.arange(0)
    (mean, covar), (place, spread) = (observed_part(side, axes) for side in (expected, born))
    birth = KDTree(place).query(mean, k=range(1, min(_CANDIDATES, len(born)) + 1))[1]
    row, birth = np.arange(len(mean)).repeat(birth.shape[1]), birth.ravel()
    link = LinkScore.of(place[birth] - mean[row], covar[row] + spread[birth])
    gain = link.log_density()
    gain -= _RAREST if log_new is None else np.maximum(log_new, _RAREST)[birth]
    gain += 0 if log_there is None else log_there[row]
    track = row if owner is None else owner[row]
    usable = (gain > 0) & (link.distance < _REACH)
    usable &= segment_rank(gain * usable, track * len(born) + birth) == 0
    track, birth = track[usable], birth[usable]
    chosen = best_matching(track, birth, gain[usable])
    return track[chosen], birth[chosen]


@dataclass(frozen=True)
class Lost(Table):
    """Tracks that were reported and no longer are, predicted from their last reported states.

    Each has two rows: one that trusts its velocity, and one that does not.
    """

    labels: Ints
    scans: Ints  # since it was last reported
    trusting: Bools
    mean: Floats
    covar: Floats
    log_survival: Floats  # since it was last reported

    @classmethod
    def of(cls, labels: Ints, last: Densities, prior: Prior) -> Lost:
        both = Gaussians.join([Gaussians(last.mean, last.covar), without_velocity(last, prior)])
        trusting = np.arange(len(both)) < len(labels)
        return cls(
            np.tile(labels, 2),
            np.zeros(len(both), int),
            trusting,
            both.mean,
            both.covar,
            np.zeros(len(both)),
        )

    @property
    def states(self) -> Gaussians:
        return Gaussians(self.mean, self.covar)

    def predict(self, interval: Interval) -> Lost:
        """The tracks one scan later, without those that have been lost for too long."""
        moved = self.states.predict(interval.motion)
        log_survival = self.log_survival - interval.decay
        lost = replace(
            self,
            scans=self.scans + 1,
            mean=moved.mean,
            covar=moved.covar,
            log_survival=log_survival,
        )
        return lost.take(lost.scans <= LONGEST_LOST)

    def continued_ids(
        self, births: Estimates, undetected: Undetected, arrivals: Arrivals, prior: Prior
    ) -> dict[int, int]:
        """The lost label that each of these newly reported tracks continues, if any.

        A target that has just been lost is as often there as not.
        """
        points = births.densities.mean[:, prior.observed]
        labels, owner = np.unique(self.labels, return_inverse=True)
        log_new = np.maximum(
            undetected.log_intensity(points, prior),
            arrivals.log_intensity(points, prior) + prior.log_gaussian(points),
        )
        log_there = log_hidden(self.scans) + np.log(2) + self.log_survival
        old, new = successors(
            self.states, births.densities, prior.observed, log_new, owner, log_there
        )
        return dict(zip(births.labels[new].tolist(), labels[old].tolist()))
