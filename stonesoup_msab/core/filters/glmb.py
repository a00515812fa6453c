"""The δ-GLMB filter: weighted global hypotheses over a table of single-target densities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from scipy.special import expit

from stonesoup_msab.core.densities.base import Densities, Motion, SensorLikelihoods, UpdateContext
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.own_times import exact_posteriors
from stonesoup_msab.core.numerics.arrays import (
    MISS,
    TINY,
    Bools,
    Floats,
    Ints,
    distinct,
    distinct_rows,
    log,
    segment_argmax,
    segment_logsumexp,
    segment_max,
    segment_sum,
    sum_of_others,
)
from stonesoup_msab.core.numerics.linalg import merge_moments
from stonesoup_msab.core.numerics.ranking import best_children

from .association import Claims, Pairing, SensorPairs, detection_usage, emitted, messages, pairs_of
from .estimates import Estimates
from .lmb import LMB, finite_logit
from .mixtures import children_tuples, likely_children, nearby_groups
from .rivals import NEGLIGIBLE, Rivals

_CROWDED = 0.5  # The share of the cap on hypotheses from which it is taken to bind.
_ALIKE = 0.02  # Until then, entries are pooled within this share of the χ² that an LMB allows.
_LEVELS = 5  # Of existence. Entries are pooled only within one.
_BETWEEN_SENSORS = 1e-3
"""Pruning belongs after the last sensor. Before it, only hypotheses this far below the pruning
threshold are let go."""


@dataclass(frozen=True)
class GLMB:
    """H hypotheses over T labels. Never changed.

    Given a hypothesis the labels are independent, and each entry is a Bernoulli with a mixture for
    its density. So a death, a miss, or a detection that no other label wants, stays within an
    entry. Hypotheses branch only where labels contest a detection, and the cap is spent on that.
    """

    labels: Ints  # (T,), ascending
    hypotheses: Ints  # (H, T): each label's entry in the table, or -1 if it does not exist
    log_weight: Floats  # (H,), normalised
    entries: LMB  # E of them, several of which may have one label
    max_hypotheses: int  # hypotheses kept
    min_weight: float  # weight of a hypothesis kept

    @classmethod
    def of(cls, tracks: LMB, max_hypotheses: int, min_weight: float) -> GLMB:
        only = np.arange(len(tracks.labels))[None]
        return cls(tracks.labels, only, np.zeros(1), tracks, max_hypotheses, min_weight)

    @cached_property
    def owner(self) -> Ints:
        """The column (E,) of each entry's label."""
        return self.labels.searchsorted(self.entries.labels)

    @cached_property
    def _shares(self) -> Floats:
        """The weight of the hypotheses that hold each entry."""
        weight = np.exp(self.log_weight).repeat(len(self.labels))
        return segment_sum(weight, self.hypotheses.ravel() + 1, len(self.owner) + 1)[1:]

    @property
    def existence(self) -> Floats:
        chance = self._shares * self.entries.existence
        return np.minimum(segment_sum(chance, self.owner, len(self.labels)), 1)

    @property
    def densities(self) -> Densities:
        return self.entries.densities

    def cardinality(self, real: Floats | float = 1.0) -> Floats:
        """The probability of 0, 1, ... targets, if each label is one with probability ``real``."""
        alive = np.append(self.entries.existence, 0.0)[self.hypotheses] * real
        certain = ((alive == 0) | (alive == 1)).all(0)
        result = np.zeros((len(alive), len(self.labels) + 1))
        result[np.arange(len(alive)), alive[:, certain].sum(1).astype(int)] = 1
        for chance in alive[:, ~certain].T[..., None]:
            result = result * (1 - chance) + np.roll(result, 1, axis=1) * chance
        return np.exp(self.log_weight) @ result

    def with_densities(self, densities: Densities) -> GLMB:
        return replace(self, entries=self.entries.with_densities(densities))

    def undetected(self, sensors: int) -> GLMB:
        return replace(self, entries=self.entries.undetected(sensors))

    def predict(self, motion: Motion, survival: Floats | float, rng: np.random.Generator) -> GLMB:
        return replace(self, entries=self.entries.predict(motion, survival, rng))

    def split(
        self, rows: Ints, others: Densities, share: Floats | float, rng: np.random.Generator
    ) -> GLMB:
        return replace(self, entries=self.entries.split(rows, others, share, rng))

    def plus(self, births: LMB, rng: np.random.Generator, rivals: Rivals | None = None) -> GLMB:
        new = np.tile(np.arange(len(births.labels)), (len(self.hypotheses), 1)) + len(self.owner)
        state = replace(
            self,
            labels=np.append(self.labels, births.labels),
            hypotheses=np.hstack([self.hypotheses, new]),
            entries=self.entries.plus(births, rng),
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
        log_odds = np.where(np.isin(self.owner, columns), np.inf, self.entries.log_odds)
        return replace(
            self,
            hypotheses=hypotheses,
            log_weight=_normalised(product[kept]),
            entries=replace(self.entries, log_odds=log_odds),
        )

    def update(
        self, context: UpdateContext, available: Floats, refined: bool = True
    ) -> tuple[GLMB, Claims]:
        """Update with each sensor in turn. r_A is the weight of hypotheses with a detection."""
        scan, odds = context.scan, []
        pairing = Pairing(context, self.densities, self.components()[0])
        state = self.undetected(scan.sensors)
        ancestor, log_normaliser = np.arange(len(self.densities)), 0.0
        decline = cache(partial(self._lookahead_odds_ratio, context, available))
        for turn in range(pairing.count):
            pairs = SensorPairs(*pairs_of(pairing.turns, turn, ancestor))
            track, tuples, chance = state.components()
            likelihoods = pairs.likelihoods(context, state.densities, track, chance)
            if len(pairing.emissions[0]):
                heard = pairs.component, pairs.sensor, track, tuples, *pairing.emissions
                hit, tail = (emitted(own, *heard) for own in (likelihoods.hit, likelihoods.tail))
                likelihoods = replace(likelihoods, hit=hit, tail=tail)
            outlook = decline, 1 - (turn + 1) / pairing.count
            state, parent, claim, log_total = state._branch(
                likelihoods, pairs, available, scan.sensor, *outlook
            )
            odds.append(claim)
            log_normaliser += log_total
            ancestor = ancestor[parent]
        _, tuples, chance = state.components()
        exact = exact_posteriors(context, state.densities, self.densities, ancestor, tuples)
        state, claims = (
            state.with_densities(exact),
            pairing.claims(odds, available, log_normaliser),
        )
        unused = 1 - detection_usage(chance, tuples, len(scan))
        if not refined:
            return state.as_label_sets(), replace(claims, log_unassociated=log(unused))
        # What pruning has taken for nothing, the tracks' own odds still tell.
        log_unused = np.minimum(log(np.maximum(unused, NEGLIGIBLE)), claims.log_unassociated)
        return state, replace(claims, log_unassociated=log_unused)

    def _lookahead_odds_ratio(self, context: UpdateContext, available: Floats) -> Floats:
        """The factor, at most 1, by which a rough LMB update lowers each label's odds."""
        track, _, chance = self.components()
        rough = Gaussians(self.densities.mean, self.densities.covar).merge(
            chance + TINY, track, len(self.labels), context.rng
        )
        before = LMB.of(rough, self.existence, context.scan.sensors)
        after, _ = before.update(replace(context, predicted=False), available, refined=False)
        return np.exp(np.minimum(after.log_odds - before.log_odds, 0))

    def _branch(
        self,
        likelihoods: SensorLikelihoods,
        pairs: SensorPairs,
        available: Floats,
        sensor: Ints,
        decline: Callable[[], Floats],
        left: float,
    ) -> tuple[GLMB, Ints, tuple, float]:
        """The heaviest children after one turn, their components' parents, claims and log total.

        Each entry has an option for each contested detection, and one for none of them. Where the
        cap binds, children are ranked by the share ``left`` of each label's ``decline`` too.
        Doubtful labels that meet clutter here would else fill the cap, and leave no hypothesis
        without them for the later sensors' misses to favour.
        """
        old, row, detection = self.entries, pairs.component, pairs.detection[pairs.pair]
        count, absent = len(old.labels), expit(-old.log_odds)
        factor, contested, claim, price = self._contest(likelihoods, pairs, available)
        # Children are numbered by the components' misses, and then by the hits.
        parent = np.append(np.arange(len(old.owner)), row)
        mass = old.weight[parent] * np.append(likelihoods.miss, likelihoods.hit * factor) + TINY
        taken = np.append(np.zeros_like(old.owner), (detection + 1) * contested)
        keys, option = np.unique(taken * count + old.owner[parent], return_inverse=True)
        wanted, entry = keys // count - 1, keys % count
        total, sure = segment_sum(mass, option, len(keys)), wanted != MISS
        gain = log(absent[entry] * ~sure + old.existence[entry] * total)
        log_odds = np.where(sure, np.inf, old.log_odds[entry] + np.log(total))

        children, log_weight = self._children(entry, gain, wanted, price)
        if left and len(children) == self.max_hypotheses:
            alive = expit(log_odds)
            ahead = log(1 - alive + alive * decline()[self.owner[entry]] ** left)
            children, log_weight = self._children(entry, gain + ahead, wanted, price)
            log_weight -= np.append(ahead, 0.0)[children].sum(1)
        kept, hypotheses = _renumbered(children, len(keys))

        (rows,) = np.isin(option, kept).nonzero()
        owner = kept.searchsorted(option[rows])
        # A light entry needs fewer components, as an unlikely track does.
        chance = finite_logit(self._shares[entry[kept]] * expit(log_odds[kept]))
        chosen, weight = likely_children(
            chance - np.log(total[kept]),
            owner,
            mass[rows],
            np.ones(len(rows)),
            rows[:0],
            mass[:0],
            self.densities.beam,
        )[1::2]
        rows, owner = rows[chosen], owner[chosen]
        tuples, misses, hits = children_tuples(old.tuples, rows, parent[rows], sensor, detection)
        densities = likelihoods.posterior(misses, hits)
        entries = LMB(old.labels[entry[kept]], log_odds[kept], owner, weight, densities, tuples)
        log_total = float(np.logaddexp.reduce(log_weight))
        state = replace(
            self, hypotheses=hypotheses, log_weight=log_weight - log_total, entries=entries
        )
        return state, parent[rows], claim, log_total

    def _contest(
        self, likelihoods: SensorLikelihoods, pairs: SensorPairs, available: Floats
    ) -> tuple[Floats, Bools, tuple, Floats]:
        """Each hit's factor (P,) and whether to branch on it; claims (Q,) and prices (M,).

        Labels that would take one detection together less often than ``min_weight`` are taken as
        independent, and allow for each other as an LMB's do.
        """
        old, tracks = self.entries, len(self.labels)
        present = old.existence[old.owner] * old.weight
        miss = segment_sum(present * likelihoods.miss, old.owner, len(old.labels))
        shares = present * (self._shares / (expit(-old.log_odds) + miss))[old.owner]
        odds, tail = (
            segment_sum(shares[pairs.component] * part, pairs.pair, len(pairs.track)) * pairs.factor
            for part in (likelihoods.hit, likelihoods.tail)
        )
        edges = pairs.track, pairs.detection
        unclaimed, claim, _, squeezed = messages(odds, tail, available, *edges, tracks)
        offered = available[pairs.detection]
        # Propagation is too sure which of two tracks has a detection, so each is asked alone too.
        chance = np.maximum(
            *(
                own / (1 + segment_sum(own, pairs.track, tracks)[pairs.track])
                for own in (odds * offered, odds * offered * unclaimed)
            )
        )
        contested = (
            chance * sum_of_others(chance, pairs.detection, len(available)) > self.min_weight
        )
        factor = pairs.factor * offered * np.where(contested, 1, unclaimed)
        # A detection costs what its second-strongest claimant would pay.
        price = -np.log(segment_max(unclaimed, pairs.detection, len(available), TINY))
        return factor[pairs.pair], contested[pairs.pair], (claim, odds, squeezed), price

    def _children(
        self, entry: Ints, gain: Floats, detection: Ints, price: Floats
    ) -> tuple[Ints, Floats]:
        """The heaviest hypotheses in which each entry takes one of its options."""
        limits = self.max_hypotheses, float(-log(self.min_weight * _BETWEEN_SENSORS))
        options = entry, gain, detection, price
        return best_children(self.hypotheses, self.log_weight, *options, *limits)

    def as_label_sets(self) -> GLMB:
        """The heaviest hypotheses that say of each label whether it exists, as the paper's do."""
        count, log_odds = len(self.owner), self.entries.log_odds
        if not count:
            return self
        entry, gain = np.tile(np.arange(count), 2), log(expit(np.append(log_odds, -log_odds)))
        children, log_weight = self._children(entry, gain, np.full(2 * count, MISS), gain[:0])
        sure = replace(self, entries=replace(self.entries, log_odds=np.full(count, np.inf)))
        return sure._with(np.where(children < count, children, -1), log_weight)

    def _with(self, hypotheses: Ints, log_weight: Floats) -> GLMB:
        """Take other hypotheses: add up equal ones, and drop entries that none holds."""
        first, same = distinct_rows(np.column_stack([hypotheses, np.zeros(len(hypotheses), int)]))
        kept, hypotheses = _renumbered(hypotheses[first], len(self.owner))
        return replace(
            self,
            hypotheses=hypotheses,
            log_weight=_normalised(segment_logsumexp(log_weight, same, len(first))),
            entries=self.entries.keep(np.bincount(kept, minlength=len(self.owner)) > 0),
        )

    def keep(self, tracks: Bools) -> GLMB:
        """The marginal density of some of the labels."""
        if tracks.all():
            return self
        fewer = replace(self, labels=self.labels[tracks])
        return fewer._with(self.hypotheses[:, tracks], self.log_weight)

    def reduce(self, rng: np.random.Generator) -> GLMB:
        """With a ``min_weight`` of 0, nothing is merged."""
        kept = self.log_weight >= min(log(self.min_weight), self.log_weight.max())
        state = self._with(self.hypotheses[kept], self.log_weight[kept])
        state = state.keep(np.isin(state.labels, state.entries.labels))
        state = state.with_densities(state.densities.settled())
        if not self.min_weight:
            return state
        if len(state.owner) > len(state.labels):
            crowded = len(self.hypotheses) > _CROWDED * self.max_hypotheses
            state = state._pooled(1 if crowded else _ALIKE)
        return replace(state, entries=state.entries.reduce(rng))

    def _pooled(self, tolerance: float) -> GLMB:
        """Make one entry of each label's nearby ones, and so one hypothesis of those that had them.

        No later scan tells such histories apart, so they would pile up under the cap.
        """
        old, alive = self.entries, self.entries.existence
        chance, moments = self._shares * alive + TINY, (self.densities.mean, self.densities.covar)
        mean, covar = merge_moments(old.weight, *moments, old.owner, len(alive))
        kinds, kind = distinct(self.owner * _LEVELS + np.rint(alive * (_LEVELS - 1)).astype(int))
        leaders, group = nearby_groups(Gaussians(mean, tolerance * covar), chance, kind, len(kinds))
        total, shares = (segment_sum(part, group, len(leaders)) for part in (chance, self._shares))
        pooled = replace(
            old,
            labels=old.labels[leaders],
            log_odds=finite_logit(total / np.maximum(shares, total)),
            owner=group[old.owner],
            weight=old.weight * (chance / total[group])[old.owner],
        )
        hypotheses = np.append(group, -1)[self.hypotheses]
        return replace(self, entries=pooled)._with(hypotheses, self.log_weight)

    def components(self) -> tuple[Ints, Ints, Floats]:
        entry, tuples, chance = self.entries.components()
        return self.owner[entry], tuples, chance * self._shares[entry]

    def estimates(self, threshold: float) -> Estimates:
        """The heaviest hypothesis of the likeliest size, counting entries above ``threshold``."""
        each = self.entries.estimates(threshold)
        present = np.append(each.reported, False)[self.hypotheses]
        size, weight = present.sum(1), np.exp(self.log_weight)
        best = np.argmax(np.where(size == np.bincount(size, weight).argmax(), weight, -1))
        likeliest = segment_argmax(self._shares * each.existence, self.owner, len(self.labels))
        rows = np.where(present[best], self.hypotheses[best], likeliest)
        return replace(each.take(rows), existence=self.existence, reported=present[best])


def _renumbered(hypotheses: Ints, entries: int) -> tuple[Ints, Ints]:
    """The entries in use, and the hypotheses in terms of those."""
    used = np.zeros(entries + 1, bool)
    used[hypotheses] = True
    return np.flatnonzero(used[:-1]), np.append(used[:-1].cumsum() - 1, -1)[hypotheses]


def _normalised(log_weight: Floats) -> Floats:
    return log_weight - np.logaddexp.reduce(log_weight)
