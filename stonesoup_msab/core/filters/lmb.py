"""The labelled multi-Bernoulli filter: an iterated corrector with belief-propagation marginals."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from stonesoup_msab.core.densities.base import Densities, Motion, UpdateContext
from stonesoup_msab.core.densities.own_times import exact_posteriors
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    TINY,
    Bools,
    Floats,
    Ints,
    log,
    segment_argmax,
    segment_max,
    segment_sum,
)
from stonesoup_msab.core.sensors.coverage import miss_probability

from .association import Claims, Pairing
from .corrector import updated
from .estimates import Estimates
from .mixtures import nearby_groups
from .rivals import Rivals
from .tuples import tuple_probabilities

_GONE = 0.1  # Well under a half, which is what each of two tracks on one target has.
_FAIR = 0.01  # Of a track's likeliest tuple, for another to be taken in its place.

LEAST_DOUBT = 1e-12
"""No target exists more surely than 1 less this, so that enough misses can end any track."""


@dataclass(frozen=True)
class LMB:
    """T tracks, each a mixture over the ways that it may have been detected. Never changed."""

    labels: Ints  # (T,), ascending
    log_odds: Floats  # (T,), of existence
    owner: Ints  # (C,), the track of each component
    weight: Floats  # (C,), summing to 1 over a track
    densities: Densities  # C of them
    tuples: Ints  # (C, V), the detections of this scan that each component used

    @classmethod
    def of(cls, densities: Densities, existence: Floats, sensors: int) -> LMB:
        """One track for each density, with no detection from any of the sensors."""
        index, tuples = np.arange(len(densities)), np.full((len(densities), sensors), MISS)
        return cls(index, finite_logit(existence), index, np.ones(len(index)), densities, tuples)

    @property
    def existence(self) -> Floats:
        return expit(self.log_odds)

    def with_densities(self, densities: Densities) -> LMB:
        return self if densities is self.densities else replace(self, densities=densities)

    def undetected(self, sensors: int) -> LMB:
        return replace(self, tuples=np.full((len(self.owner), sensors), MISS))

    def predict(self, motion: Motion, survival: Floats | float, rng: np.random.Generator) -> LMB:
        """r ← r Σ w p_S and w ∝ w p_S, and each component moves."""
        weight = self.weight
        if isinstance(survival, np.ndarray):
            weight = weight * survival + TINY
            survival = segment_sum(weight, self.owner, len(self.labels))
            weight = weight / survival[self.owner]
        dying = expit(-self.log_odds) + self.existence * (1 - survival)
        log_odds = log(self.existence * survival) - np.log(np.maximum(dying, LEAST_DOUBT))
        moved = self.densities.predict(motion, rng)
        return replace(self, log_odds=log_odds, weight=weight, densities=moved)

    def split(
        self, rows: Ints, others: Densities, share: Floats | float, rng: np.random.Generator
    ) -> LMB:
        index = np.append(np.arange(len(self.owner)), rows)
        weight = np.append(self.weight, share * self.weight[rows])
        weight[rows] *= 1 - share
        densities = self.densities.plus(others, rng)
        return LMB(
            self.labels, self.log_odds, self.owner[index], weight, densities, self.tuples[index]
        )

    def update(
        self, context: UpdateContext, available: Floats, refined: bool = True
    ) -> tuple[LMB, Claims]:
        """Update with each sensor in turn."""
        scan, densities = context.scan, self.densities
        pairing = Pairing(context, densities, self.owner)
        mixtures = self.log_odds, self.owner, self.weight
        given = (
            mixtures,
            pairing.turns,
            pairing.emissions,
            scan.sensor,
            scan.sensors,
            available,
            densities.beam,
            refined,
        )
        (log_odds, owner, weight), densities, tuples, ancestor, claims, contention = updated(
            context, densities, given
        )
        # Each track's own totals multiply, turn by turn, to the growth of 1 + its odds.
        growth = (np.logaddexp(0, log_odds) - np.logaddexp(0, self.log_odds)).sum()
        exact = exact_posteriors(context, densities, self.densities, ancestor, tuples)
        posterior = LMB(self.labels, log_odds, owner, weight, exact, tuples)
        if len(pairing.emissions[0]):
            return self._contested(posterior, context, len(available))
        return posterior, pairing.claims(claims, available, float(contention + growth))

    def _contested(self, alone: LMB, context: UpdateContext, count: int) -> tuple[LMB, Claims]:
        """Weigh tracks that were each updated ``alone`` against each other, by their whole tuples.

        One detection says little of who has emitted, so sensor by sensor every track would get the
        first, and then need only one of the rest.
        """
        coverage, tracks = context.scan.coverage, len(self.labels)
        # A track that loses was silent, which its own update may have ruled out too soon.
        seen = coverage.prob_detect_by_sensor(self.densities.mean[:, context.scan.observed])
        missed = miss_probability(seen * coverage.exposure_of(self.labels)[self.owner]).prod(1)
        silent, absent = self.components()[2] * missed, expit(-self.log_odds)
        unheard = absent + segment_sum(silent, self.owner, tracks)
        rows = np.flatnonzero((alone.tuples >= 0).any(1))
        owner, tuples = alone.owner[rows], alone.tuples[rows]
        log_odds = (alone.log_odds + log(absent / unheard))[owner] + log(alone.weight[rows])
        heard, log_total = tuple_probabilities(tuples, log_odds, owner, count)
        left = np.maximum(1 - segment_sum(heard, owner, tracks), LEAST_DOUBT) / unheard
        chance = np.append(silent * left[self.owner], heard) + TINY
        owners = np.append(self.owner, owner)
        existence = segment_sum(chance, owners, tracks)
        posterior = LMB(
            self.labels,
            log(existence) - log(absent * left),
            owners,
            chance / existence[owners],
            self.densities.plus(alone.densities.take(rows), context.rng),
            np.vstack([self.undetected(tuples.shape[1]).tuples, tuples]),
        )
        # A tuple's claim is shared among its detections, since a birth multiplies theirs.
        row, sensor = np.nonzero(tuples >= 0)
        detection, each = tuples[row, sensor], np.exp(log_odds / (tuples >= 0).sum(1))[row]
        claimant = np.append(owner[row], -1)[segment_argmax(each, detection, count)]
        free = -np.log1p(segment_sum(each, detection, count))
        return posterior, Claims(free, claimant, float(np.log(unheard).sum()) + log_total)

    def plus(self, births: LMB, rng: np.random.Generator, rivals: Rivals | None = None) -> LMB:
        """An LMB holds marginals alone, so it has no use for ``rivals``."""
        if not len(self.labels):
            return births
        if not len(births.labels):
            return self
        return LMB(
            np.concatenate([self.labels, births.labels]),
            np.concatenate([self.log_odds, births.log_odds]),
            np.concatenate([self.owner, births.owner + len(self.labels)]),
            np.concatenate([self.weight, births.weight]),
            self.densities.plus(births.densities, rng),
            np.concatenate([self.tuples, births.tuples]),
        )

    def in_order(self) -> LMB:
        """The same tracks with their labels ascending, once ``plus`` has added older ones."""
        order = self.labels.argsort()
        owner = order.argsort()[self.owner]
        return replace(self, labels=self.labels[order], log_odds=self.log_odds[order], owner=owner)

    def keep(self, tracks: Bools) -> LMB:
        if tracks.all():
            return self
        rows = np.flatnonzero(tracks[self.owner])
        return LMB(
            self.labels[tracks],
            self.log_odds[tracks],
            (tracks.cumsum() - 1)[self.owner[rows]],
            self.weight[rows],
            self.densities.take(rows),
            self.tuples[rows],
        )

    def reduce(self, rng: np.random.Generator) -> LMB:
        """Merge each track's components into a few, heaviest first."""
        tracks, densities = len(self.labels), self.densities.settled()
        if len(self.owner) == tracks:
            return replace(self, densities=densities)
        leaders, group = nearby_groups(densities, self.weight, self.owner, tracks)
        return LMB(
            self.labels,
            self.log_odds,
            self.owner[leaders],
            segment_sum(self.weight, group, len(leaders)),
            densities.merge(self.weight, group, len(leaders), rng),
            self.tuples[leaders],
        )

    def components(self) -> tuple[Ints, Ints, Floats]:
        return self.owner, self.tuples, self.weight * self.existence[self.owner]

    def estimates(self, threshold: float) -> Estimates:
        """Each track's heaviest component: a mean over distant ones would lie at none of them."""
        rows = segment_argmax(self.weight, self.owner, len(self.labels))
        existence = self.existence
        return Estimates(
            self.labels,
            existence,
            existence > threshold,
            self.densities.take(rows),
            self.tuples[rows],
        )

    def exclusive(self) -> tuple[Ints, Floats]:
        """A tuple for each track, no two with a common detection, and the probability of each.

        A track that very probably does not exist gets all misses.
        """
        existence = self.existence
        chance = self.weight * existence[self.owner]
        tuples = np.full((len(self.labels), self.tuples.shape[1]), MISS)
        probability = 1 - segment_sum(
            chance * (self.tuples >= 0).any(1), self.owner, len(existence)
        )
        best = segment_max(chance, self.owner, len(existence))[self.owner]
        order = np.argsort(-chance, kind="stable")
        order = order[((chance > _FAIR * best) & (existence[self.owner] > _GONE))[order]].tolist()
        waiting, taken = set(self.owner[order].tolist()), set[int]()
        for row in order:
            members, track = self.tuples[row], self.owner[row]
            if track in waiting and taken.isdisjoint(members.tolist()):
                tuples[track] = members
                waiting.remove(track)
                taken.update(members[members >= 0].tolist())
                probability[track] = chance[row] if members.max() >= 0 else probability[track]
        # A track with no whole tuple left pieces one together from what is free of its likeliest.
        for row in (row for row in order if self.owner[row] in waiting):
            for sensor, member in enumerate(self.tuples[row].tolist()):
                if (
                    member != MISS
                    and member not in taken
                    and tuples[self.owner[row], sensor] == MISS
                ):
                    tuples[self.owner[row], sensor] = member
                    probability[self.owner[row]] = chance[row]
                    taken.add(member)
        return tuples, np.maximum(probability, 0)


def finite_logit(existence: Floats) -> Floats:
    """The log odds of existence, kept finite at 0 and at 1."""
    return log(existence) - np.log(np.maximum(1 - existence, LEAST_DOUBT))
