"""The default birth model: posterior existence, with births and tracks contesting detections."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.base import UpdateContext
from stonesoup_msab.core.filters.association import Claims, detection_usage
from stonesoup_msab.core.filters.lmb import LEAST_DOUBT
from stonesoup_msab.core.filters.rivals import Rivals
from stonesoup_msab.core.filters.tuples import tuple_probabilities
from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    distinct_rows,
    log,
    segment_argmax,
    segment_sum,
)

from .base import BirthOutcome, BirthState, Newborn
from .births import Births
from .evidence import tuple_sums
from .existence import group_variants
from .fitting import TuplePosteriors
from .gibbs import GibbsBirth, GibbsProposal
from .undetected import Undetected

_MOST_ROUNDS = 4  # Of sampling in one scan. Only a dense crowd needs more than two.
_DISPUTED = np.log(0.998)  # A track has a stake in a detection whose 1 − r_A is below this.
_BUDGET = 20_000  # Tuples, beyond which no more rivals are looked for.
_LIKELY = 0.5  # The existence from which a birth takes detections away from a track.
_LEAST_UNUSED = 1e-30  # Keeps finite the stake of a birth that is certain.


@dataclass(frozen=True, kw_only=True)
class _Search(GibbsProposal):
    """A proposal under way. Until it is final, ``births`` have won detections from tracks."""

    pool: TuplePosteriors  # the other tuples found so far
    contenders: Births  # those of them that do not wait on a winner
    log_available: Floats  # (M,)
    log_left: Floats  # (M,): 0, or the log of 0 for a detection that a winner holds
    rounds: int = 0
    log_normaliser: float = 0.0  # of the sum over all sets of ``births``


@dataclass(frozen=True)
class PosteriorBirth(GibbsBirth[_Search]):
    """A tuple's odds of being a new target are λ r_U ψ̄."""

    min_existence: float

    def _floor(self, undetected: Undetected) -> float:
        return float(log(self.min_existence) - log(undetected.expected.max()))

    def begin(self, context: UpdateContext, state: BirthState) -> _Search:
        empty, zeros = self._no_births(context, state), np.zeros(len(context.scan))
        return _Search(
            **vars(empty),
            pool=empty.births.variants,
            contenders=empty.births,
            log_available=zeros,
            log_left=zeros,
        )

    def propose(self, search: _Search, claims: Claims) -> _Search:
        """Sample and weigh tuples until some win detections from a track, or no more are found."""
        count, pool, births = len(search.context.scan), search.pool, search.contenders
        log_unassociated = self._unexplained(claims) + search.log_left
        log_total = births.log_total()
        held = np.zeros(count)  # By likely births, so that the next round looks for their rivals.
        for round_ in range(search.rounds, _MOST_ROUNDS):
            sampled = self.sample(
                search.evidence, log_unassociated + log(1 - held), search.context.rng
            )
            pool, log_odds = self._candidates(search, [pool, sampled], log_unassociated)
            if not len(pool):
                return replace(search, claims=claims)
            leaders, group = np.unique(group_variants(pool, log_odds, count), return_inverse=True)
            probability, log_total = tuple_probabilities(pool.tuples, log_odds, group, count)
            births = Births(pool, probability, group, log_odds)
            won, waiting = _disputes(births, claims)
            if won.any():
                return _settle(replace(search, rounds=round_ + 1), births, won, waiting, claims)
            likely = pool.tuples[leaders[births.existence > _LIKELY]]
            before, held = held, np.isin(np.arange(count), likely).astype(float)
            exhausted = len(pool) > _BUDGET or round_ and (held <= before).all()
            if exhausted or not _crowded(pool, log_odds, held):
                break
        births = search.births.plus(births)
        births = births.where((births.existence >= self.min_existence)[births.birth])
        log_normaliser = search.log_normaliser + log_total
        return replace(search, births=births, claims=claims, log_normaliser=log_normaliser)

    def _candidates(
        self, search: _Search, sampled: list[TuplePosteriors], log_unassociated: Floats
    ) -> tuple[TuplePosteriors, Floats]:
        """The distinct tuples that are likely enough and large enough, with log λ r_U ψ̄."""
        pool = TuplePosteriors.join(sampled)
        if not len(pool):
            return pool, np.zeros(0)
        pool = pool.take(distinct_rows(pool.tuples)[0])
        log_odds = (
            search.state.undetected.log_at(pool.mean[:, search.evidence.prior.position], self.prior)
            + pool.log_evidence
            + tuple_sums(log_unassociated, pool.tuples)
        )
        large = (pool.tuples >= 0).sum(1) >= self.min_detections
        worthy = large & (log_odds > log(self.min_existence))
        return pool.take(worthy), log_odds[worthy]

    def finish(self, search: _Search, scan_number: int) -> BirthOutcome:
        births, state = search.births, BirthState(self.undetected_after(search))
        # A Poisson number of new targets is expected to be detected, whatever the scan holds.
        detected = search.state.undetected.expected.mean() - state.undetected.expected.mean()
        newborn = None
        if len(births.birth):
            rivals = Rivals(
                births.birth, births.variants.tuples, births.probability, births.log_odds
            )
            newborn = Newborn(births.as_tracks(search.evidence), rivals)
        return BirthOutcome(state, newborn, search.log_normaliser - float(detected))


def _settle(search: _Search, births: Births, won: Bools, waiting: Bools, claims: Claims) -> _Search:
    """Set the winners aside, and make their detections less available to the tracks."""
    winners, count = births.where(won[births.birth]), len(search.available)
    # Their totals leave out r_U, since the tracks will allow for them through ``available``.
    unopposed = winners.log_odds - tuple_sums(claims.log_unassociated, winners.variants.tuples)
    log_total = replace(winners, log_odds=unopposed).log_total()
    # Their rivals are out of the running, so their odds are now just what their existence says.
    doubt = np.maximum(1 - winners.existence, LEAST_DOUBT)[winners.birth]
    winners = replace(winners, log_odds=log(winners.probability / doubt))
    # A winner keeps its best tuple alone: left a choice, it would seem to leave the track a
    # detection that a second birth could then take.
    used = np.minimum(detection_usage(winners.existence, winners.best.tuples, count), 1)
    # The births' message to the tracks leaves out the tracks' own message to them.
    log_stake = log(used) - np.log(np.maximum(1 - used, _LEAST_UNUSED)) - claims.log_unassociated
    log_available = search.log_available - np.logaddexp(0, log_stake)
    return replace(
        search,
        births=search.births.plus(winners),
        pool=births.variants.take(~won[births.birth]),
        contenders=births.where(~(won | waiting)[births.birth]),
        log_normaliser=search.log_normaliser + log_total,
        available=np.exp(log_available),
        log_available=log_available,
        log_left=np.where(used > 0, log(0.0), search.log_left),
    )


def _disputes(births: Births, claims: Claims) -> tuple[Bools, Bools]:
    """Which births win their detections from a track in this round, and which must wait.

    Only a track's strongest challenger wins in a round, since r_A of its other detections rises
    once it has lost these.
    """
    existence, best = births.existence, births.best
    birth, sensor = np.nonzero((best.tuples >= 0) & (existence > _LIKELY)[:, None])
    detection = best.tuples[birth, sensor]
    disputed = (claims.log_unassociated[detection] < _DISPUTED) & (claims.claimant[detection] >= 0)
    birth, track = birth[disputed], claims.claimant[detection[disputed]]
    strength = (best.log_evidence + tuple_sums(claims.log_unassociated, best.tuples))[birth]
    champion = birth[segment_argmax(strength, track, track.max(initial=-1) + 1)[track]]
    waiting = segment_sum(champion != birth, birth, len(existence)) > 0
    return np.isin(np.arange(len(existence)), birth) & ~waiting, waiting


def _crowded(pool: TuplePosteriors, log_odds: Floats, held: Floats) -> bool:
    """Whether likely tuples mix the winners' detections with others, which may hide a target."""
    loose_ends = tuple_sums(1 - held, pool.tuples) > 0
    mixed = loose_ends & (tuple_sums(held, pool.tuples) > 0) & (log_odds > 0)
    left = np.unique(pool.tuples[mixed])
    return bool((held[left[left >= 0]] == 0).sum() >= 2)
