"""The probability that a new target exists, where sampled tuples compete for detections.

With Poisson births of mean λ, a set of tuples that share no detection has the product of their
odds λ r_U ψ̄ as its weight. Variants of one target's tuple form a group, of which at most one is
true, and belief propagation weighs the groups against each other.
"""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.filters.association import detection_usage, log_contention
from stonesoup_msab.core.numerics.arrays import (
    LARGEST_LOG,
    Floats,
    Ints,
    log,
    segment_argmax,
    segment_max,
    segment_sum,
    sum_of_others,
)
from stonesoup_msab.core.numerics.linalg import mahalanobis_squared

from .fitting import TuplePosteriors

_SAME_PLACE = 9.0  # χ² within which two tuples with a common detection are one target.
_MOST_ITERATIONS = 60  # Messages that have not settled by then are cycling.
_SETTLED = 1e-3  # In nats: a change that no report would show.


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


def tuple_probabilities(
    tuples: Ints, log_odds: Floats, group: Ints, detections: int
) -> tuple[Floats, float]:
    """The probability that each tuple is a new target, and the log total weight of all sets.

    Groups are numbered from 0.
    """
    groups, sensors = int(group.max(initial=-1)) + 1, tuples.shape[1]
    # An edge joins a group to a detection, or to a sensor's miss.
    choice = np.where(tuples >= 0, tuples, detections + np.arange(sensors))
    keys, edge = np.unique(group[:, None] * (detections + sensors) + choice, return_inverse=True)
    edge = edge.reshape(tuples.shape)
    edge_group, edge_choice = np.divmod(keys, detections + sensors)
    cell = np.empty(len(keys), dtype=int)
    cell[edge] = group[:, None] * sensors + np.arange(sensors)
    shared = np.flatnonzero(
        (edge_choice < detections) & (np.bincount(edge_choice)[edge_choice] > 1)
    )
    log_spare = np.zeros(len(keys))  # To a group: the log chance that no other has the detection.

    def beliefs() -> tuple[Floats, Floats, Floats]:
        """Weights of the tuples and of no target, over each group's largest; and its log."""
        log_weight = log_odds + log_spare[edge].sum(1)
        peak = segment_max(log_weight, group, groups, 0.0)
        return np.exp(log_weight - peak[group]), np.exp(-peak), peak

    weight, absent, peak = beliefs()
    claim = np.zeros(0)
    for _ in range(_MOST_ITERATIONS if len(shared) else 0):
        using = segment_sum(weight.repeat(sensors), edge.ravel(), len(keys))
        without = sum_of_others(using, cell, groups * sensors) + absent[edge_group]
        log_claim = log(using[shared]) - log(without[shared]) - log_spare[shared]
        claim = np.exp(np.minimum(log_claim, LARGEST_LOG))
        rivals = sum_of_others(claim, edge_choice[shared], detections)
        change = -np.log1p(rivals) - log_spare[shared]
        # Damped, since rivals that share several detections would otherwise swap for ever.
        log_spare[shared] += 0.5 * change
        weight, absent, peak = beliefs()
        if np.abs(change).max() < _SETTLED:
            break
    total = absent + segment_sum(weight, group, groups)
    log_total = float((np.log(total) + peak).sum())
    log_total += log_contention(claim, np.exp(log_spare[shared]), edge_choice[shared], detections)
    return _feasible(weight / total[group], tuples, detections), log_total


def _feasible(probability: Floats, tuples: Ints, detections: int) -> Floats:
    """Scale down tuples whose detection is used more than once, as unsettled messages allow."""
    excess = np.log(np.maximum(detection_usage(probability, tuples, detections), 1.0))
    return probability * np.exp(-np.append(excess, 0.0)[tuples].max(1, initial=0))
