"""What a step asks of a birth model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Protocol, TypeVar

import numpy as np

from stonesoup_msab.core.densities.base import Densities, Motion, UpdateContext
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.filters.association import Claims
from stonesoup_msab.core.filters.lmb import LMB
from stonesoup_msab.core.filters.rivals import Rivals
from stonesoup_msab.core.numerics.arrays import Floats, log

from .undetected import Undetected


@dataclass(frozen=True)
class Newborn:
    """Tracks that are about to join a filter."""

    tracks: LMB
    rivals: Rivals | None = None
    names: Sequence[str] = ()  # their ids, if these do not follow from their labels


@dataclass(frozen=True)
class BirthState:
    """What a birth model carries from one scan to the next."""

    undetected: Undetected = field(default_factory=lambda: Undetected(np.zeros(1)))
    pending: Newborn | None = None  # joins at the next scan
    leftover: object = None  # what a stock initiator is still to be given


@dataclass(frozen=True)
class Interval:
    """The time from one scan to the next."""

    length: timedelta
    motion: Motion
    decay: float  # A target lives through it with probability exp(−decay).
    watched: bool = True  # Some sensor was looking.
    fertility: float = 1.0  # The birth rate that has been learnt, over the stated one.

    def decay_of(self, densities: Densities) -> Floats | float:
        """That of each density. A target that stands is not thought to leave while none looks."""
        standing = None if self.watched else self.motion.standing
        if standing is None or not isinstance(densities, Hybrid):
            return self.decay
        still = densities.modes[:, standing.mode]
        return -log(still + (1 - still) * np.exp(-self.decay))


@dataclass(frozen=True)
class Proposal:
    """A scan's births so far, and what they leave to the tracks."""

    context: UpdateContext
    state: BirthState
    available: Floats  # (M,), 1 for a detection that no birth has won
    claims: Claims | None = None  # The tracks' last word, once the proposal is final.


@dataclass(frozen=True)
class BirthOutcome:
    """What a birth model makes of a whole scan."""

    state: BirthState
    newborn: Newborn | None = None  # joins at once
    log_normaliser: float = 0.0  # the births' factor in the scan's likelihood


AnyProposal = TypeVar("AnyProposal", bound=Proposal)
Posterior = TypeVar("Posterior")


class BirthModel(Protocol[AnyProposal]):
    """Where new tracks come from. Each model has its own kind of proposal."""

    def start(self) -> BirthState:
        """The state before the first scan."""
        return BirthState()

    def predict(
        self, state: BirthState, interval: Interval | None, rng: np.random.Generator
    ) -> tuple[BirthState, Newborn | None]:
        """The state at the next scan, and the tracks that join before its update."""
        newborn = state.pending
        if newborn and interval:
            newborn = replace(newborn, tracks=newborn.tracks.predict(interval.motion, 1.0, rng))
        return BirthState(state.undetected), newborn

    def begin(self, context: UpdateContext, state: BirthState) -> AnyProposal:
        """A proposal of no births, in which every detection is available."""

    def propose(self, proposal: AnyProposal, claims: Claims) -> AnyProposal:
        """A final proposal, or one in which births have won detections from the ``claims``."""

    def finish(self, proposal: AnyProposal, scan_number: int) -> BirthOutcome:
        """The outcome of a final proposal."""


class PassiveBirth(BirthModel[Proposal]):
    """A model whose births join before the update, and so take no detection from a track."""

    def begin(self, context: UpdateContext, state: BirthState) -> Proposal:
        return Proposal(context, state, np.ones(len(context.scan)))

    def propose(self, proposal: Proposal, claims: Claims) -> Proposal:
        return replace(proposal, claims=claims)

    def finish(self, proposal: Proposal, scan_number: int) -> BirthOutcome:
        return BirthOutcome(proposal.state)


def update_with_births(
    update: Callable[[Floats], tuple[Posterior, Claims]],
    birth: BirthModel[AnyProposal],
    context: UpdateContext,
    state: BirthState,
) -> tuple[Posterior, Claims, AnyProposal]:
    """Update the tracks and propose births; and again, while births win detections from tracks.

    ``update`` takes how available each detection is, and gives the tracks and their claims. A
    birth model makes its proposal final within a fixed number of rounds.
    """
    proposal = birth.begin(context, state)
    while proposal.claims is None:
        tracks, claims = update(proposal.available)
        proposal = birth.propose(proposal, claims)
    return tracks, claims, proposal
