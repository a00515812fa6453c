"""Each sensor's detection probability, from the hits and misses of tracks that were sure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stonesoup_msab.core.numerics.arrays import TINY, Bools, Floats, Ints, rows_of, segment_sum
from stonesoup_msab.core.record import ScanRecord
from stonesoup_msab.core.sensors.coverage import miss_probability

from .drift import Drift, binomial

FIRST_CHANCE = 0.7
"""A detection probability that is not known: low enough that a poor sensor ends no tracks."""

CHANCES = 0.02, 0.99
"""A sensor is never taken to be useless or certain."""


@dataclass(frozen=True)
class DetectionRate:
    """A miss counts only once its track is detected again, so that deaths do not pass for it."""

    odds: Drift  # of a miss, where the sensor sees best
    labels: Ints  # (T,), ascending: the tracks that have been reported
    missed: Floats  # (T, V), since each was last detected

    @classmethod
    def none(cls, sensors: int) -> DetectionRate:
        return cls(Drift.none(sensors), np.arange(0), np.zeros((0, sensors)))

    @property
    def chance(self) -> Floats:
        """(V,); NaN where the stated one stands."""
        return np.clip(1 / (1 + self.odds.learnt[:, 0]), *CHANCES)

    def after(self, record: ScanRecord, open_: Bools, unstated: Bools) -> DetectionRate:
        """Add a scan, for the sensors that are ``open_`` (V,) to learning."""
        now, best = record.estimates, record.scan.coverage.prob_detect + TINY
        # By probability, since the likeliest tuples of close tracks would count a detection twice.
        (track, tuples, weight), posterior = record.posterior.components(), record.posterior
        hit = segment_sum((tuples >= 0) * weight[:, None], track, len(posterior.labels))
        hit = (hit / (posterior.existence[:, None] + TINY))[
            posterior.labels.searchsorted(now.labels)
        ]
        missed = np.zeros(hit.shape)
        place = rows_of(now.labels, self.labels)
        sure = place < len(self.labels)
        missed[sure] = self.missed[place[sure]] + (record.chances / best - hit)[sure]
        closed = sure & (now.tuples >= 0).any(1) & (now.existence > 0.5)
        news = np.array([closed @ missed, closed @ hit]) * open_
        used = miss_probability(best) / best
        odds = self.odds.after(record.looks, news[..., None], used[:, None], binomial, unstated)
        kept = sure | now.reported
        return DetectionRate(odds, now.labels[kept], (missed * ~closed[:, None])[kept])
