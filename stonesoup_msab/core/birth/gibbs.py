"""What the birth models that sample tuples share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from typing import TypeVar

import numpy as np
from scipy.special import exprel

from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.numerics.arrays import Floats, log

from .base import BirthModel, BirthState, Interval, Newborn, Proposal
from .births import Births
from .evidence import Evidence
from .fitting import TuplePosteriors
from .undetected import Undetected

SampleTuples = Callable[[Evidence, Floats, np.random.Generator], TuplePosteriors]
"""Given log(1 − r_A) of each detection, the distinct tuples that a sampler finds."""


@dataclass(frozen=True, kw_only=True)
class GibbsProposal(Proposal):
    """A proposal whose births are sampled tuples, with the evidence that weighed them."""

    evidence: Evidence
    births: Births


Search = TypeVar("Search", bound=GibbsProposal)


@dataclass(frozen=True)
class GibbsBirth(BirthModel[Search]):
    """Births from the tuples that ``sample`` finds, each weighed by its evidence."""

    prior: Prior
    make_evidence: Callable[[UpdateContext, Prior, float], Evidence]  # The float is its floor.
    sample: SampleTuples
    birth_rate: float
    birth_interval: timedelta | None
    initial_targets: float
    min_detections: int
    max_association_probability: float  # the paper's τ

    def start(self) -> BirthState:
        return BirthState(Undetected(np.array([self.initial_targets])))

    def aged(self, undetected: Undetected, interval: Interval) -> Undetected:
        """λ after an interval."""
        born, decay = self.birth_rate * interval.fertility, interval.decay
        if self.birth_interval is not None:
            # Those born during the step have had to survive only part of it.
            born *= interval.length / self.birth_interval * exprel(-decay)
        return undetected.aged(np.exp(-decay), born)

    def predict(
        self, state: BirthState, interval: Interval | None, rng: np.random.Generator
    ) -> tuple[BirthState, Newborn | None]:
        state, newborn = super().predict(state, interval, rng)
        if interval:
            state = BirthState(self.aged(state.undetected, interval))
        return state, newborn

    def _no_births(self, context: UpdateContext, state: BirthState) -> GibbsProposal:
        prior = self.prior.over(context.scan.observed)
        evidence = self.make_evidence(context, prior, self._floor(state.undetected))
        none = Births(
            evidence.singles.fits.take(np.arange(0)), np.zeros(0), np.arange(0), np.zeros(0)
        )
        available = np.ones(len(context.scan))
        return GibbsProposal(context, state, available, evidence=evidence, births=none)

    def undetected_after(self, proposal: Proposal) -> Undetected:
        """λ once the sensors of this scan have looked."""
        return proposal.state.undetected.after(proposal.context.scan.coverage, self.prior)

    def _floor(self, undetected: Undetected) -> float:
        """The least log r_U ψ̄ that can matter."""
        return -np.inf

    def _unexplained(self, claims: Claims) -> Floats:
        """log(1 − r_A), with detections whose r_A exceeds the paper's τ ruled out."""
        allowed = claims.log_unassociated >= log(1 - self.max_association_probability)
        return np.where(allowed, claims.log_unassociated, log(0.0))
