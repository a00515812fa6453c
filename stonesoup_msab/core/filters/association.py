"""Marginal association probabilities between tracks and one sensor's detections.

Belief propagation as in Williams and Lau (2014), on a list of gated pairs. It is exact where the
pairs form no loop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.base import (
    ComponentWeights,
    Densities,
    SensorLikelihoods,
    UpdateContext,
    observed_part,
)
from stonesoup_msab.core.numerics.arrays import (
    Bools,
    Floats,
    Ints,
    equal_pairs,
    segment_argmax,
    segment_sum,
    sum_of_others,
)
from stonesoup_msab.core.numerics.compiling import Floats1, Ints1, compiled
from stonesoup_msab.core.numerics.matching import assignment_prices
from stonesoup_msab.core.sensors.outliers import TAIL_GATE, WILD_GATE

_MOST_ITERATIONS = 200  # It always converges, but slowly where tracks could swap.
_SETTLED = 1e-3  # A relative change below which no report would differ.

_SQUEEZED = 0.02  # A pair this likely, though this likely taken, shows tracks that could swap.
_ALTERNATIVES = 5  # As good as the best, that the floor on a claim allows for.


@compiled
def propagate(
    odds: Floats1, track: Ints1, detection: Ints1, tracks: int, detections: int
) -> Floats:
    """The probability that no other track has each pair's detection, by belief propagation.

    ``odds`` weighs a pair against the track giving no detection. A pair's marginal is its odds
    times this result, over one plus the sum of those for its track.
    """
    unclaimed, message = np.empty(len(odds)), np.empty(len(odds))
    for pair in range(len(odds)):
        unclaimed[pair] = 1.0
    for _ in range(_MOST_ITERATIONS):
        for pair in range(len(odds)):
            message[pair] = odds[pair] * unclaimed[pair]
        others = sum_of_others(message, track, tracks)
        for pair in range(len(odds)):
            message[pair] = odds[pair] / (1 + others[pair])
        rivals, change = sum_of_others(message, detection, detections), 0.0
        for pair in range(len(odds)):
            before, unclaimed[pair] = unclaimed[pair], 1 / (1 + rivals[pair])
            change = max(change, abs(unclaimed[pair] / before - 1))
        if change <= _SETTLED:
            break
    return unclaimed


@compiled
def _separate(track: Ints1, detection: Ints1, tracks: int) -> bool:
    """Whether no two pairs, which are sorted by detection, have anything in common."""
    met = np.zeros(tracks, np.bool_)
    for pair in range(len(track)):
        if met[track[pair]] or pair and detection[pair] == detection[pair - 1]:
            return False
        met[track[pair]] = True
    return True


def log_contention(claim: Floats, unclaimed: Floats, detection: Ints) -> float:
    """What shared detections add to the log of the claimants' own totals, in Bethe's free energy.

    ``claim`` is each pair's message to its detection, and ``unclaimed`` the message back. With it
    the sum over all joint assignments is exact wherever the pairs form no loop.
    """
    return float(np.log1p(np.bincount(detection, claim)).sum() - np.log1p(claim * unclaimed).sum())


@dataclass(frozen=True)
class Claims:
    """What existing tracks make of each detection."""

    log_unassociated: Floats  # (M,), log(1 − r_A)
    claimant: Ints  # (M,), the track with the strongest claim, or -1
    # The log likelihood of the scan with these tracks, over that with clutter alone.
    log_normaliser: float = 0.0


@dataclass(frozen=True)
class SensorPairs:
    """The gated pairs of one turn, in which each track meets at most one sensor.

    There are Q of (track, detection), and P of (component, detection).
    """

    sensor: Ints  # (T,), that each track meets
    exposure: Floats  # (T,), the share of a look that this sensor has had at it
    track: Ints  # (Q,)
    detection: Ints  # (Q,)
    component: Ints  # (P,), ascending
    pair: Ints  # (P,), into Q

    def likelihoods(
        self, context: UpdateContext, densities: Densities, owner: Ints, probability: Floats
    ) -> SensorLikelihoods:
        """The likelihoods of C components, each with its track and probability, in this turn."""
        scan, detection, sensor = context.scan, self.detection[self.pair], self.sensor[owner]
        track, met = owner[self.component], sensor[self.component]
        share = scan.coverage.hit_share(track, met, scan.age[detection])
        for hit in (ratios.hit for ratios in context.ratios if ratios.hit):
            share = hit(self.track, self.detection)[self.pair] * (1 if share is None else share)
        weights = ComponentWeights(owner, probability, self.exposure[owner])
        likelihoods = densities.likelihoods(context, sensor, self.component, detection, weights)
        if share is None:
            return likelihoods
        return replace(likelihoods, hit=likelihoods.hit * share, tail=likelihoods.tail * share)

    def marginalise(
        self, odds: Floats, tail_odds: Floats, available: Floats, tracks: int
    ) -> tuple[Floats, Floats, float]:
        """Each pair's :func:`propagate` (Q,), its track's claim (Q,), and :func:`log_contention`.

        The claims are the messages from track to detection, with ``tail_odds`` for the pair itself.
        """
        if _separate(self.track, self.detection, tracks):
            return np.ones(len(odds)), tail_odds, 0.0
        offered = available[self.detection]
        unclaimed = propagate(odds * offered, self.track, self.detection, tracks, len(available))
        # A detection that a birth has won is no way out for a track: if it were, the birth's rival
        # could take the track's other detections, and both would be born.
        others = sum_of_others(odds * unclaimed * (offered == 1), self.track, tracks)
        claim = tail_odds / (1 + others)
        if ((unclaimed < _SQUEEZED) & (odds * unclaimed > _SQUEEZED * others)).any():
            # Where close tracks could swap detections, propagation finds about the square root of
            # the true claim, which would let a birth in. The best assignment gives a floor.
            (strong,) = ((odds > 1) & (offered == 1)).nonzero()
            matched, loss = assignment_prices(
                self.track[strong], self.detection[strong], np.log(odds[strong])
            )
            np.maximum.at(claim, strong[matched], np.exp(loss) / _ALTERNATIVES)
        taken = odds * offered
        message = taken / (1 + sum_of_others(taken * unclaimed, self.track, tracks))
        return unclaimed, claim, log_contention(message, unclaimed, self.detection)


class Pairing:
    """The pairs of a scan, gated once. Components that branch inherit their ancestor's pairs.

    Sensors are taken in turns. Those with no track in common share a turn, so that a network of
    small views needs only a few. ``spent`` (T, V) marks the sensors that a track has had already.
    """

    def __init__(
        self, context: UpdateContext, densities: Densities, owner: Ints, spent: Bools | None = None
    ) -> None:
        self._scan = scan = context.scan
        coverage, moments = scan.coverage, observed_part(densities, scan.observed)
        root, detection = context.gate.pairs(
            *moments, WILD_GATE if scan.traits.outlier_share.any() else TAIL_GATE
        )
        tracks = owner.max(initial=-1) + 1
        exposure = coverage.tracks.exposure if coverage.tracks else coverage.exposure
        exposure = exposure * np.ones((tracks, 1))
        if spent is not None:
            fresh = ~spent[owner[root], scan.sensor[detection]]
            root, detection, exposure = root[fresh], detection[fresh], exposure * ~spent
        meets = np.ones((tracks, scan.sensors), bool)
        turn = np.where(coverage.looked & (tracks > 0), coverage.looked.cumsum() - 1, -1)
        if coverage.varying:
            meets = (segment_sum(coverage.near(*moments), owner, tracks) > 0) & (exposure > 0)
            meets[owner[root], scan.sensor[detection]] = True
            turn = _turns(meets & coverage.looked)
        self.turns = int(turn.max()) + 1
        track, sensor = np.nonzero(meets & (turn >= 0))
        shape = self.turns, tracks
        self._sensor, self._exposure = np.zeros(shape, int), np.zeros(shape)
        self._sensor[turn[sensor], track] = sensor
        self._exposure[turn[sensor], track] = exposure[track, sensor]

        when, width = turn[scan.sensor[detection]], max(len(scan) * tracks, 1)
        keys, pair = np.unique(when * width + detection * tracks + owner[root], return_inverse=True)
        self._detection, self._track = np.divmod(keys % width, max(tracks, 1))
        order = np.lexsort((root, when))
        self._root, self._pair = root[order], pair[order]
        self._root_edges = when[order].searchsorted(np.arange(self.turns + 1)).tolist()
        self._pair_edges = keys.searchsorted(np.arange(self.turns + 1) * width).tolist()

    def of_turn(self, turn: int, ancestor: Ints) -> SensorPairs:
        """One turn's pairs. ``ancestor`` (C,) is the gated component that each descends from."""
        roots = slice(*self._root_edges[turn : turn + 2])
        pairs = slice(*self._pair_edges[turn : turn + 2])
        component, place = equal_pairs(ancestor, self._root[roots])
        return SensorPairs(
            self._sensor[turn],
            self._exposure[turn],
            self._track[pairs],
            self._detection[pairs],
            component,
            self._pair[roots][place] - pairs.start,
        )

    def claims(self, by_turn: list[Floats], log_normaliser: float) -> Claims:
        """1 − r_A = 1 / (1 + Σ odds), from the odds that each turn gave, in order."""
        count, odds = len(self._scan), np.concatenate([np.zeros(0), *by_turn])
        strongest = segment_argmax(odds, self._detection, count)
        return Claims(
            -np.log1p(segment_sum(odds, self._detection, count)),
            np.append(self._track, -1)[strongest],
            log_normaliser,
        )


def _turns(meets: Bools) -> Ints:
    """Give each sensor the first turn in which all its tracks are free; -1 if it meets none."""
    busy: list[int] = []  # for each turn, its tracks as the bits of a number
    turns = []
    for bits in np.packbits(meets.T, axis=1):
        tracks, turn = int.from_bytes(bits.tobytes(), "little"), -1
        if tracks:
            turn = next((n for n, taken in enumerate(busy) if not taken & tracks), len(busy))
            busy[turn : turn + 1] = [tracks | sum(busy[turn : turn + 1])]
        turns.append(turn)
    return np.array(turns)


def detection_usage(probability: Floats, tuples: Ints, detections: int) -> Floats:
    """The probability that each detection belongs to one of the tuples."""
    row, sensor = np.nonzero(tuples >= 0)
    return segment_sum(probability[row], tuples[row, sensor], detections)
