"""The joint density of births that share detections, of which at most one can have each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    Table,
    segment_logsumexp,
    segment_sum,
)

NEGLIGIBLE = 1e-3
"""A probability that may be misplaced, by taking rivals as independent or by capping hypotheses."""

_MOST_CHOICES = 5000  # Ways to choose in one cluster, beyond which its births stay independent.


@dataclass(frozen=True)
class Rivals(Table):
    """The K tuples behind some births. No two that share a detection can both be true."""

    birth: Ints  # (K,)
    tuples: Ints  # (K, V)
    probability: Floats  # (K,), its marginal
    log_odds: Floats  # (K,), against no target, were it alone

    def clusters(self) -> Iterator[tuple[Ints, Bools, Floats]]:
        """Each group of B births that contest detections, the most doubtful first.

        Gives their numbers (B,), each set of them that could exist (H, B), and its log probability.
        """
        likely = self.take(self.probability > NEGLIGIBLE)
        if not len(likely):
            return
        row, sensor = np.nonzero(likely.tuples >= 0)
        uses = csr_matrix((np.ones(len(row)), (likely.birth[row], likely.tuples[row, sensor])))
        count, cluster = connected_components(uses @ uses.T)
        existence = segment_sum(self.probability, self.birth, self.birth.max() + 1)[: len(cluster)]
        doubt = segment_sum(existence * (1 - existence), cluster, count) * (
            np.bincount(cluster) > 1
        )
        for number in np.argsort(-doubt, kind="stable")[: np.count_nonzero(doubt > NEGLIGIBLE)]:
            births = np.flatnonzero(cluster == number)
            if joint := likely._enumerate(births):
                yield births, *joint

    def _enumerate(self, births: Ints) -> tuple[Bools, Floats] | None:
        """A choice of one tuple or none for each birth weighs the product of its tuples' odds."""
        choices: list[tuple[tuple[bool, ...], frozenset[int], float]] = [((), frozenset(), 0.0)]
        for birth in births:
            variants = self.take(self.birth == birth)
            options = [
                (set(row[row >= 0].tolist()), odds)
                for row, odds in zip(variants.tuples, variants.log_odds)
            ]
            choices = [((*exists, False), used, weight) for exists, used, weight in choices] + [
                ((*exists, True), used | members, weight + odds)
                for exists, used, weight in choices
                for members, odds in options
                if used.isdisjoint(members)
            ]
            if len(choices) > _MOST_CHOICES:
                return None
        sets, same = np.unique([choice[0] for choice in choices], axis=0, return_inverse=True)
        log_weight = segment_logsumexp(
            np.array([choice[2] for choice in choices]), same.ravel(), len(sets)
        )
        return sets, log_weight - np.logaddexp.reduce(log_weight)
