"""The probability that a new target exists, where sampled tuples compete for detections.

With Poisson births of mean λ, a set of tuples that share no detection has the product of their
odds λ r_U ψ̄ as its weight. Variants of one target's tuple form a group, of which at most one is
true, and belief propagation weighs the groups against each other.
"""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import Floats, Ints, segment_argmax, segment_sum
from stonesoup_msab.core.numerics.linalg import mahalanobis_squared

from .fitting import TuplePosteriors

_SAME_PLACE = 9.0  # χ² within which two tuples with a common detection are one target.


def group_variants(fits: TuplePosteriors, log_odds: Floats, detections: int) -> Ints:
    """Group the variants of each target's tuple, and give each tuple the row of its leader.

    Best first, a tuple leads unless it is a variant of a leader: one with which it shares two
    detections, or its only one, or one and a place. So no two leaders share more than one
    detection, which belief propagation would count as separate conflicts.
    """
    leader = np.full(len(fits), -1)
    waiting = np.argsort(-log_odds, kind="stable")
    size = (fits.tuples >= 0).sum(1)
    while len(waiting):
        tuples = fits.tuples[waiting]
        row, sensor = np.nonzero(tuples >= 0)
        first = np.full(detections, len(waiting))
        np.minimum.at(first, tuples[row, sensor], row)
        rival = first[tuples[row, sensor]]
        leads = segment_sum(rival != row, row, len(waiting)) == 0
        leader[waiting[leads]] = waiting[leads]

        met = leads[rival] & (rival != row)
        pair, shared = np.unique(row[met] * len(waiting) + rival[met], return_counts=True)
        a, b = waiting[pair // len(waiting)], waiting[pair % len(waiting)]
        distance = mahalanobis_squared(fits.mean[a] - fits.mean[b], fits.covar[a] + fits.covar[b])
        variant = np.flatnonzero((shared > 1) | (size[a] == 1) | (distance < _SAME_PLACE))
        closeness = shared[variant] + 1 / (2 + distance[variant])
        chosen = segment_argmax(closeness, a[variant], len(fits))
        chosen = variant[chosen[chosen >= 0]]
        leader[a[chosen]] = b[chosen]
        waiting = waiting[leader[waiting] < 0]
    return leader
