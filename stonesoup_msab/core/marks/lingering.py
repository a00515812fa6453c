"""Whether a track follows a target, or a false object that lingers, such as a detector's habit.

Such an object moves as a target does, but it scores as clutter does and is detected less often.
Without scores nothing would tell it from a target, so there is then no such class.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from stonesoup_msab.core.birth.evidence import tuple_sums
from stonesoup_msab.core.densities.base import Ratios
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.scan import PreparedScan

from .base import Forecast, Hits, Mark

_FAINT = 0.5  # A false object's chance of a detection, over a target's.
_BORN = np.log(2)  # Of false objects for each target.
_CHANGE = 0.01  # That a track has passed to the other class in a look, so that it can recover.


@dataclass(frozen=True)
class Lingering(Mark):
    """Each track's class."""

    log_odds: Floats  # (T,), of being a target

    @classmethod
    def fresh(cls, tracks: int, sensors: int) -> Lingering:
        return cls(np.full(tracks, -_BORN))

    @staticmethod
    def applies(scan: PreparedScan) -> bool:
        return bool(scan.said.log_score.any())

    @property
    def real(self) -> Floats:
        return expit(self.log_odds)

    def predict(self, ahead: Forecast) -> tuple[Lingering, Forecast]:
        real, against = self.real, _against(ahead.scan)
        real = real + _CHANGE * (1 - 2 * real) * ahead.exposure.max(1, initial=0)

        def hit(track: Ints, detection: Ints) -> Floats:
            return real[track] + (1 - real[track]) * np.exp(against[detection])

        def born(tuples: Ints) -> Floats:
            return np.logaddexp(0, _BORN + tuple_sums(against, tuples))

        return Lingering(logit(real)), ahead.weighed(Ratios(hit, born))

    def update(self, hits: Hits) -> Lingering:
        against = hits.expected(_against(hits.scan))
        # A target that is covered scores low too, so only its clear share speaks against it.
        return Lingering(self.log_odds - np.minimum(against, against * hits.clear).sum(1))


def _against(scan: PreparedScan) -> Floats:
    """Each detection's log likelihood under a false object, over that under a target."""
    return np.log(_FAINT) - scan.said.log_score
