"""The density of all targets, tracked or not yet detected, and how it changes between scans."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from stonesoup_msab.core.birth.base import BirthModel, BirthState, Interval, Newborn
from stonesoup_msab.core.birth.evidence import tuple_sums
from stonesoup_msab.core.birth.tails import with_fast_tails
from stonesoup_msab.core.densities.base import Densities, Motion
from stonesoup_msab.core.densities.gaussians import Gaussians
from stonesoup_msab.core.densities.hybrid import Hybrid, continuous
from stonesoup_msab.core.filters.base import Filter
from stonesoup_msab.core.numerics.arrays import Floats, Ints
from stonesoup_msab.core.sensors.scan import PreparedScan

LABELS_A_SCAN = 2**32
"""A label is the number of its scan times this, plus its number within that scan."""


@dataclass(frozen=True)
class Dynamics:
    """How targets move and die."""

    motion: Callable[[timedelta], Motion]
    modes: Floats  # (N,), a new target's probability of each mode of motion
    prob_survival: float
    survival_interval: timedelta | None  # that ``prob_survival`` refers to; None for one scan
    birth_variances: Floats  # (n,), of the state of a target that has not been seen
    fast_tails: bool = False  # A few new targets are far faster than the prior says.

    def interval(self, length: timedelta, watched: bool = True) -> Interval | None:
        """The motion and the mortality over this much time; None if no time passes."""
        if not length:
            return None
        steps = 1 if self.survival_interval is None else length / self.survival_interval
        return Interval(length, self.motion(length), -np.log(self.prob_survival) * steps, watched)

    def with_modes_and_classes(self, densities: Densities, scan: PreparedScan) -> Densities:
        """Give densities the probabilities of modes and classes, if there are several of either."""
        classes = scan.classes.count if scan.classes else 1
        if len(self.modes) == classes == 1:
            return continuous(densities)
        return Hybrid.of(densities, self.modes, classes)

    def prepare_births(self, newborn: Newborn | None, scan: PreparedScan) -> Newborn | None:
        """Add mode probabilities to births, and the classes that their detections report."""
        if newborn is None:
            return None
        densities = newborn.tracks.densities
        if scan.said.from_tracker.any() and isinstance(densities, Gaussians):
            # Other trackers' errors may be one and the same.
            shared = tuple_sums(1.0 * scan.said.from_tracker, newborn.tracks.tuples).clip(1)
            densities = Gaussians(densities.mean, densities.covar * shared[:, None, None])
        densities = self.with_modes_and_classes(densities, scan)
        if isinstance(densities, Hybrid):
            densities = densities.newborn(self.motion(timedelta(0)).standing, self.birth_variances)
            densities = densities.with_reported_classes(scan.classes, newborn.tracks.tuples)

        return replace(newborn, tracks=newborn.tracks.with_densities(densities))


@dataclass(frozen=True)
class Targets:
    """The labelled tracks, and the birth model's account of the targets that have none yet."""

    tracks: Filter
    births: BirthState
    time: datetime | None = None  # of the latest scan
    scan_number: int = -1
    first_birth: int = 0  # the least label of a birth that the latest scan's update gave
    names: Mapping[int, str] = field(default_factory=dict)  # ids that labels do not give

    @property
    def next_label(self) -> int:
        """The label of the next track to join."""
        return max(self.scan_number * LABELS_A_SCAN, int(self.tracks.labels.max(initial=-1)) + 1)

    def count_births(self) -> int:
        """How many births the latest scan proposed: for the next scan, or else for itself."""
        if self.births.pending:
            return len(self.births.pending.tracks.labels)
        return int((self.tracks.labels >= self.scan_number * LABELS_A_SCAN).sum())

    def predict(
        self,
        dynamics: Dynamics,
        birth: BirthModel,
        scan: PreparedScan,
        interval: Interval | None,
        rng: np.random.Generator,
    ) -> Targets:
        """The targets at the time of a scan, with the births that join before its update."""
        tracks = self.tracks.with_densities(
            dynamics.with_modes_and_classes(self.tracks.densities, scan)
        )
        if interval:
            if dynamics.fast_tails:
                revisit = max(interval.length.total_seconds(), scan.timing.slowest)
                step = dynamics.motion(timedelta(seconds=1))
                young = tracks.labels >= self.first_birth
                tracks = with_fast_tails(
                    tracks, young, step, dynamics.birth_variances, revisit, rng
                )
            survival = np.exp(-interval.decay_of(tracks.densities))
            if isinstance(survival, np.ndarray) and isinstance(tracks.densities, Hybrid):
                still = interval.motion.standing.mode  # type: ignore[union-attr]
                lived = tracks.densities.favouring(still, np.exp(-interval.decay))
                tracks = tracks.with_densities(lived)
            tracks = tracks.predict(interval.motion, survival, rng)
        births, newborn = birth.predict(self.births, interval, rng)
        predicted = Targets(tracks, births, scan.time, self.scan_number + 1, names=self.names)
        predicted = predicted.plus(dynamics.prepare_births(newborn, scan), rng)
        return replace(predicted, first_birth=predicted.next_label)

    def plus(self, newborn: Newborn | None, rng: np.random.Generator) -> Targets:
        """Label new tracks, and add them."""
        if newborn is None:
            return self
        labelled = replace(newborn.tracks, labels=newborn.tracks.labels + self.next_label)
        live = set(self.tracks.labels.tolist()) if self.names else ()
        names = {label: name for label, name in self.names.items() if label in live}
        return replace(
            self,
            tracks=self.tracks.plus(labelled, rng, newborn.rivals),
            names=names | dict(zip(labelled.labels.tolist(), newborn.names)),
        )

    def pruned(self, threshold: float, max_tracks: int, rng: np.random.Generator) -> Targets:
        """Keep the likeliest tracks whose existence is above a threshold, and reduce mixtures."""
        existence = self.tracks.existence
        kept = existence > threshold
        if kept.sum() > max_tracks:
            kept[np.argsort(-existence, kind="stable")[max_tracks:]] = False
        return replace(self, tracks=self.tracks.keep(kept).reduce(rng))

    def only(self, labels: Ints) -> Targets:
        """Keep the tracks with these labels, which are some of theirs."""
        if len(labels) == len(self.tracks.labels):
            return self
        return replace(self, tracks=self.tracks.keep(np.isin(self.tracks.labels, labels)))
