"""The identities that a scan's detections give, as evidence of which track made each.

An identity is a categorical measurement with a small chance of being wrong. Each factor here is its
likelihood under a track, over that under a new target or clutter.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table

DISTINCT = 1e3
"""How many identities a new target might have, and so the factor on a track's own."""

WRONG = 1e-4
"""The factor on an identity that contradicts a track's. It is below the share of reports that are
wrong, since new targets gather where the old ones are, and the birth prior does not know that."""

SHARING = 0.9
"""The probability that two sensors number their targets alike, before any track has shown it."""


@dataclass(frozen=True)
class HeldIdentities(Table):
    """The two likeliest identities that each of V sensors has given each of T tracks."""

    names: NDArray[np.object_]  # (T, V, 2), text or None; the likelier first
    weights: Floats  # (T, V, 2). The rest is the probability that the sensor has not named it.
    doubt: Floats  # (T, V), how far the track is due to give a report, which may be misnamed


@dataclass(frozen=True)
class Identities:
    """What each of a scan's M detections calls its target."""

    names: NDArray[np.object_]  # (M,), text or None
    sensor: Ints  # (M,)
    sharing: Floats  # (V, V), the probability that two sensors number their targets alike
    held: HeldIdentities | None = None  # by the predicted tracks

    @classmethod
    def of(cls, names: Sequence[str | None], sensor: Ints, sensors: int) -> Identities | None:
        """The identities of a scan, or None if it has none."""
        if not any(names):
            return None
        return cls(np.array(names, object), sensor, np.full((sensors, sensors), SHARING))

    @cached_property
    def named(self) -> Bools:
        """(M,), the detections that have an identity."""
        return self.names.astype(bool)

    @property
    def from_several_sensors(self) -> bool:
        """Whether a tuple could hold two identities."""
        return len(set(self.sensor[self.named].tolist())) > 1

    def log_agreement(self, tuples: Ints) -> Floats:
        """The log factor of each tuple (K, V): its first identity against each of its others."""
        named = np.append(self.named, False)[tuples]
        names, first = np.append(self.names, [""])[tuples], named.argmax(1)
        same = names == names[np.arange(len(tuples)), first, None]
        factor = _across(self.sharing[first], same)
        named[np.arange(len(tuples)), first] = False
        return np.where(named, np.log(factor), 0).sum(1)

    def factors(self, track: Ints, detection: Ints) -> tuple[Floats, Bools]:
        """Each pair's factor (P,), and whether its track holds that identity from that sensor."""
        assert self.held is not None
        sensor, name = self.sensor[detection], self.names[detection, None]
        weights, same = self.held.weights[track, sensor], self.held.names[track, sensor] == name
        match, unnamed = (weights * same).sum(1), np.maximum(1 - weights.sum(1), 0)
        # An identity that the track has refuted before is another target's, and no slip.
        wrong = WRONG * self.held.doubt[track, sensor] * ~same.any(1)

        others = np.ones(len(track))
        (rows,) = (unnamed > 0.5).nonzero()
        agree = self.held.names[track[rows], :, 0] == name[rows]
        known = self.held.weights[track[rows], :, 0] > 0.5
        each = np.where(known, _across(self.sharing[sensor[rows]], agree), 1)
        others[rows] = np.where((agree & known).any(1), each.max(1), each.min(1))

        named = self.named[detection]
        factor = DISTINCT * match + unnamed * others + (1 - unnamed) * wrong
        return np.where(named, factor, 1.0), named & (match > 0.5)

    def matches(self) -> tuple[Ints, Ints]:
        """Every pair (track, detection) in which the track holds the detection's identity."""
        assert self.held is not None
        reports = defaultdict(list)
        for row in np.flatnonzero(self.named).tolist():
            reports[int(self.sensor[row]), self.names[row]].append(row)
        track, sensor = np.nonzero(self.held.weights[..., 0] > 0.5)
        held = zip(track.tolist(), sensor.tolist(), self.held.names[track, sensor, 0])
        pairs = [(row, item) for row, by, name in held for item in reports.get((by, name), ())]
        track, detection = np.array(pairs, int).reshape(-1, 2).T
        return track, detection


def _across(sharing: Floats, same: Bools) -> Floats:
    """The factor on one sensor's identity, given another's."""
    return 1 - sharing + sharing * np.where(same, DISTINCT, WRONG)
