"""Marginal association probabilities between tracks and one sensor's detections.

Belief propagation as in Williams and Lau (2014), on a list of gated pairs. It is exact where the
pairs form no loop.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Bools, Floats, Ints, best_rows, matches, sum_of_others, sums
from .densities import TAIL_GATE, Densities, Setting, observed_part
from .gating import Gate
from .matching import worth

_MOST_ITERATIONS = 200
_SETTLED = 1e-3
_SQUEEZED = 0.02  # A pair this likely, though this likely taken, shows tracks that could swap.
_ALTERNATIVES = 5  # As good as the best, that the floor on a claim allows for.


def propagate(odds: Floats, track: Ints, detection: Ints, tracks: int, detections: int) -> Floats:
    """For each pair, the chance that no other track has the detection.

    ``odds`` weighs a pair against the track giving no detection. A pair's marginal is its odds
    times this result, over one plus the sum of those for its track.
    """
    unclaimed = np.ones(len(odds))
    for _ in range(_MOST_ITERATIONS if np.bincount(detection).max(initial=0) > 1 else 0):
        claim = odds / (1 + sum_of_others(odds * unclaimed, track, tracks))
        before, unclaimed = unclaimed, 1 / (1 + sum_of_others(claim, detection, detections))
        if (np.abs(unclaimed - before) <= _SETTLED * before).all():
            break
    return unclaimed


@dataclass(frozen=True)
class Claims:
    """What existing tracks make of each detection."""

    log_free: Floats  # (M,), log(1 − r_A)
    claimant: Ints  # (M,), the track with the strongest claim, or -1


@dataclass(frozen=True)
class Turn:
    """One sensor's gated pairs: Q of (track, detection), and P of (component, detection)."""

    track: Ints  # (Q,)
    detection: Ints  # (Q,)
    component: Ints  # (P,), ascending
    pair: Ints  # (P,), into Q
    claim: Floats  # (Q,), each track's odds on the detection, once contested

    def contest(self, odds: Floats, tail_odds: Floats, available: Floats, tracks: int) -> Floats:
        """Run :func:`propagate`, and note the claims, for which ``tail_odds`` are used."""
        offered = available[self.detection]
        unclaimed = propagate(odds * offered, self.track, self.detection, tracks, len(available))
        # A detection that a birth has won is no way out for a track: if it were, the birth's rival
        # could take the track's other detections, and both would be born.
        others = sum_of_others(odds * unclaimed * (offered == 1), self.track, tracks)
        self.claim[:] = tail_odds / (1 + others)
        if ((unclaimed < _SQUEEZED) & (odds * unclaimed > _SQUEEZED * others)).any():
            # Where close tracks could swap detections, propagation finds about the square root of
            # the true claim, which would let a birth in. The best assignment gives a floor.
            (strong,) = ((odds > 1) & (offered == 1)).nonzero()
            matched, loss = worth(self.track[strong], self.detection[strong], np.log(odds[strong]))
            np.maximum.at(self.claim, strong[matched], np.exp(loss) / _ALTERNATIVES)
        return unclaimed


class Pairing:
    """The pairs of a scan, gated once. Components that branch inherit their ancestor's pairs."""

    def __init__(
        self,
        setting: Setting,
        gate: Gate,
        densities: Densities,
        owner: Ints,
        spent: Bools | None = None,
    ) -> None:
        self._scan = scan = setting.scan
        root, detection = gate.pairs(*observed_part(densities, setting.observed), TAIL_GATE)
        if spent is not None:
            fresh = ~spent[owner[root], scan.sensor[detection]]
            root, detection = root[fresh], detection[fresh]
        tracks = owner.max(initial=0) + 1
        keys, pair = np.unique(detection * tracks + owner[root], return_inverse=True)
        self._detection, self._track = np.divmod(keys, tracks)
        self._claim = np.zeros(len(keys))
        sensors, order = np.arange(scan.sensors + 1), scan.sensor[detection].argsort(kind="stable")
        self._root, self._pair = root[order], pair[order]
        self._root_edges = scan.sensor[detection[order]].searchsorted(sensors).tolist()
        self._pair_edges = scan.sensor[self._detection].searchsorted(sensors).tolist()

    def turn(self, sensor: int, ancestor: Ints) -> Turn:
        roots, pairs = (
            slice(*edges[sensor : sensor + 2]) for edges in (self._root_edges, self._pair_edges)
        )
        component, place = matches(ancestor, self._root[roots])
        return Turn(
            self._track[pairs],
            self._detection[pairs],
            component,
            self._pair[roots][place] - pairs.start,
            self._claim[pairs],
        )

    def claims(self) -> Claims:
        count = len(self._scan)
        strongest = best_rows(self._claim, self._detection, count)
        return Claims(
            -np.log1p(sums(self._claim, self._detection, count)),
            np.append(self._track, -1)[strongest],
        )
