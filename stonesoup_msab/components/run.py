"""The state of a labelled tracker, and the steps that decide which tracks it shows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.densities import Motion
from ..core.fixes import Fixes
from ..core.gaussians import Gaussians
from ..core.handover import successors
from ..core.lmb import LMB, Estimates
from ..core.prior import Prior
from ..core.registration import Registration
from ..core.undetected import Undetected
from ..sensing.scan import Scan
from ..sensing.suite import Reading

LABELS_A_SCAN = 2**32
"""A label is the number of its scan times this, plus its number within that scan."""


@dataclass(frozen=True)
class Forecast:
    """Each track's last estimate predicted to this scan, which is what a smoother needs."""

    rows: Mapping[int, int]  # by label
    states: Gaussians


@dataclass(frozen=True)
class Run:
    """Everything that a tracker carries. Replaced whole, so a failed call changes nothing."""

    filter: Any  # an LMB or a GLMB
    estimates: Estimates  # of the filter, at the end of the latest scan
    undetected: Undetected
    fixes: Fixes
    registration: Registration
    tally: Floats  # of each sensor's health
    time: datetime | None = None
    elapsed: timedelta | None = None  # since the scan before
    scan_number: int = -1
    next_label: int = 0
    forecast: Forecast | None = None  # of the estimates of the scan before
    first_birth: int = 0  # the least label of a birth that this scan shows
    newborn: LMB | None = None  # births that join at the next scan
    leftover: Scan | None = None  # for a stock initiator, once this scan is complete
    names: Mapping[int, str] = field(default_factory=dict)  # ids that labels do not give
    heirs: Mapping[int, int] = field(default_factory=dict)  # births that continue lost tracks
    sights: Mapping[int, Any] = field(default_factory=dict)  # each sensor's latest
    hidden_since: Mapping[int, datetime] = field(default_factory=dict)  # out of every view

    def plus(self, births: LMB, rng: np.random.Generator) -> Run:
        labelled = replace(births, labels=births.labels + self.next_label)
        return replace(
            self,
            filter=self.filter.plus(labelled, rng),
            next_label=self.next_label + len(births.labels),
        )

    def without(self, labels: Ints, threshold: float) -> Run:
        if not len(labels):
            return self
        state = self.filter.keep(~np.isin(self.filter.labels, labels))
        return replace(self, filter=state, estimates=state.estimates(threshold))

    def with_paper_labels(self, tuples: Ints, reading: Reading) -> Run:
        """Name the next scan's births (k + 1, J), counting a sensor's detections from 1."""
        number, live = self.scan_number + 1, set(self.filter.labels.tolist())
        first = reading.scan.sensor.searchsorted(np.arange(reading.scan.sensors))
        names = {label: name for label, name in self.names.items() if label in live}
        for row, members in enumerate(np.where(tuples < 0, 0, tuples - first + 1).tolist()):
            names[number * LABELS_A_SCAN + row] = f"({number}, {tuple(members)})"
        return replace(self, names=names)

    def hidden(self, reading: Reading, patience: timedelta) -> tuple[Run, Ints]:
        """The tracks that have been outside every view for too long: no miss would end them."""
        sights = {**self.sights, **reading.scan.coverage.varying}
        if len(sights) < reading.scan.sensors:
            return replace(self, sights=sights), self.estimates.labels[:0]
        points = self.estimates.densities.mean[:, reading.observed]
        labels = self.estimates.labels[sum(sight(points) for sight in sights.values()) == 0]
        since = {label: self.hidden_since.get(label, reading.time) for label in labels.tolist()}
        ended = [label for label, time in since.items() if reading.time - time >= patience]
        return replace(self, sights=sights, hidden_since=since), np.array(ended, dtype=int)

    def lost_and_born(self, before: Estimates) -> tuple[Ints, Ints]:
        """Rows of ``before`` that are no longer reported, and rows of reported births."""
        now = self.estimates
        (born,) = (now.reported & (now.labels >= self.first_birth)).nonzero()
        if not len(born):
            return born, born
        return (before.reported & ~np.isin(before.labels, now.labels[now.reported])).nonzero()[
            0
        ], born

    def inherited(self, before: Run, lost: Ints, born: Ints, motion: Motion, prior: Prior) -> Run:
        """With the births that continue lost tracks noted as their heirs."""
        births = self.estimates.densities.take(born)
        log_rate = before.undetected.log_at(births.mean[:, prior.observed], prior)
        old, new = successors(
            before.estimates.densities.take(lost), births, log_rate, motion, prior
        )
        return replace(
            self,
            heirs=dict(
                zip(
                    self.estimates.labels[born[new]].tolist(),
                    before.estimates.labels[lost[old]].tolist(),
                )
            ),
        )
