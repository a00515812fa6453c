"""What a tracker knows of its tracks besides their states: identities, rates and scores."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import numpy as np
from scipy.special import expit

from stonesoup_msab.core.birth.base import Newborn
from stonesoup_msab.core.densities.base import observed_part
from stonesoup_msab.core.filters.base import Filter, marginal_associations
from stonesoup_msab.core.filters.lmb import finite_logit
from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints, segment_sum
from stonesoup_msab.core.sensors.coverage import Coverage
from stonesoup_msab.core.sensors.identities import DISTINCT, SHARING, WRONG, HeldIdentities
from stonesoup_msab.core.sensors.scan import PreparedScan

from .rates import Rates

_RENAMED = 0.02  # The probability that one contrary report is a track's new identity, and no slip.
_SECOND_HOLDER = 0.1  # The most existence that one report gives a second target of one identity.
_MOVING = 25.0  # χ² of a velocity that is clearly not zero.
# The log odds of being genuine at first; and their limits, since a target's scores drift.
_UNPROVEN, _GENUINE = -2.0, (-3.0, 6.0)
# Nats for each detection, since false ones linger less long; and for each further sensor's.
_LASTING, _SECONDED = 0.7, 2.0
_SLIGHT = 1e-3  # The probability of an association, below which it teaches nothing.


@dataclass(frozen=True)
class Register:
    """The identities, rates and scores of T tracks. It stays empty while no sensor has any."""

    labels: Ints  # (T,), ascending
    held: HeldIdentities
    rates: Rates
    # (T,), the log odds that it follows a target, and not a false detection that lingers.
    genuine: Floats
    # (2, V, V): the tracks that two sensors have both named, and those that they named alike.
    counts: Floats

    @classmethod
    def fresh(cls, labels: Ints, sensors: int) -> Register:
        """The register of tracks that no sensor has detected."""
        shape = len(labels), sensors
        held = HeldIdentities(np.full((*shape, 2), None), np.zeros((*shape, 2)), np.ones(shape))
        return cls(
            labels,
            held,
            Rates.fresh(*shape),
            np.zeros(len(labels)),
            np.zeros((2, sensors, sensors)),
        )

    def of(self, labels: Ints) -> Register:
        """The register of these tracks, of which some may be new."""
        if np.array_equal(labels, self.labels):
            return self
        fresh = Register.fresh(labels, self.counts.shape[1])
        _, new, old = np.intersect1d(labels, self.labels, True, return_indices=True)
        held = fresh.held.replaced(new, self.held.take(old))
        rates, genuine = fresh.rates.replaced(new, self.rates.take(old)), fresh.genuine
        genuine[new] = self.genuine[old]
        return Register(labels, held, rates, genuine, self.counts)

    def _idle(self, scan: PreparedScan) -> bool:
        said = scan.identities or scan.scores is not None
        return not (len(self.labels) or said or scan.timing.self_reporting.any())

    def inform(self, scan: PreparedScan, tracks: Filter, elapsed: float) -> PreparedScan:
        """Give a scan the predicted tracks' identities, and their own chances of detection."""
        if self._idle(scan):
            return scan
        known, coverage, identities = self.of(tracks.labels), scan.coverage, scan.identities
        moving = _moving(tracks, scan)
        if coverage.tracks and scan.timing.self_reporting.any():
            coverage = replace(
                coverage, tracks=known.rates.exposure(scan, coverage.tracks, moving, elapsed)
            )
        if identities:
            both, alike = self.counts
            held = replace(known.held, doubt=known.rates.due(scan.timing, moving, elapsed))
            identities = replace(identities, sharing=(alike + SHARING) / (both + 1), held=held)
        return replace(scan, coverage=coverage, identities=identities)

    def with_births_doubted(self, newborn: Newborn, scan: PreparedScan, tracks: Filter) -> Newborn:
        """Hold back each birth whose reports all bear identities that likely tracks hold.

        Such a report is more often a slip than a second target. A second report will tell.
        """
        if not scan.identities or not scan.identities.held:
            return newborn
        track, detection = scan.identities.matches()
        in_use = np.isin(np.arange(len(scan)), detection[tracks.existence[track] > 0.5])
        births = newborn.tracks
        doubted = np.append(in_use, True)[births.estimates(0.0).tuples].all(1)
        # Squared, so that a report which a track has most likely taken as a slip leaves nothing.
        lowered = finite_logit(_SECOND_HOLDER * births.existence**2)
        births = replace(births, log_odds=np.where(doubted, lowered, births.log_odds))
        return replace(newborn, tracks=births, rivals=None if doubted.any() else newborn.rivals)

    def after(
        self, scan: PreparedScan, looks: Coverage, posterior: Filter, elapsed: float
    ) -> Register:
        """Add what a scan's associations show. ``looks`` is its coverage before :meth:`inform`."""
        if self._idle(scan):
            return self
        known, existence = self.of(posterior.labels), np.maximum(posterior.existence, TINY)
        track, detection, probability = marginal_associations(posterior, len(scan))
        probability = np.minimum(probability / existence[track], 1)
        shape = known.rates.quiet.shape
        cell = track * scan.sensors + scan.sensor[detection]
        hit, aged = (
            segment_sum(part, cell, prod(shape)).reshape(shape)
            for part in (probability, probability * scan.age[detection])
        )
        missed = looks.exposure_of(known.labels) * looks.prob_detect * (1 - hit)
        rates = known.rates.after(scan.timing, elapsed, hit, aged / np.maximum(hit, TINY), missed)
        known = replace(known, rates=rates)
        if scan.scores is not None:
            evidence = segment_sum(
                probability * (scan.scores[detection, 1] + _LASTING), track, len(existence)
            )
            evidence += _SECONDED * np.maximum(hit.sum(1) - 1, 0)
            evidence += _UNPROVEN * ((known.genuine == 0) & (evidence != 0))
            known = replace(known, genuine=np.clip(known.genuine + evidence, *_GENUINE))
        if not scan.identities:
            return known
        taught = scan.identities.named[detection] & (probability > _SLIGHT)
        reports: dict[tuple[int, int], list[tuple[str, float]]] = defaultdict(list)
        for row, item, chance in zip(
            track[taught].tolist(), detection[taught], probability[taught]
        ):
            reports[row, int(scan.sensor[item])].append((scan.identities.names[item], chance))
        return known._named(reports, existence)

    def _named(
        self, reports: Mapping[tuple[int, int], list[tuple[str, float]]], existence: Floats
    ) -> Register:
        names, weights = self.held.names.copy(), self.held.weights.copy()
        counts = self.counts.copy()
        for (track, sensor), given in reports.items():
            before = dict(zip(names[track, sensor], weights[track, sensor].tolist()))
            before.pop(None, None)
            after = [*_updated(before, given), (None, 0.0)][:2]
            if sum(before.values()) <= 0.5 < after[0][1]:
                others = existence[track] * (weights[track, :, 0] > 0.5)
                news = others, others * (names[track, :, 0] == after[0][0])
                counts[:, sensor] += news
                counts[:, :, sensor] += news
            names[track, sensor], weights[track, sensor] = zip(*after)
        return replace(self, held=replace(self.held, names=names, weights=weights), counts=counts)

    def likeliest(self) -> dict[int, str]:
        """Each named track's identity, by label. Of several sensors', the longest says most."""
        track, sensor = np.nonzero(self.held.weights[..., 0] > 0.5)
        pairs = zip(self.labels[track].tolist(), self.held.names[track, sensor, 0])
        return dict(sorted(pairs, key=lambda pair: (len(pair[1]), pair[1])))

    def existence(self, labels: Ints, existence: Floats) -> Floats:
        """The tracks' existence as targets. A track with no score keeps its own."""
        if not self.genuine.any():
            return existence
        genuine = self.of(labels).genuine
        return np.where(genuine == 0, existence, existence * expit(genuine))

    def namesakes(self, among: Bools) -> list[tuple[int, int]]:
        """Pairs of rows that have one identity, from one sensor or from two that share theirs."""
        both, alike = self.counts
        sharing = ((alike + SHARING) / (both + 1) > 0.5) | np.eye(len(both), dtype=bool)
        holders = defaultdict(list)
        for row, sensor in np.argwhere((self.held.weights[..., 0] > 0.5) & among[:, None]).tolist():
            holders[self.held.names[row, sensor, 0]].append((row, sensor))
        pairs = (pair for several in holders.values() for pair in combinations(several, 2))
        return sorted({(a, b) for (a, one), (b, other) in pairs if a != b and sharing[one, other]})


def _moving(tracks: Filter, scan: PreparedScan) -> Bools:
    """The tracks whose measured velocities are clearly not zero."""
    moving, axes = np.zeros(len(tracks.labels), bool), scan.velocity_axes
    if len(axes):
        mean, covar = observed_part(tracks.densities, np.array(axes))
        moving[tracks.components()[0][(mean**2 / np.einsum("kii->ki", covar)).sum(1) > _MOVING]] = (
            True
        )
    return moving


def _updated(
    before: Mapping[str, float], given: Sequence[tuple[str, float]]
) -> list[tuple[str | None, float]]:
    """One sensor's identities for a track, likeliest first, given reports and their chances."""
    unnamed, none = max(1 - sum(before.values()), 0), max(1 - sum(p for _, p in given), 0)
    after = defaultdict(float, {name: none * weight for name, weight in before.items()})
    for name, chance in given:
        odds = {other: WRONG * weight for other, weight in before.items()}
        odds[name] = unnamed + (DISTINCT * before[name] if name in before else WRONG * _RENAMED)
        total = sum(odds.values())
        for other, share in odds.items():
            after[other] += chance * share / total
    return sorted(after.items(), key=lambda item: -item[1])
