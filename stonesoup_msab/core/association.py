"""Marginal association probabilities between tracks and one sensor's detections.

Belief propagation as in Williams and Lau (2014), on a list of gated pairs. It is exact where the
pairs form no loop.
"""
from __future__ import annotations

import numpy as np

from .arrays import Floats, Ints, sum_of_others

_MOST_ITERATIONS = 200
_SETTLED = 1e-3


def propagate(odds: Floats, track: Ints, detection: Ints, tracks: int,
              detections: int) -> tuple[Floats, Floats]:
    """For each pair: the chance that no other track has the detection, and the track's spare.

    ``odds`` weighs a pair against the track giving no detection. The spare is the chance that
    the track has no other detection, so ``odds * spare`` is its claim on this one, and the
    pair's marginal is c / (1 + c) with c = ``odds * spare * unclaimed``.
    """
    unclaimed = np.ones(len(odds))
    contested = np.bincount(detection).max(initial=0) > 1
    for _ in range(_MOST_ITERATIONS):
        spare = 1 / (1 + sum_of_others(odds * unclaimed, track, tracks))
        if not contested:
            break
        before, unclaimed = unclaimed, 1 / (1 + sum_of_others(odds * spare, detection, detections))
        if (np.abs(unclaimed - before) <= _SETTLED * before).all():
            break
    return unclaimed, spare
