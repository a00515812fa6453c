"""How often each track reports to the sensors that have no scan.

The time to a target's next report is log-logistic about its own usual interval. So silence counts
against a track only as that makes it unlikely, and never so sharply that a change of rate ends it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.numerics.arrays import Bools, Floats, Table
from stonesoup_msab.core.sensors.coverage import Timing, TrackExposure
from stonesoup_msab.core.sensors.scan import PreparedScan

# The power with which the chance of a longer silence falls. It rises for a track that is never
# late. After a single report it is steep, since the interval is taken to be the longest there is.
_POWERS, _FIRST_POWER = (3.0, 5.0), 8.0
_OVERDUE = 3.0  # Intervals, after which a track's silence no longer stands for its presence.
_SLOWEST = 20.0, 180.0  # The longest interval expected: in periods, and in seconds if at rest.
_SLACK = 1.3  # The factor by which that may be exceeded.
_QUICKENING = 0.3  # The weight of a shorter interval. A longer one is believed at once.
_LEARNING = 0.2  # The weight of one look or report, in how visible or punctual a track is.
_FIRST_VISIBLE, _LEAST_VISIBLE = 0.5, 0.01
_LEAST_MISS = 0.01  # Keeps the odds of a hit finite for a sensor that never misses.


@dataclass(frozen=True)
class Rates(Table):
    """Each of T tracks' record with each of V sensors."""

    quiet: Floats  # (T, V), seconds since its last report, or else since its birth
    interval: Floats  # (T, V), its usual seconds between reports: 0 after one, NaN before any
    visible: Floats  # (T, V), the share of a scanning sensor's pD that holds for it
    power: Floats  # (T, V), of the law of its silences

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Rates:
        """The records of new tracks."""
        return cls(
            *(
                np.full((tracks, sensors), value)
                for value in (0, np.nan, _FIRST_VISIBLE, _POWERS[0])
            )
        )

    @property
    def reporting(self) -> Bools:
        """(T,), the tracks that have reported of themselves."""
        return np.any(self.interval >= 0, axis=1)

    @property
    def silence(self) -> Floats:
        """(T,), the seconds since each track last reported of itself; 0 if it never has."""
        return np.nan_to_num(np.where(self.interval >= 0, self.quiet, np.inf).min(1), posinf=0)

    def heard_twice_within(self, track: int, seconds: float) -> bool:
        """Whether a track has given some sensor two reports in so many seconds, up to now."""
        interval = self.interval[track]
        return bool(((interval > 0) & (self.quiet[track] + interval < seconds)).any())

    def usual(self, timing: Timing) -> Floats:
        """(T, V), each track's interval; or until it has one, the sensor's period."""
        return np.where(
            self.interval > 0, self.interval, np.where(timing.periodic, timing.period, 1)
        )

    def exposure(
        self, scan: PreparedScan, looks: TrackExposure, moving: Bools, elapsed: float
    ) -> TrackExposure:
        """The ``looks`` with each track's own rates, once ``elapsed`` more seconds have passed."""
        timing, heard, usual = scan.timing, self.interval >= 0, self.usual(scan.timing)
        slowest = np.maximum(np.nanmax(self.interval, 0, initial=0), _SLOWEST[0] * usual)
        slowest = np.where(moving[:, None], slowest, np.maximum(slowest, _SLOWEST[1])) * _SLACK
        scale = np.where(self.interval > 0, usual, slowest)
        quiet, power = self.quiet + elapsed, np.where(self.interval > 0, self.power, _FIRST_POWER)
        still_silent = (1 + (self.quiet / scale) ** power) / (1 + (quiet / scale) ** power)
        # Several receivers lose one transmitter together, so only the latest to hear it counts.
        latest = heard & (
            np.arange(scan.sensors) == np.where(heard, quiet, np.inf).argmin(1)[:, None]
        )
        # A radar may not see a ship that reports. So its misses count only once the reports stop.
        overdue = ~(latest & ((quiet < _OVERDUE * usual) | (self.interval == 0))).any(1)
        visible = np.where(self.reporting[:, None], self.visible, 1)
        # Its odds of a hit stay what they would be. Else an anonymous rival, which needs the
        # detection to live, would win it from a track that does not.
        spared = np.where(overdue[:, None], 1, 1 - visible * scan.coverage.prob_detect)
        return replace(
            looks,
            exposure=np.where(
                timing.self_reporting,
                latest * (1 - still_silent),
                looks.exposure * visible * overdue[:, None],
            ),
            share=np.where(
                timing.self_reporting,
                timing.period / (usual + quiet),
                visible / np.maximum(spared, _LEAST_MISS),
            ),
        )

    def due(self, timing: Timing, moving: Bools, elapsed: float) -> Floats:
        """(T, V), from 0 to 1: how surely each track is due to be detected.

        One at rest that has been heard once is not, since its neighbours are yet to be heard.
        """
        share = np.minimum((self.quiet + elapsed) / self.usual(timing), 1) ** 2
        return np.where(timing.self_reporting, share * ((self.interval > 0) | moving[:, None]), 1)

    def overdue(self, timing: Timing) -> Bools:
        """(T,), the tracks that have reported of themselves, but not for several intervals."""
        recent = (self.interval >= 0) & (self.quiet < _OVERDUE * self.usual(timing))
        return self.reporting & ~recent.any(1)

    def after(
        self, timing: Timing, elapsed: float, hit: Floats, age: Floats, missed: Floats
    ) -> Rates:
        """Add a scan: the chance (T, V) of a detection, its age, and the looks that gave none."""
        quiet, reported = self.quiet + elapsed, timing.self_reporting & (hit > 0.5)
        gap = np.maximum(quiet - age, 0)
        interval = np.maximum(gap, self.interval + _QUICKENING * (gap - self.interval))
        visible = self.visible + _LEARNING * (hit * (1 - self.visible) - missed * self.visible)
        punctual = self.power + _LEARNING * (_POWERS[1] - self.power)
        power = np.where(gap < _OVERDUE * self.interval, punctual, _POWERS[0])
        return Rates(
            np.where(reported, age, quiet),
            np.where(reported, np.nan_to_num(interval), self.interval),
            np.maximum(visible, _LEAST_VISIBLE),
            np.where(reported, power, self.power),
        )
