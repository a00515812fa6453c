"""The δ-GLMB filter: weighted global hypotheses over a table of single-target densities."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stonesoup_msab.core.densities.base import Densities, Motion, SensorLikelihoods, UpdateContext
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.own_times import exact_posteriors
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    TINY,
    Bools,
    Floats,
    Ints,
    distinct_rows,
    log,
    segment_argmax,
    segment_logsumexp,
    segment_max,
    segment_sum,
)
from stonesoup_msab.core.numerics.linalg import divergence
from stonesoup_msab.core.numerics.ranking import best_children

from .association import Claims, Pairing, SensorPairs, detection_usage
from .estimates import Estimates
from .lmb import LEAST_DOUBT, LMB
from .mixtures import nearby_groups
from .rivals import NEGLIGIBLE, Rivals

_CROWDED = 0.5  # The share of the cap on hypotheses from which it is taken to bind.
_BETWEEN_SENSORS = 1e-3
"""Pruning belongs after the last sensor. Before it, only hypotheses this far below the pruning
threshold are let go."""


@dataclass(frozen=True)
class GLMB:
    """H hypotheses over T labels. Never changed.

    Prediction and most births do not branch the hypotheses: they set ``alive``, and the update sums
    over "died" and "missed so far" until the last sensor has spoken. That is exact, and it keeps
    a cap from discarding a group's death before there is evidence of it.
    """

    labels: Ints  # (T,), ascending
    hypotheses: Ints  # (H, T): each label's entry in the table, or -1 if it does not exist
    log_weight: Floats  # (H,), normalised
    owner: Ints  # (C,), the label's column
    alive: Floats  # (C,), that the target exists, given a hypothesis with this entry
    densities: Densities  # C of them
    tuples: Ints  # (C, V), the detections of this scan that each entry used
    max_hypotheses: int  # hypotheses kept
    min_weight: float  # weight of a hypothesis kept

    @classmethod
    def of(
        cls, tracks: LMB, max_hypotheses: int, min_weight: float, rng: np.random.Generator
    ) -> GLMB:
        count = len(tracks.labels)
        index, heaviest = np.arange(count), segment_argmax(tracks.weight, tracks.owner, count)
        densities = tracks.densities.merge(tracks.weight, tracks.owner, count, rng)
        return cls(
            tracks.labels,
            index[None],
            np.zeros(1),
            index,
            tracks.existence,
            densities,
            tracks.tuples[heaviest],
            max_hypotheses,
            min_weight,
        )

    @cached_property
    def _shares(self) -> Floats:
        """The weight of the hypotheses that hold each entry."""
        row, column = np.nonzero(self.hypotheses >= 0)
        return segment_sum(
            np.exp(self.log_weight)[row], self.hypotheses[row, column], len(self.owner)
        )

    @property
    def existence(self) -> Floats:
        return np.minimum(segment_sum(self._shares * self.alive, self.owner, len(self.labels)), 1)

    def cardinality(self) -> Floats:
        """The probability of 0, 1, ... targets."""
        alive = np.append(self.alive, 0.0)[self.hypotheses]
        certain = ((alive == 0) | (alive == 1)).all(0)
        result = np.zeros((len(alive), len(self.labels) + 1))
        result[np.arange(len(alive)), alive[:, certain].sum(1).astype(int)] = 1
        for chance in alive[:, ~certain].T[..., None]:
            result = result * (1 - chance) + np.roll(result, 1, axis=1) * chance
        return np.exp(self.log_weight) @ result

    def with_densities(self, densities: Densities) -> GLMB:
        return self if densities is self.densities else replace(self, densities=densities)

    def undetected(self, sensors: int) -> GLMB:
        return replace(self, tuples=np.full((len(self.owner), sensors), MISS))

    def predict(self, motion: Motion, survival: Floats | float, rng: np.random.Generator) -> GLMB:
        return replace(
            self,
            alive=self.alive * np.minimum(survival, 1 - LEAST_DOUBT),
            densities=self.densities.predict(motion, rng),
        )

    def split(
        self, rows: Ints, others: Densities, share: Floats | float, rng: np.random.Generator
    ) -> GLMB:
        count, entry = len(self.owner), np.r_[: len(self.owner), rows]
        weight = np.append(np.ones(count), share * np.ones(len(rows)))
        weight[rows] *= 1 - share
        children, log_weight = self._children(entry, log(weight))
        densities = self.densities.plus(others, rng)
        more = {name: vars(self)[name][entry] for name in ("owner", "alive", "tuples")}
        return replace(self, densities=densities, **more)._with(children, log_weight)

    def _children(self, entry: Ints, log_factor: Floats) -> tuple[Ints, Floats]:
        """The heaviest hypotheses in which each entry takes one of its options."""
        options = entry, log_factor, np.full(len(entry), MISS), np.zeros(0)
        return best_children(
            self.hypotheses, self.log_weight, *options, self.max_hypotheses, self._margin
        )

    def plus(self, births: LMB, rng: np.random.Generator, rivals: Rivals | None = None) -> GLMB:
        if not len(births.labels):
            return self
        state = new = GLMB.of(births, self.max_hypotheses, self.min_weight, rng)
        if len(self.labels):
            columns = np.tile(new.hypotheses + len(self.owner), (len(self.hypotheses), 1))
            state = replace(
                self,
                labels=np.append(self.labels, new.labels),
                alive=np.append(self.alive, new.alive),
                hypotheses=np.hstack([self.hypotheses, columns]),
                owner=np.append(self.owner, new.owner + len(self.labels)),
                densities=self.densities.plus(new.densities, rng),
                tuples=np.concatenate([self.tuples, new.tuples]),
            )
        for members, exists, log_weight in rivals.clusters() if rivals else ():
            state = state._jointly(members + len(self.labels), exists, log_weight)
        return state

    def _jointly(self, columns: Ints, exists: Bools, log_weight: Floats) -> GLMB:
        """Give B independent labels the joint density (``exists`` (J, B), ``log_weight``).

        They stay independent if the cap has no room for that many more hypotheses.
        """
        (likely,) = (log_weight > log(self.min_weight)).nonzero()
        product = (self.log_weight[:, None] + log_weight[likely]).ravel()
        kept = np.argsort(-product, kind="stable")[: self.max_hypotheses]
        if np.exp(product[kept]).sum() < 1 - NEGLIGIBLE:
            return self
        parent, choice = np.divmod(kept, len(likely))
        hypotheses = self.hypotheses[parent]
        hypotheses[:, columns] = np.where(exists[likely[choice]], hypotheses[:, columns], -1)
        return replace(
            self,
            hypotheses=hypotheses,
            log_weight=_normalised(product[kept]),
            alive=np.where(np.isin(self.owner, columns), 1.0, self.alive),
        )

    def update(
        self, context: UpdateContext, available: Floats, heavy_tails: bool = True
    ) -> tuple[GLMB, Claims]:
        """Update with each sensor in turn. r_A is the weight of hypotheses with a detection."""
        scan, odds = context.scan, []
        pairing = Pairing(context, self.densities, self.owner)
        state = self.undetected(scan.sensors)
        ancestor, log_normaliser = np.arange(len(self.owner)), 0.0
        turns = pairing.turns
        decline = (
            self._lookahead_odds_ratio(context, available)
            if turns > 1
            else np.ones(len(self.labels))
        )
        for turn in range(turns):
            pairs = pairing.of_turn(turn, ancestor)
            chance = state._shares * state.alive
            likelihoods = pairs.likelihoods(context, state.densities, state.owner, chance)
            outlook = decline ** (1 - (turn + 1) / turns)
            state, parent, claim, log_total = state._branch(likelihoods, pairs, available, outlook)
            odds.append(claim)
            log_normaliser += log_total
            ancestor = ancestor[parent]
        exact = exact_posteriors(context, state.densities, self.densities, ancestor, state.tuples)
        state, claims = state.with_densities(exact)._settle(), pairing.claims(odds, log_normaliser)
        log_unassociated = log(1 - detection_usage(state._shares, state.tuples, len(scan)))
        if heavy_tails:
            log_unassociated = np.minimum(log_unassociated, claims.log_unassociated)
        return state, replace(claims, log_unassociated=log_unassociated)

    def _lookahead_odds_ratio(self, context: UpdateContext, available: Floats) -> Floats:
        """The factor, at most 1, by which a rough LMB update lowers each label's odds."""
        rough = Gaussians(self.densities.mean, self.densities.covar).merge(
            self._shares * self.alive + TINY, self.owner, len(self.labels), context.rng
        )
        before = LMB.of(rough, self.existence, context.scan.sensors)
        after, _ = before.update(replace(context, predicted=False), available, heavy_tails=False)
        return np.exp(np.minimum(after.log_odds - before.log_odds, 0))

    def _branch(
        self, likelihoods: SensorLikelihoods, pairs: SensorPairs, available: Floats, outlook: Floats
    ) -> tuple[GLMB, Ints, Floats, float]:
        """The heaviest children after one sensor, their entries' parents, claims and log total.

        ``outlook`` (T,) guesses what the later sensors will make of each label, if it exists.
        It ranks the children and is no part of their weights. Without it, doubtful labels that
        meet clutter here would fill the cap, and no hypothesis without them would be left for
        the later misses to favour.
        """
        count, row, detection = len(self.owner), pairs.component, pairs.detection[pairs.pair]
        miss = 1 - self.alive + self.alive * likelihoods.miss
        hit = self.alive[row] * likelihoods.hit * available[detection]
        shares = (self._shares * self.alive / miss)[row]
        odds, tail = (
            segment_sum(shares * part, pairs.pair, len(pairs.track))
            for part in (likelihoods.hit, likelihoods.tail)
        )
        unclaimed, claim, _ = pairs.marginalise(odds, tail, available, len(self.labels))
        # A detection costs what its second-strongest claimant would pay.
        price = -np.log(segment_max(unclaimed, pairs.detection, len(available), TINY))
        entry = np.concatenate([np.arange(count), row])
        detection = np.concatenate([np.full(count, MISS), detection])
        alive = np.append(self.alive * likelihoods.miss / miss, np.ones(len(row)))
        ahead = log(1 - alive + alive * outlook[self.owner[entry]])
        children, log_weight = best_children(
            self.hypotheses,
            self.log_weight,
            entry,
            log(np.append(miss, hit)) + ahead,
            detection,
            price,
            self.max_hypotheses,
            self._margin,
        )
        log_weight -= np.append(ahead, 0.0)[children].sum(1)
        kept, hypotheses = _renumbered(children, len(entry))
        misses, parent = kept.searchsorted(count), entry[kept]
        tuples = self.tuples[parent]
        tuples[np.arange(misses, len(kept)), pairs.sensor[self.owner[parent[misses:]]]] = detection[
            kept[misses:]
        ]
        return (
            replace(
                self,
                hypotheses=hypotheses,
                log_weight=_normalised(log_weight),
                owner=self.owner[parent],
                alive=alive[kept],
                tuples=tuples,
                densities=likelihoods.posterior(kept[:misses], kept[misses:] - count),
            ),
            parent,
            claim,
            float(np.logaddexp.reduce(log_weight)),
        )

    @property
    def _margin(self) -> float:
        return float(-log(self.min_weight * _BETWEEN_SENSORS))

    def _settle(self) -> GLMB:
        """Branch on whether each undetected target exists, so that hypotheses are label sets."""
        count = len(self.owner)
        if (self.alive == 1).all():
            return self
        children, log_weight = self._children(
            np.tile(np.arange(count), 2), log(np.append(self.alive, 1 - self.alive))
        )
        return replace(self, alive=np.ones(count))._with(
            np.where(children < count, children, -1), log_weight
        )

    def _with(self, hypotheses: Ints, log_weight: Floats) -> GLMB:
        """Take other hypotheses: add up equal ones, and drop entries that none holds."""
        first, same = distinct_rows(np.column_stack([hypotheses, np.zeros(len(hypotheses), int)]))
        kept, hypotheses = _renumbered(hypotheses[first], len(self.owner))
        return replace(
            self,
            hypotheses=hypotheses,
            owner=self.owner[kept],
            alive=self.alive[kept],
            log_weight=_normalised(segment_logsumexp(log_weight, same, len(first))),
            densities=self.densities.take(kept),
            tuples=self.tuples[kept],
        )

    def keep(self, tracks: Bools) -> GLMB:
        """The marginal density of some of the labels."""
        if tracks.all():
            return self
        fewer = replace(self, labels=self.labels[tracks], owner=(tracks.cumsum() - 1)[self.owner])
        return fewer._with(self.hypotheses[:, tracks], self.log_weight)

    def reduce(self, rng: np.random.Generator) -> GLMB:
        kept = self.log_weight >= min(log(self.min_weight), self.log_weight.max())
        pruned = self._with(self.hypotheses[kept], self.log_weight[kept])._merged()
        pruned = replace(pruned, densities=pruned.densities.settled())
        if self.min_weight and len(self.hypotheses) > _CROWDED * self.max_hypotheses:
            pruned = pruned._pooled(rng)
        return pruned.keep(np.isin(np.arange(len(self.labels)), pruned.owner))

    def _merged(self) -> GLMB:
        """Replace each entry by its label's heaviest, where that moves next to nothing.

        Histories that differ only in an old miss have all but the same density. No later scan
        tells them apart, so they would pile up.
        """
        mean, covar = self.densities.mean, self.densities.covar
        leader = segment_argmax(self._shares, self.owner, len(self.labels))[self.owner]
        # Pinsker's inequality bounds the probability that the replacement moves.
        moved = self._shares * np.sqrt(divergence(mean - mean[leader], covar, covar[leader]) / 2)
        entry = np.where(
            moved < max(self.min_weight, self.densities.weight_resolution),
            leader,
            np.arange(len(leader)),
        )
        return self._with(np.append(entry, -1)[self.hypotheses], self.log_weight)

    def _pooled(self, rng: np.random.Generator) -> GLMB:
        """Merge each label's nearby entries, as an LMB does, to make room under the cap.

        The cap would otherwise drop all but one history of most labels, and leave each too sure.
        """
        weight = self._shares * self.alive + TINY
        leaders, group = nearby_groups(self.densities, weight, self.owner, len(self.labels))
        total, shares = (
            segment_sum(part, group, len(leaders)) for part in (weight, self._shares + TINY)
        )
        pooled = replace(
            self,
            owner=self.owner[leaders],
            alive=np.minimum(total / shares, 1),
            densities=self.densities.merge(weight, group, len(leaders), rng),
            tuples=self.tuples[leaders],
        )
        return pooled._with(np.append(group, -1)[self.hypotheses], self.log_weight)

    def components(self) -> tuple[Ints, Ints, Floats]:
        return self.owner, self.tuples, self._shares * self.alive

    def estimates(self, threshold: float) -> Estimates:
        """The heaviest hypothesis of the likeliest size. Only a newborn needs ``threshold``."""
        present = np.append(self.alive, 0.0)[self.hypotheses] > threshold
        size, weight = present.sum(1), np.exp(self.log_weight)
        best = np.argmax(np.where(size == np.bincount(size, weight).argmax(), weight, -1))
        rows = np.where(
            self.hypotheses[best] >= 0,
            self.hypotheses[best],
            segment_argmax(self._shares, self.owner, len(self.labels)),
        )
        return Estimates(
            self.labels, self.existence, present[best], self.densities.take(rows), self.tuples[rows]
        )


def _renumbered(hypotheses: Ints, entries: int) -> tuple[Ints, Ints]:
    """The entries in use, and the hypotheses in terms of those."""
    used = np.zeros(entries + 1, bool)
    used[hypotheses] = True
    return np.flatnonzero(used[:-1]), np.append(used[:-1].cumsum() - 1, -1)[hypotheses]


def _normalised(log_weight: Floats) -> Floats:
    return log_weight - np.logaddexp.reduce(log_weight)
