"""When each track emits, for sensors that only listen.

A scan holds at most one emission of a target. All listeners hear that same one, or none does, so
silence counts once and not once for each sensor. The wait for the next has a tail so heavy that it
serves for bursts and for rests. Beyond the longest silence that any track has come back from, it
falls steeply, so that the tracks of dead targets end.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.numerics.arrays import TINY, Floats, Ints
from stonesoup_msab.core.sensors.coverage import miss_probability
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Forecast, Hits, Mark

_POWERS = 0.5, 4.0  # With which the chance of a longer silence falls: at first, and then besides.
_REST = 30  # Periods: the longest silence, until a longer one has been seen.


@dataclass(frozen=True)
class Activity(Mark):
    """Of each of T tracks."""

    quiet: Floats  # (T,), the seconds since any listener heard it, or else since its birth
    longest: Floats  # (T,), of the silences that it has come back from
    span: Floats  # (T,), from its birth until it was last heard

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Activity:
        return cls(*np.zeros((3, tracks)))

    @staticmethod
    def applies(scan: PreparedScan) -> bool:
        return bool(scan.timing.listening.any())

    def predict(self, ahead: Forecast) -> tuple[Activity, Forecast]:
        scan, quiet = ahead.scan, self.quiet + ahead.elapsed
        timing, coverage, own = scan.timing, scan.coverage, scan.timing.listening > 0
        if not own.any():
            return replace(self, quiet=quiet), ahead
        period, window = timing.period[own].min(), timing.listening.max()
        points = ahead.tracks.estimates(0.0).densities.mean[:, scan.observed]
        miss = miss_probability(coverage.prob_detect_by_sensor(points) * own)
        # Each listener's miss is its share of the silence, and its hit makes up for that.
        rest = self.longest[ahead.tracks.existence > 0.5].max(initial=_REST * period)
        (before, _), (after, rate) = (_silence(own, period, rest) for own in (self.quiet, quiet))
        silent = after / before
        shared = silent[:, None] ** (own / np.maximum((miss < 1).sum(1, keepdims=True), 1))
        exposure = np.where(own, (1 - shared) / np.maximum(1 - miss, TINY) * (miss < 1), 1)
        unheard, factor = miss.prod(1), shared / miss
        first = window * rate * unheard / np.maximum(1 - unheard, TINY)

        def born(tuples: Ints) -> Floats:
            heard = (tuples[:, own] >= 0).any(1)
            return np.where(heard, np.log(window / period), -coverage.log_miss[own].sum())

        ratios = Ratios(lambda track, detection: factor[track, scan.sensor[detection]], born, first)
        # Clutter is stated for a period, and competes for just the moment of an emission.
        log_share = np.log(np.where(own, window / timing.period, 1))
        coverage = replace(coverage, active=np.where(own, period / rest, 1))
        scan = replace(
            scan, log_clutter=scan.log_clutter + log_share[scan.sensor], coverage=coverage
        )
        return replace(self, quiet=quiet), replace(ahead, scan=scan).weighed(ratios, exposure)

    def update(self, hits: Hits) -> Activity:
        heard = hits.expected() @ (hits.scan.timing.listening > 0) > 0.5
        ended = self.quiet * heard
        return Activity(self.quiet - ended, np.maximum(self.longest, ended), self.span + ended)


def _silence(seconds: Floats, period: float, rest: float) -> tuple[Floats, Floats]:
    """The probability that a silence lasts so long, and the rate at which it then ends."""
    (slow, steep), late = _POWERS, (seconds / rest) ** _POWERS[1]
    rate = slow / (period + seconds) + steep * late / (1 + late) / np.maximum(seconds, TINY)
    return (1 + seconds / period) ** -slow / (1 + late), rate
