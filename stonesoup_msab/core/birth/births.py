"""The births of one scan, as tuples with probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.filters.lmb import LMB, finite_logit
from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    segment_argmax,
    segment_logsumexp,
    segment_max,
    segment_sum,
)

from .evidence import Evidence
from .fitting import TuplePosteriors

_LEAST_VARIANT = 1e-3  # Of a birth's likeliest variant, for another to be a component of its track.


@dataclass(frozen=True)
class Births:
    """B births, each with one or more variants of its tuple."""

    variants: TuplePosteriors
    probability: Floats  # of each variant
    birth: Ints  # of each variant, from 0 to B - 1
    log_odds: Floats  # of each variant against no target, were it alone

    @property
    def existence(self) -> Floats:
        return np.minimum(
            segment_sum(self.probability, self.birth, self.birth.max(initial=-1) + 1), 1
        )

    @property
    def best(self) -> TuplePosteriors:
        """The likeliest variant of each birth."""
        return self.variants.take(segment_argmax(self.probability, self.birth, len(self.existence)))

    def log_total(self) -> float:
        """The log of the summed odds of every set of these births, if they share no detection."""
        if not len(self.birth):
            return 0.0
        log_odds = segment_logsumexp(self.log_odds, self.birth, self.birth.max() + 1)
        return float(np.logaddexp(0, log_odds).sum())

    def where(self, rows: Bools) -> Births:
        """The births that are left if only some variants are kept."""
        return Births(
            self.variants.take(rows),
            self.probability[rows],
            np.unique(self.birth[rows], return_inverse=True)[1],
            self.log_odds[rows],
        )

    def plus(self, others: Births) -> Births:
        return Births(
            TuplePosteriors.join([self.variants, others.variants]),
            np.append(self.probability, others.probability),
            np.append(self.birth, others.birth + len(self.existence)),
            np.append(self.log_odds, others.log_odds),
        )

    def as_tracks(self, evidence: Evidence) -> LMB:
        """A track for each birth, whose components are the modes of its variants."""
        existence = self.existence
        rows = np.flatnonzero(
            self.probability
            >= _LEAST_VARIANT
            * segment_max(self.probability, self.birth, len(existence))[self.birth]
        )
        densities, row, share = evidence.split(self.variants.take(rows))
        owner, weight = self.birth[rows[row]], self.probability[rows[row]] * share
        return LMB(
            np.arange(len(existence)),
            finite_logit(existence),
            owner,
            weight / segment_sum(weight, owner, len(existence))[owner],
            densities,
            self.variants.tuples[rows[row]],
        )
