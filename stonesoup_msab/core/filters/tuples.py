"""Belief propagation among whole tuples that compete for detections."""

from __future__ import annotations

import numpy as np

from stonesoup_msab.core.numerics.arrays import (
    LARGEST_LOG,
    Floats,
    Ints,
    log,
    segment_max,
    segment_sum,
    sum_of_others,
)

from .association import detection_usage, log_contention

_MOST_ITERATIONS = 60  # Messages that have not settled by then are cycling.
_SETTLED = 1e-3  # In nats: a change that no report would show.


def tuple_probabilities(
    tuples: Ints, log_odds: Floats, group: Ints, detections: int
) -> tuple[Floats, float]:
    """The probability that each tuple is true, and the log total weight of all sets of them.

    At most one tuple of a group is true. Groups are numbered from 0.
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
