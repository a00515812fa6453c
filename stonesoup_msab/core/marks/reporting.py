"""How often each track reports to the sensors that have no scan.

The time to a target's next report is log-logistic about its own usual interval. So silence counts
against a track only as that makes it unlikely, and never so sharply that a change of rate ends it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.numerics.arrays import TINY, Floats, segment_sum
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Forecast, Hits, Mark

_POWERS = 3.0, 6.0
"""With which the chance of a longer silence falls: once a track is late, and if it never is."""
_SLOWEST = 18.0, 180.0
"""The longest interval expected: in periods, and at rest in seconds. Both are those of AIS."""


@dataclass(frozen=True)
class Reporting(Mark):
    """Each of T tracks' record with each of V sensors."""

    quiet: Floats  # (T, V), seconds since its last report, or else since its birth
    interval: Floats  # (T, V), its usual seconds between reports: 0 after one, NaN before any
    punctual: Floats  # (T, V), from 0 to 1

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Reporting:
        return cls(*(np.full((tracks, sensors), value) for value in (0, np.nan, 0.0)))

    @staticmethod
    def applies(scan: PreparedScan) -> bool:
        return bool(scan.timing.self_reporting.any())

    def predict(self, ahead: Forecast) -> tuple[Reporting, Forecast]:
        scan, quiet, heard = ahead.scan, self.quiet + ahead.elapsed, self.interval >= 0
        own, period = scan.timing.self_reporting, np.nan_to_num(scan.timing.period, posinf=1)
        usual, still = np.where(self.interval > 0, self.interval, period), _at_rest(ahead)
        # Several receivers lose one transmitter together, so only the latest to hear it counts.
        latest = np.arange(scan.sensors) == np.where(heard, quiet, np.inf).argmin(1)[:, None]
        power = np.interp(self.punctual + (self.interval == 0), (0, 1), _POWERS) * heard * latest
        # After a single report, the interval is taken to be the longest there is.
        slowest = np.fmax(np.nanmax(self.interval[still < 0.5], 0, initial=0), _SLOWEST[0] * period)
        moving, resting = (
            (1 + (self.quiet / scale) ** power) / (1 + (quiet / scale) ** power)
            for longest in (slowest, np.maximum(slowest, _SLOWEST[1]))
            for scale in [np.where(self.interval > 0, usual, longest)]
        )
        silent = moving + still[:, None] * (resting - moving)
        tracks = ahead.tracks
        if ahead.standing is not None:  # So silence shows that a target is moored.
            odds = (moving / resting).prod(1)[tracks.components()[0]]
            tracks = tracks.with_densities(
                cast(Hybrid, tracks.densities).favouring(ahead.standing, odds)
            )
        rate = np.where(own, period / (usual + quiet), 1)
        ratios = Ratios(lambda track, detection: rate[track, scan.sensor[detection]])
        ahead = replace(ahead, tracks=tracks).weighed(ratios, np.where(own, 1 - silent, 1))
        return replace(self, quiet=quiet), ahead

    def update(self, hits: Hits) -> Reporting:
        hit = hits.expected()
        age = hits.expected(hits.scan.age) / np.maximum(hit, TINY)
        reported, gap = hits.scan.timing.self_reporting & (hit > 0.5), self.quiet - age
        # A longer interval is believed at once, and a shorter one by degrees.
        interval = np.nan_to_num(np.maximum(gap, (3 * self.interval + gap) / 4)).clip(0)
        punctual = (3 * self.punctual + 1) / 4 * (gap < 2 * self.interval)
        return Reporting(*np.where(reported, (age, interval, punctual), [*vars(self).values()]))


def _at_rest(ahead: Forecast) -> Floats:
    """The probability (T,) that each track stands. With no such mode, any may."""
    tracks = ahead.tracks
    if ahead.standing is None:
        return np.ones(len(tracks.labels))
    owner, _, chance = tracks.components()
    still = chance * cast(Hybrid, tracks.densities).modes[:, ahead.standing]
    return segment_sum(still, owner, len(tracks.labels)) / np.maximum(tracks.existence, TINY)
