"""A stretch of scans, and one account of which track made which detections in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stonesoup_msab.core.birth.base import Interval
from stonesoup_msab.core.birth.undetected import Undetected
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid
from stonesoup_msab.core.densities.prior import Prior
from stonesoup_msab.core.filters.lmb import LEAST_DOUBT
from stonesoup_msab.core.learning.drift import OVERWHELMING
from stonesoup_msab.core.numerics.arrays import Bools, Floats, Ints, Table
from stonesoup_msab.core.reporting.arrivals import Arrivals
from stonesoup_msab.core.reporting.handover import log_hidden
from stonesoup_msab.core.sensors.scan import PreparedScan

_OUTSIDE = -7.0  # Log of the density of births outside the prior's box, over that inside it.


@dataclass(frozen=True)
class ScanContext:
    """What hindsight keeps of one scan."""

    scan: PreparedScan
    interval: Interval | None  # since the scan before
    undetected: Undetected  # before this scan
    prior: Prior  # on the whole state
    reported: Bools  # (M,), the detections of tracks that the filter showed
    away: float  # the share of ``time_out_of_view`` that has passed since the scan before
    arrivals: Arrivals  # up to the end of the window

    def log_born(self, mean: Floats, covar: Floats) -> Floats:
        """log λ, and that of the true prior over its Gaussian stand-in, about each state."""
        prior = self.prior
        inside = prior.log_inside(mean, covar)
        shape = prior.correction(mean, covar) - inside + np.maximum(inside, _OUTSIDE)
        stated = self.undetected.log_at(mean[:, prior.position], prior) + shape
        return np.maximum(stated, self.arrivals.log_intensity(mean, prior))

    def log_missed(self, points: Floats) -> Floats:
        """The log probability that targets at points (K, p) gave nothing, and are still followed.

        Out of every view there is no miss, so time must count: else whoever leaves by a door would
        be taken for the next to come in.
        """
        coverage = self.scan.coverage
        missed = coverage.log_all_missed(points, np.zeros((1, self.scan.sensors), bool))
        return missed - OVERWHELMING * self.away * coverage.out_of_view(points)

    def fix_position(self, tuples: Ints) -> Bools:
        """Whether each tuple places its target: by itself, or since the filter showed its track."""
        size = np.append(self.scan.size, 0)[tuples].sum(1)
        return np.append(self.reported, False)[tuples].any(1) | (size >= len(self.prior.position))


@dataclass(frozen=True)
class Hits(Table):
    """Each scan in which a track was detected. Sorted by scan and then by track."""

    frame: Ints  # (H,)
    track: Ints  # (H,)
    tuples: Ints  # (H, V), with at least one detection each
    point: Floats  # (H, n), near the state, at which the sensors are linearised
    probabilities: Floats  # (H, V), of each detection, if the track exists

    def in_order(self) -> Hits:
        return self.take(np.lexsort((self.track, self.frame)))

    def by_frame(self, frames: int) -> list[Hits]:
        edges = self.frame.searchsorted(np.arange(frames + 1)).tolist()
        columns = vars(self).values()
        return [
            Hits(*(column[start:stop] for column in columns)) for start, stop in pairwise(edges)
        ]


@dataclass(frozen=True)
class TrackBeliefs(Table):
    """What the scans on one side of a moment say of T tracks.

    Weights are logs, against all of a track's detections on that side being clutter.
    """

    track: Ints  # (T,), ascending
    modes: Floats  # (T, N)
    mean: Floats  # (T, N, n)
    covar: Floats  # (T, N, n, n)
    classes: Floats  # (T, K)
    alive: Floats  # (T,), that it exists now, leaving out its present run of misses
    gone: Floats  # (T,), that its life lay wholly on that side
    run: Ints  # (T,), scans since it was detected
    missed: Floats  # (T,), the log probability of those misses, were they independent

    @classmethod
    def of(cls, track: Ints, density: Hybrid, alive: Floats) -> TrackBeliefs:
        zeros = np.zeros(len(track))
        moments = density.modes, *density.by_mode(), density.classes
        return cls(track, *moments, alive, zeros - np.inf, zeros.astype(int), zeros)

    @property
    def density(self) -> Hybrid:
        size = self.mean.shape[2]
        parts = Gaussians(self.mean.reshape(-1, size), self.covar.reshape(-1, size, size))
        return Hybrid(parts, self.modes, self.classes)

    def with_densities(self, density: Hybrid) -> TrackBeliefs:
        mean, covar = density.by_mode()
        return replace(self, modes=density.modes, mean=mean, covar=covar, classes=density.classes)

    def find(self, track: Ints) -> Ints:
        """The row of each of these tracks, or -1."""
        row = self.track.searchsorted(track)
        return np.where(np.append(self.track, -1)[row] == track, row, -1)


@dataclass(frozen=True)
class Window:
    """The scans that are revised together, and what is known before the first."""

    frames: Sequence[ScanContext]
    earlier: TrackBeliefs  # the tracks that go on from before the first scan
    modes: Floats  # (N,), of a new target
    # Identities say more than motion can, so the tracks that have one keep the filter's detections.
    named: Ints = field(default_factory=lambda: np.arange(0))
    ongoing: Ints = field(default_factory=lambda: np.arange(0))  # those still shown at the end

    def newborn(self, track: Ints) -> TrackBeliefs:
        """Tracks of which nothing is known but the birth prior."""
        prior, count = self.frames[0].prior, len(track)
        density = Gaussians(np.tile(prior.mean, (count, 1)), np.tile(prior.covar, (count, 1, 1)))
        classes = self.earlier.classes.shape[1]
        return TrackBeliefs.of(track, Hybrid.of(density, self.modes, classes), np.zeros(count))


def log_unseen(run: Ints, missed: Floats, frame: ScanContext) -> Floats:
    """The log probability of a run of misses, if a target may also be hidden from all sensors."""
    hidden = log_dying(frame) + log_hidden(np.maximum(run, 1))
    return np.where(run > 0, np.minimum(np.logaddexp(missed, hidden), 0), 0.0)


def log_dying(frame: ScanContext) -> float:
    """That a target ends just before this scan."""
    return float(
        np.log(max(-np.expm1(-frame.interval.decay) if frame.interval else 0, LEAST_DOUBT))
    )
