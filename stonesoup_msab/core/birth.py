"""From one scan to its births: sample tuples, weigh them, and settle disputes with tracks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, best_rows, distinct_rows, log, maxima, sums
from .association import Claims
from .evidence import Evidence, tuple_sums
from .existence import group_variants, published_probabilities, tuple_probabilities, usage
from .fitting import Fits
from .lmb import LMB, log_odds_of
from .undetected import Undetected

Sample = Callable[[Floats, float], Fits]
"""Given log(1 − r_A) and the least log r_U ψ̄ that can matter, the distinct tuples sampled."""

Contest = Callable[[Floats], Claims]
"""Given how available each detection is to existing tracks, their claims on it."""

_MOST_ROUNDS = 6
_DISPUTED = np.log(0.998)  # A track has a stake in a detection whose 1 − r_A is below this.
_BUDGET = 100_000  # Tuples, beyond which no more rivals are looked for.
_LIKELY = 0.5
_LEAST_VARIANT = 1e-3  # Share of a birth's probability.


@dataclass(frozen=True)
class Births:
    """B births, each with one or more variants of its tuple."""

    variants: Fits
    probability: Floats  # of each variant
    birth: Ints  # of each variant, from 0 to B - 1

    @property
    def existence(self) -> Floats:
        return np.minimum(sums(self.probability, self.birth, self.birth.max(initial=-1) + 1), 1)

    @property
    def best(self) -> Fits:
        return self.variants.take(best_rows(self.probability, self.birth, len(self.existence)))

    def where(self, rows: Bools) -> Births:
        """Only these variants."""
        return Births(
            self.variants.take(rows),
            self.probability[rows],
            np.unique(self.birth[rows], return_inverse=True)[1],
        )

    def plus(self, others: Births) -> Births:
        return Births(
            Fits.join([self.variants, others.variants]),
            np.append(self.probability, others.probability),
            np.append(self.birth, others.birth + len(self.existence)),
        )

    def as_tracks(self, evidence: Evidence) -> LMB:
        existence = self.existence
        rows = np.flatnonzero(
            self.probability
            >= _LEAST_VARIANT * maxima(self.probability, self.birth, len(existence))[self.birth]
        )
        pieces, row, log_share = evidence.split(self.variants.take(rows))
        owner, weight = self.birth[rows[row]], self.probability[rows[row]] * np.exp(log_share)
        return LMB(
            np.arange(len(existence)),
            log_odds_of(existence),
            owner,
            weight / sums(weight, owner, len(existence))[owner],
            evidence.densities(pieces)[0],
            pieces.tuples,
        )


def posterior_births(
    evidence: Evidence,
    sample: Sample,
    contest: Contest,
    undetected: Undetected,
    least: float,
    min_detections: int,
    most_claimed: float,
) -> Births:
    """Births with their posterior existence, down to ``least``.

    The last call of ``contest`` is the one that leaves to the births what they have won.
    """
    count = len(evidence.scan)
    evidence.floor = floor = float(log(least) - log(undetected.expected.max()))
    log_available, log_left = np.zeros(count), np.zeros(count)
    claims = contest(np.ones(count))
    pool = evidence.singles.fits.take(np.arange(0))
    settled = Births(pool, np.zeros(0), np.zeros(0, int))
    held = np.zeros(count)  # By likely births that are not settled, whose rivals are wanted.
    for round_ in range(_MOST_ROUNDS):
        log_free = unexplained(claims, most_claimed) + log_left
        pool = Fits.join([pool, sample(log_free + log(1 - held), floor)])
        pool = pool.take(distinct_rows(pool.tuples)[0])
        log_odds = (
            undetected.log_at(pool.mean, evidence.prior)
            + pool.log_evidence
            + tuple_sums(log_free, pool.tuples)
        )
        worthy = (log_odds > log(least)) & ((pool.tuples >= 0).sum(1) >= min_detections)
        pool, log_odds = pool.take(worthy), log_odds[worthy]
        if not len(pool):
            return settled
        leaders, group = np.unique(group_variants(pool, log_odds, count), return_inverse=True)
        births = Births(pool, tuple_probabilities(pool.tuples, log_odds, group, count), group)

        won, waiting = _disputes(births, claims)
        if won.any():
            winners = births.where(won[group])
            # A winner keeps its best tuple alone: left a choice, it would seem to leave the track
            # a detection that a second birth could then take.
            settled, used = (
                settled.plus(winners),
                usage(winners.existence, winners.best.tuples, count),
            )
            used = np.minimum(used, 1)
            # The births' message to the tracks leaves out the tracks' own message to them.
            log_stake = log(used) - np.log(np.maximum(1 - used, 1e-30)) - claims.log_free
            log_available -= np.logaddexp(0, log_stake)
            claims = contest(np.exp(log_available))
            log_left[used > 0] = log(0.0)
            pool, births = pool.take(~won[group]), births.where(~(won | waiting)[group])
            held = np.zeros(count)
            continue
        likely = pool.tuples[leaders[births.existence > _LIKELY]]
        before, held = held, np.isin(np.arange(count), likely).astype(float)
        exhausted = len(pool) > _BUDGET or round_ and (held <= before).all()
        if exhausted or not _crowded(pool, log_odds, held):
            break
    births = settled.plus(births)
    return births.where((births.existence >= least)[births.birth])


def unexplained(claims: Claims, most_claimed: float) -> Floats:
    """log(1 − r_A), with detections whose r_A exceeds the paper's τ ruled out."""
    return np.where(claims.log_free >= log(1 - most_claimed), claims.log_free, log(0.0))


def _disputes(births: Births, claims: Claims) -> tuple[Bools, Bools]:
    """Of the likely births that take from a track, those that win now and those that must wait.

    Only a track's strongest challenger wins in a round, since r_A of its other detections rises
    once it has lost these.
    """
    existence, best = births.existence, births.best
    birth, sensor = np.nonzero((best.tuples >= 0) & (existence > _LIKELY)[:, None])
    detection = best.tuples[birth, sensor]
    disputed = (claims.log_free[detection] < _DISPUTED) & (claims.claimant[detection] >= 0)
    birth, track = birth[disputed], claims.claimant[detection[disputed]]
    strength = (best.log_evidence + tuple_sums(claims.log_free, best.tuples))[birth]
    champion = birth[best_rows(strength, track, track.max(initial=-1) + 1)[track]]
    waiting = sums(champion != birth, birth, len(existence)) > 0
    return np.isin(np.arange(len(existence)), birth) & ~waiting, waiting


def _crowded(pool: Fits, log_odds: Floats, held: Floats) -> bool:
    """Whether likely tuples mix the winners' detections with others, which may hide a target."""
    loose_ends = tuple_sums(1 - held, pool.tuples) > 0
    mixed = loose_ends & (tuple_sums(held, pool.tuples) > 0) & (log_odds > 0)
    left = np.unique(pool.tuples[mixed])
    return bool((held[left[left >= 0]] == 0).sum() >= 2)


def published_births(
    sample: Sample,
    claims: Claims,
    expected: float,
    most: float,
    min_detections: int,
    most_claimed: float,
) -> Births:
    """The paper's birth set: one birth for each distinct sampled tuple, with a share of λ."""
    log_free = unexplained(claims, most_claimed)
    fits = sample(log_free, -np.inf)
    probability = published_probabilities(fits, log_free, expected, most)
    births = Births(fits, probability, np.arange(len(fits)))
    return births.where(((fits.tuples >= 0).sum(1) >= min_detections) & (probability > 0))
