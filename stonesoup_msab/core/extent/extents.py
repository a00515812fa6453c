"""Each track's extent, and whether it has one.

A large target's detections fall afresh in each look, anywhere on it. Small targets in company give
the same pattern again. Each track carries the odds between the two.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import linear_sum_assignment

from stonesoup_msab.core.numerics.arrays import Floats
from stonesoup_msab.core.reporting.handover import LinkScore

from .cells import log_count

SUREST = 6.0, 10.0
"""The log odds of being a point, and large, stay within these, so a track can change its mind."""
# The most that one look moves them each way. A large target may repeat a pattern by chance, but
# points can hardly all leave their places.
_ONE_LOOK = 1.5, 10.0
_WHOLE = 0.5  # The chance that a sensor gives a large target one detection, at its centre.
_LEAST_MISS = 0.1  # A point is trusted no further than this to be detected again.
_MEMORY = 30.0  # Detections over which an extent is averaged, so that it turns with its target.
_SLENDER = 0.01  # The least variance of an extent, over its greatest.
_COUNTING, _LEAST_EXTRA = 0.2, 0.2  # The weight of one look in γ, and the least γ.


@dataclass(frozen=True)
class Extent:
    """One track's ellipse, as a random matrix with forgetting, and its count of detections."""

    log_odds: float  # of being large
    scatter: Floats  # (2, 2), summed, without the sensors' noise
    freedom: float
    extra: float  # γ, its mean detections in a look besides the first
    # By sensor, where its latest detections lay from the track, (N, 2).
    latest: Mapping[int, Floats] = field(default_factory=dict)

    @classmethod
    def fresh(cls, length: float, count: int = 1) -> Extent:
        """That of a track born of so many detections, where large targets are about this long."""
        log_odds = min(2.0 * count - 3, SUREST[1])
        return cls(log_odds, np.eye(2) * length**2 / 12, 1.0, max(count - 1.0, 1.0))

    @cached_property
    def covar(self) -> Floats:
        """X, the covariance of its detections about its centre, were it large."""
        values, vectors = np.linalg.eigh(self.scatter / self.freedom)
        return vectors * np.maximum(values, _SLENDER * np.abs(values).max()) @ vectors.T

    def evidence(
        self,
        sensor: int,
        offsets: Floats,
        log_ratios: Floats,
        noise: Floats,
        doubt: Floats,
        prob_detect: float,
    ) -> float:
        """The log Bayes factor for being large, from one look's ``offsets`` (N, 2) from the track.

        ``log_ratios`` (N,) weigh them as its own against clutter. ``noise`` is their covariance,
        and ``doubt`` that of the track's place. Under points, each detection repeats one of the
        latest look's; or else it is clutter, or a point that was missed, if there may be several.
        """
        before = self.latest.get(sensor, np.zeros((1, 2)) if self.log_odds <= 0 else None)
        if before is None:
            return 0.0
        log_miss = np.log(max(1 - prob_detect, _LEAST_MISS))
        anywhere = LinkScore.of(offsets, self.covar + noise + doubt).log_density()
        again = LinkScore.of(offsets[:, None] - before, 2 * noise + doubt).log_density()
        if len(before) == 1:  # The track itself says best where its only point is.
            again = np.maximum(again, LinkScore.of(offsets[:, None], noise + doubt).log_density())
        new = np.full(len(offsets), log_miss) if self.log_odds > 0 else np.minimum(-log_ratios, 0)
        gain = np.maximum(again - (anywhere + new)[:, None] + np.log(prob_detect) - log_miss, 0)
        points = gain[linear_sum_assignment(gain, maximize=True)].sum()
        points += new.sum() + len(before) * log_miss
        large = np.log(1 - _WHOLE) + log_count(len(offsets), self.extra)
        return float(
            np.logaddexp(large, np.log(_WHOLE) + self.log_whole(offsets, noise + doubt)) - points
        )

    def log_whole(self, offsets: Floats, covar: Floats) -> float:
        """The log likelihood that a look gave just its centre, over that it fell anywhere on it."""
        if len(offsets) > 1:
            return -np.inf
        tight, wide = LinkScore.of(
            offsets.repeat(2, 0), np.array([covar, covar + self.covar])
        ).log_density()
        return float(tight - wide)

    def weighed(self, evidence: float) -> Extent:
        """Add one look's evidence to the odds."""
        log_odds = self.log_odds + min(max(evidence, -_ONE_LOOK[0]), _ONE_LOOK[1])
        log_odds = min(max(log_odds, -SUREST[0]), SUREST[1])
        return self if log_odds == self.log_odds else replace(self, log_odds=log_odds)

    def with_cell(self, places: Floats, noise: Floats) -> Extent:
        """Add one look's detections (N, 2), whose sensor has this noise."""
        apart, more = places - places.mean(0), len(places) - 1
        kept = np.exp(-more / _MEMORY)
        return replace(
            self,
            scatter=kept * self.scatter + apart.T @ apart - more * noise,
            freedom=kept * self.freedom + more,
            extra=max(self.extra + _COUNTING * (more - self.extra), _LEAST_EXTRA),
        )
