"""Marginal association probabilities between tracks and one sensor's detections.

Belief propagation as in Williams and Lau (2014), on a list of gated pairs. It is exact where the
pairs form no loop.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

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
    taken,
)
from stonesoup_msab.core.numerics.compiling import (
    Floats1,
    Floats2,
    Ints1,
    Ints2,
    compiled,
    portable,
)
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


@compiled
def log_contention(claim: Floats1, unclaimed: Floats1, detection: Ints1, detections: int) -> float:
    """What shared detections add to the log of the claimants' own totals, in Bethe's free energy.

    ``claim`` is each pair's message to its detection, and ``unclaimed`` the message back. With it
    the sum over all joint assignments is exact wherever the pairs form no loop.
    """
    claims, total = np.zeros(detections), 0.0
    for pair in range(len(claim)):
        claims[detection[pair]] += claim[pair]
        total -= np.log1p(claim[pair] * unclaimed[pair])
    for pair in range(len(claim)):
        total, claims[detection[pair]] = total + np.log1p(claims[detection[pair]]), 0.0
    return total


@compiled
def messages(
    odds: Floats1, tail: Floats1, available: Floats1, track: Ints1, detection: Ints1, tracks: int
) -> tuple[Floats, Floats, float, bool]:
    """Each pair's :func:`propagate` (Q,), its track's claim (Q,), and :func:`log_contention`.

    The claims are the messages from track to detection, with the ``tail`` odds for the pair itself.
    Last is whether tracks are squeezed, so that they could swap detections.
    """
    unclaimed: Floats = np.empty(len(odds))
    claim, offered = np.empty(len(odds)), np.empty(len(odds))
    for pair in range(len(odds)):
        unclaimed[pair], claim[pair] = 1.0, tail[pair]
        offered[pair] = odds[pair] * available[detection[pair]]
    if _separate(track, detection, tracks):
        return unclaimed, claim, 0.0, False
    unclaimed = propagate(offered, track, detection, tracks, len(available))
    # A detection that a birth has won is no way out for a track: if it were, the birth's rival
    # could take the track's other detections, and both would be born.
    message, squeezed = np.empty(len(odds)), False
    for pair in range(len(odds)):
        message[pair] = odds[pair] * unclaimed[pair] * (available[detection[pair]] == 1)
    others = sum_of_others(message, track, tracks)
    for pair in range(len(odds)):
        claim[pair] /= 1 + others[pair]
        likely = odds[pair] * unclaimed[pair] > _SQUEEZED * others[pair]
        squeezed |= likely and unclaimed[pair] < _SQUEEZED
        message[pair] = offered[pair] * unclaimed[pair]
    others = sum_of_others(message, track, tracks)
    for pair in range(len(odds)):
        message[pair] = offered[pair] / (1 + others[pair])
    return unclaimed, claim, log_contention(message, unclaimed, detection, len(available)), squeezed


@dataclass(frozen=True)
class Claims:
    """What existing tracks make of each detection."""

    log_unassociated: Floats  # (M,), log(1 − r_A)
    claimant: Ints  # (M,), the track with the strongest claim, or -1
    # The log likelihood of the scan with these tracks, over that with clutter alone.
    log_normaliser: float = 0.0


class SensorPairs(NamedTuple):
    """The gated pairs of one turn, in which each track meets at most one sensor.

    There are Q of (track, detection), and P of (component, detection).
    """

    sensor: Ints  # (T,), that each track meets
    exposure: Floats  # (T,), the share of a look that this sensor has had at it
    track: Ints  # (Q,)
    detection: Ints  # (Q,)
    factor: Floats  # (Q,), on the pair's likelihood: that of the marks, and of a second detection
    component: Ints  # (P,), ascending
    pair: Ints  # (P,), into Q

    def likelihoods(
        self, context: UpdateContext, densities: Densities, owner: Ints, probability: Floats
    ) -> SensorLikelihoods:
        """Those of C components, each with its track and probability, without ``factor``."""
        weights = ComponentWeights(owner, probability, self.exposure[owner])
        detection = self.detection[self.pair]
        return densities.likelihoods(
            context, self.sensor[owner], self.component, detection, weights
        )


Turns = tuple[Ints2, Floats2, Ints1, Ints1, Floats1, Ints1, Ints1, Ints1, Ints1]
"""The first five fields of every turn's :class:`SensorPairs`; each gated component and its pair;
and where each turn's pairs start, and its components."""


@portable
def pairs_of(turns: Turns, turn: int, ancestor: Ints) -> tuple:
    """One turn's :class:`SensorPairs`. Each component descends from a gated ``ancestor``."""
    sensor, exposure, track, detection, factor, root, pair, pair_edges, root_edges = turns
    start, stop, first = pair_edges[turn], pair_edges[turn + 1], root_edges[turn]
    component, place = equal_pairs(ancestor, root[first : root_edges[turn + 1]])
    own = track[start:stop], detection[start:stop], factor[start:stop]
    return (
        sensor[turn],
        exposure[turn],
        own[0],
        own[1],
        own[2],
        component,
        taken(pair[first:], place),
    )


@compiled
def emitted(
    likelihood: Floats1,
    row: Ints1,
    sensor: Ints1,
    owner: Ints1,
    tuples: Ints2,
    first: Floats1,
    listening: Floats1,
) -> Floats:
    """The hits (P,) of the components in ``row``, where each track (T,) meets one ``sensor``.

    A listener's needs an emission, so it has its track's factor ``first``, unless the component
    has already been heard.
    """
    result = np.empty(len(row))
    for item in range(len(row)):
        track = owner[row[item]]
        needed = listening[sensor[track]] > 0
        for other in range(len(listening)):
            needed &= listening[other] == 0 or tuples[row[item], other] < 0
        result[item] = likelihood[item] * (first[track] if needed else 1.0)
    return result


class Pairing:
    """The pairs of a scan, gated once. Components that branch inherit their ancestor's pairs.

    Sensors are taken in turns. Those with no track in common share a turn, so that a network of
    small views needs only a few.
    """

    def __init__(self, context: UpdateContext, densities: Densities, owner: Ints) -> None:
        self._scan = scan = context.scan
        coverage, moments = scan.coverage, observed_part(densities, scan.observed)
        root, detection = context.gate.pairs(
            *moments, WILD_GATE if scan.traits.outlier_share.any() else TAIL_GATE
        )
        tracks = owner.max(initial=-1) + 1
        exposure = coverage.tracks.exposure if coverage.tracks else coverage.exposure
        exposure = exposure * np.ones((tracks, 1))
        meets = np.ones((tracks, scan.sensors), bool)
        turn = np.where(coverage.looked & (tracks > 0), coverage.looked.cumsum() - 1, -1)
        if coverage.varying:
            meets = (segment_sum(coverage.near(*moments), owner, tracks) > 0) & (exposure > 0)
            meets[owner[root], scan.sensor[detection]] = True
            turn = _turns(meets & coverage.looked)
        self.count = int(turn.max()) + 1
        track, sensor = np.nonzero(meets & (turn >= 0))
        met, looks = np.zeros((self.count, tracks), int), np.zeros((self.count, tracks))
        met[turn[sensor], track], looks[turn[sensor], track] = sensor, exposure[track, sensor]

        when, width = turn[scan.sensor[detection]], max(len(scan) * tracks, 1)
        keys, pair = np.unique(when * width + detection * tracks + owner[root], return_inverse=True)
        self._detection, self._track = detection, track = np.divmod(keys % width, max(tracks, 1))
        factor = coverage.hit_share(track, scan.sensor[detection], scan.age[detection])
        for hit in (ratios.hit for ratios in context.ratios if ratios.hit and len(track)):
            factor = factor * hit(track, detection)
        firsts = [ratios.first for ratios in context.ratios if ratios.first is not None]
        self.emissions = np.concatenate([factor[:0], *firsts]), scan.timing.listening
        order, edges = when.argsort(kind="stable"), np.arange(self.count + 1)
        self._edges = keys.searchsorted(edges * width)
        roots = root[order], (pair - self._edges[when])[order]
        starts = self._edges, when[order].searchsorted(edges)
        self.turns: Turns = met, looks, track, detection, factor, *roots, *starts

    def claims(
        self, by_turn: list[tuple[Floats, Floats, bool]], available: Floats, log_normaliser: float
    ) -> Claims:
        """1 − r_A = 1 / (1 + Σ odds), from each turn's claims, odds and whether it was squeezed.

        Where close tracks could swap detections, propagation finds about the square root of the
        true claim, which would let a birth in. The best assignment then gives a floor.
        """
        count, odds = len(self._scan), np.concatenate([available[:0], *(own[0] for own in by_turn)])
        for start, (_, own, squeezed) in zip(self._edges, by_turn):
            if squeezed:
                (strong,) = (
                    (own > 1) & (available[self._detection[start:][: len(own)]] == 1)
                ).nonzero()
                rows = start + strong
                matched, loss = assignment_prices(
                    self._track[rows], self._detection[rows], np.log(own[strong])
                )
                np.maximum.at(odds, rows[matched], np.exp(loss) / _ALTERNATIVES)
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
