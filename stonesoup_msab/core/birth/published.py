"""The paper's birth model: a share of λ for each sampled tuple, joining at the next scan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.filters.lmb import finite_logit

from .base import BirthOutcome, BirthState, Interval, Newborn
from .births import Births
from .evidence import tuple_sums
from .gibbs import GibbsBirth, GibbsProposal
from .undetected import Undetected


@dataclass(frozen=True)
class PublishedBirth(GibbsBirth[GibbsProposal]):
    """The birth model as the paper has it."""

    max_probability: float  # the paper's r_B,max
    at_once: bool = False  # Births join in their own scan, as a stock tracker's do.

    def aged(self, undetected: Undetected, interval: Interval) -> Undetected:
        return Undetected(np.array([self.birth_rate]))

    def begin(self, context: UpdateContext, state: BirthState) -> GibbsProposal:
        return self._no_births(context, state)

    def propose(self, proposal: GibbsProposal, claims: Claims) -> GibbsProposal:
        """r_B = min(r_B,max, λ r̂), where r̂ ∝ r_U ψ̄ sums to 1 over the distinct sampled tuples."""
        log_unassociated = self._unexplained(claims)
        fits = self.sample(proposal.evidence, log_unassociated, proposal.context.rng)
        score = fits.log_evidence + tuple_sums(log_unassociated, fits.tuples)
        expected = float(proposal.state.undetected.expected.mean())
        probability = np.minimum(
            self.max_probability, expected * np.exp(score - np.logaddexp.reduce(score))
        )
        births = Births(fits, probability, np.arange(len(fits)), finite_logit(probability))
        kept = ((fits.tuples >= 0).sum(1) >= self.min_detections) & (probability > 0)
        return replace(proposal, births=births.where(kept), claims=claims)

    def finish(self, proposal: GibbsProposal, scan_number: int) -> BirthOutcome:
        """Each birth is named (k + 1, J), counting a sensor's detections from 1."""
        scan, tuples = proposal.context.scan, proposal.births.best.tuples
        first = scan.sensor.searchsorted(np.arange(scan.sensors))
        names = [
            f"({scan_number + 1}, {tuple(members)})"
            for members in np.where(tuples < 0, 0, tuples - first + 1).tolist()
        ]
        pending = Newborn(proposal.births.as_tracks(proposal.evidence), names=names)
        state = BirthState(self.undetected_after(proposal), None if self.at_once else pending)
        return BirthOutcome(state, pending if self.at_once else None)
