"""The identities that each sensor has given each track, as evidence of which detections are its.

An identity is a categorical measurement with a small chance of being wrong. Each factor here is its
likelihood under a track, over that under a new target or clutter.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from math import prod

import numpy as np
from numpy.typing import NDArray

from stonesoup_msab.core.birth.tails import with_far_errors
from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Forecast, Hits, Mark

_DISTINCT = 1e3  # How many identities a new target might have, and so the factor on a track's own.
_WRONG = 1e-4
"""The factor on an identity that contradicts a track's. It is below the share of reports that are
wrong, since new targets gather where the old ones are, and the birth prior does not know that."""
_SHARING = 0.9  # That two sensors number their targets alike, before any track has shown it.
_RENAMED = 0.02  # The probability that one contrary report is a track's new identity, and no slip.
_STALE = 20.0  # Seconds of travel by which a report may be out.
_SLIP = 0.9  # That one report of an identity from elsewhere is a slip, and no second target.
_SLIGHT = 1e-3  # The probability of an association, below which it teaches nothing.


@dataclass(frozen=True)
class Identity(Mark):
    """The two likeliest identities that each of V sensors has given each of T tracks."""

    names: NDArray[np.object_]  # (T, V, 2), text or None; the likelier first
    weights: Floats  # (T, V, 2). The rest is the probability that the sensor has not named it.
    reports: Floats  # (T,), that have named it
    quiet: Floats  # (T,), the seconds since the last of those
    echo: Floats  # (T,), the probability that it is made of another track's wrong reports

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Identity:
        shape = tracks, sensors, 2
        return cls(np.full(shape, None), np.zeros(shape), *np.zeros((3, tracks)))

    @staticmethod
    def applies(scan: PreparedScan) -> bool:
        return bool(scan.said.named.any())

    @property
    def real(self) -> Floats:
        return 1 - self.echo

    @property
    def _held(self) -> Bools:
        """(T, V): whether each sensor has more likely than not given each track its first name."""
        return self.weights[..., 0] > 0.5

    def likeliest(self, labels: Ints) -> dict[int, str]:
        """Each named track's identity, by label. Of several sensors', the longest says most."""
        track, sensor = np.nonzero(self._held)
        pairs = zip(labels[track].tolist(), self.names[track, sensor, 0])
        return dict(sorted(pairs, key=lambda pair: (len(pair[1]), pair[1])))

    def predict(self, ahead: Forecast) -> tuple[Identity, Forecast]:
        scan, sharing = ahead.scan, self._sharing(ahead.tracks.existence)
        later = replace(self, quiet=self.quiet + ahead.elapsed)
        # A track that is not due to report gives no misnamed report either.
        due = np.where(scan.timing.self_reporting, ahead.exposure, 1)
        pairs = self._matches(scan)
        others = (own.hit(*pairs) for own in ahead.ratios if own.hit)
        factor = _DISTINCT * prod(others, start=np.ones(len(pairs[0])))
        scan, tracks = with_far_errors(
            scan, ahead.tracks, *pairs, factor, partial(later._reach, scan), ahead.rng
        )
        ratios = replace(agreement(scan, sharing), hit=partial(self._factors, scan, sharing, due))
        return later, replace(ahead, scan=scan, tracks=tracks).weighed(ratios)

    def _reach(self, scan: PreparedScan, track: Ints, states: Floats) -> Floats:
        """How far from each state (K, n) a report may be its own, had it turned back unheard."""
        speed = np.linalg.norm(np.delete(states, scan.traits.position, 1), axis=1)
        return _STALE * np.hypot(speed, scan.traits.speed) + 2 * speed * self.quiet[track]

    def _sharing(self, existence: Floats) -> Floats:
        """The probability (V, V) that two sensors number targets alike, by the tracks of both."""
        known = self._held
        several = known.sum(1) > 1
        known, names = known[several], self.names[several, :, 0]
        both = existence[several, None, None] * known[:, None] * known[..., None]
        return ((both * (names[:, None] == names[..., None])).sum(0) + _SHARING) / (both.sum(0) + 1)

    def _matches(self, scan: PreparedScan) -> tuple[Ints, Ints]:
        """Every pair (track, detection) in which the track holds the detection's identity."""
        reports = defaultdict(list)
        for row in np.flatnonzero(scan.said.named).tolist():
            reports[int(scan.sensor[row]), scan.said.name[row]].append(row)
        track, sensor = np.nonzero(self._held)
        held = zip(track.tolist(), sensor.tolist(), self.names[track, sensor, 0])
        pairs = [(row, item) for row, by, name in held for item in reports.get((by, name), ())]
        track, detection = np.array(pairs, int).reshape(-1, 2).T
        return track, detection

    def _factors(
        self, scan: PreparedScan, sharing: Floats, due: Floats, track: Ints, detection: Ints
    ) -> Floats:
        sensor, name = scan.sensor[detection], scan.said.name[detection, None]
        weights, same = self.weights[track, sensor], self.names[track, sensor] == name
        match, unnamed = (weights * same).sum(1), np.maximum(1 - weights.sum(1), 0)
        # An identity that the track has refuted before is another target's, and no slip.
        wrong = _WRONG * due[track, sensor] * ~same.any(1)
        others = np.ones(len(track))
        (rows,) = (unnamed > 0.5).nonzero()
        agree = self.names[track[rows], :, 0] == name[rows]
        known = self._held[track[rows]]
        each = np.where(known, _across(sharing[sensor[rows]], agree), 1)
        others[rows] = np.where((agree & known).any(1), each.max(1), each.min(1))
        factor = _DISTINCT * match + unnamed * others + (1 - unnamed) * wrong
        return np.where(scan.said.named[detection], factor, 1.0)

    def update(self, hits: Hits) -> Identity:
        scan, names, weights = hits.scan, self.names.copy(), self.weights.copy()
        taught = scan.said.named[hits.detection] & (hits.probability > _SLIGHT)
        reports: dict[tuple[int, int], list[tuple[str, float]]] = defaultdict(list)
        pairs = (part[taught].tolist() for part in (hits.track, hits.detection, hits.probability))
        for track, item, chance in zip(*pairs):
            reports[track, int(scan.sensor[item])].append((scan.said.name[item], chance))
        for cell, given in reports.items():
            before = dict(zip(names[cell], weights[cell].tolist()))
            before.pop(None, None)
            names[cell], weights[cell] = zip(*[*_updated(before, given), (None, 0.0)][:2])
        heard = hits.expected(1.0 * scan.said.named).sum(1)
        named = Identity(
            names, weights, self.reports + heard, self.quiet * (heard < 0.5), self.echo
        )
        return replace(named, echo=named._echoes(scan, hits.tracks))

    def _echoes(self, scan: PreparedScan, tracks: Filter) -> Floats:
        """Wrong reports come in runs, and so make tracks near that of their identity.

        A second target of one identity is one that lies further off, and has reported again.
        """
        existence, echo, holders = tracks.existence, np.zeros(len(self)), defaultdict(list)
        for row, sensor in np.argwhere(self._held).tolist():
            holders[self.names[row, sensor, 0]].append((row, sensor))
        pairs = [(*a, *b) for alike in holders.values() for a, b in combinations(alike, 2)]
        old, one, new, other = np.array(pairs, int).reshape(-1, 4).T
        rivals = (old != new) & (existence[old] > 0.5)
        if rivals.any():
            rivals &= (one == other) | (self._sharing(existence)[one, other] > 0.5)
            mean, position = tracks.estimates(0.0).densities.mean, scan.traits.position
            apart = np.linalg.norm((mean[old] - mean[new])[:, position[:2]], axis=1)
            count = self.reports[new].round()
            near = (count <= 2) & (apart < self._reach(scan, old, mean[old]))
            np.maximum.at(echo, new, rivals * np.where(near, 1, _SLIP * (count < 2)))
        return echo


def agreement(scan: PreparedScan, sharing: Floats | float = _SHARING) -> Ratios:
    """The factor on each tuple for its first identity against each of its others."""
    given, names = np.append(scan.said.named, False), np.append(scan.said.name, [""])
    sharing = np.broadcast_to(sharing, (scan.sensors,) * 2)

    def born(tuples: Ints) -> Floats:
        named, rows = given[tuples], np.arange(len(tuples))
        first = named.argmax(1)
        factor = _across(sharing[first], names[tuples] == names[tuples[rows, first], None])
        named[rows, first] = False
        return np.where(named, np.log(factor), 0).sum(1)

    return Ratios(born=born if len(set(scan.sensor[scan.said.named].tolist())) > 1 else None)


def _across(sharing: Floats, same: Bools) -> Floats:
    """The factor on one sensor's identity, given another's."""
    return 1 - sharing + sharing * np.where(same, _DISTINCT, _WRONG)


def _updated(
    before: Mapping[str, float], given: Sequence[tuple[str, float]]
) -> list[tuple[str | None, float]]:
    """One sensor's identities for a track, likeliest first, given reports and their chances."""
    unnamed, none = max(1 - sum(before.values()), 0), max(1 - sum(p for _, p in given), 0)
    after = defaultdict(float, {name: none * weight for name, weight in before.items()})
    for name, chance in given:
        odds = {other: _WRONG * weight for other, weight in before.items()}
        odds[name] = unnamed + (_DISTINCT * before[name] if name in before else _WRONG * _RENAMED)
        total = sum(odds.values())
        for other, share in odds.items():
            after[other] += chance * share / total
    return sorted(after.items(), key=lambda item: -item[1])
